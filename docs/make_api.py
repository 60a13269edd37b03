"""Write docs/api.md from the public names' signatures and docstrings. Run it with `make api`.

Griffe reads the source, so annotations appear as they are written, whatever the versions of Python
and of our dependencies.
"""

from __future__ import annotations

import dataclasses
import importlib
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import griffe

PAGE = Path(__file__).with_name("api.md")
WIDTH = 100
GROUPS = {
    "Run a tree": "Robot run Summary load TreeFile register_ports",
    "Describe the arm and the cell": "RobotSettings Mount Urdf Tool Obstacle Wall Reflex Tolerance",
    "Describe the liquid": "Container Cylinder Box Profile Rod PRESETS Tray Cup",
    "Stop the arm": "EmergencyStop Elapsed Flag Manual Heartbeat Person Scan KeepOut "
    "ExternalForce Contact",
    "Combine hazards": "AnyOf AllOf Not Debounce Hysteresis",
    "Write or feed a hazard": "Hazard Alarm Situation Predicate Condition Reading Sensor",
    "Move the container": "MoveTo MoveThrough MoveJoints FollowPath Lissajous Ref",
    "Write a transport": "Transport Trajectory StreamingTransport",
    "Use other nodes": "OpenGripper Grasp SetContainer SetObstacle Log Pausable Wait Timeout "
    "SimulatedPerson",
    "Check a task beforehand": "can_do CanDo Feasibility envelope Bounds Region "
    "separation_distance",
    "Connect to ROS 2": "RosBridge Subscription",
    "Look at a run": "write_report save_plot write_mcap",
    "Handle errors": "EstopError InputError RobotError",
}
NAMES = " ".join(GROUPS.values()).split()
INTRODUCTION = """\
# Python reference

<!-- Made from the docstrings by `make api`. Edit those, not this page. -->

Look up any public name here. After `import bt_estop as bt`, each is `bt.NAME`. Values are SI, with
angles in radians, unless a name ends in a unit such as `deg`. Annotations such as `Size` and
`Duration` are plain floats: see [quantities](#quantities). `Held` is a `Container` or a `Tray`, and
`Shape` a `Cylinder`, `Box`, `Profile` or `Rod`. Nodes also have all that py_trees gives a
`Behaviour`. For a first program, see the [README](../README.md)."""
QUANTITIES = """\
## Quantities

Import these from `bt_estop.quantities`. Annotate the parameters of your own hazard or node with
them, and a [tree file](trees.md) may give those in any unit. Python does not check an annotation,
so call the `require_` functions in your constructor."""

# py_trees calls these, and documents them.
_LIFE_CYCLE = {"setup", "initialise", "update", "terminate", "shutdown", "tick", "stop", "tip",
               "iterate"}  # fmt: skip
_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns):\n((?: +.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+):(.*(?:\n +.*)*)", re.MULTILINE)
_HEADINGS = {"Args": "Parameter", "Attributes": "Attribute", "Raises": "Raises"}


def page() -> str:
    """The whole reference, as Markdown."""
    package = griffe.load("bt_estop", search_paths=[PAGE.parents[1]], allow_inspection=False)
    rows = [(title, ", ".join(map(_link, names.split()))) for title, names in GROUPS.items()]
    blocks = [INTRODUCTION, _table(("To", "Use"), rows)]
    shown: dict[str, str] = {}
    for title, names in GROUPS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            blocks += _entry(package[name].final_target, shown)
    blocks += _quantities(package["quantities"])
    return "\n\n".join(blocks) + "\n"


def _entry(item: griffe.Object, shown: dict[str, str]) -> Iterator[str]:
    """One name's section. `shown` has the class under which each shared member is described."""
    yield f"### {item.name}"
    if item.is_attribute:
        yield _code(f"{item.name}: {item.annotation}")
        yield _prose(item)
        return
    if item.is_function:
        yield _code(_signature(item.name, item))
        yield _prose(item)
        return
    if "__init__" in item.all_members:
        yield _code(_signature(item.name, item.all_members["__init__"]))
    yield _prose(item)
    if bases := [_link(base) for base in map(str, item.bases) if _is_known(base)]:
        yield f"Extends {' and '.join(bases)}."
    members, shared = _members(item), {}
    for name, member in members.items():
        if (home := shown.setdefault(member.path, item.name)) != item.name:
            shared.setdefault(home, []).append(f"`{name}`")
    for home, names in shared.items():
        yield f"Shared with {_link(home)}: {', '.join(sorted(names))}."
    for name, member in members.items():
        if shown[member.path] != item.name:
            continue
        if member.is_function:
            yield f"#### `{item.name}.{name}()`"
            yield _code(_signature(name, member))
        else:
            yield f"#### `{item.name}.{name}`"
            yield _code(f"{name}: {member.annotation}" if member.annotation else name)
        yield _prose(member)


def _is_known(base: str) -> bool:
    """Whether a reader can look this base class up, here or elsewhere."""
    return base in NAMES or base in ("Behaviour", "Decorator", "Exception", "ValueError")


def _link(name: str) -> str:
    return f"[`{name}`](#{name.lower()})" if name in NAMES else f"`{name}`"


def _members(item: griffe.Class) -> dict[str, griffe.Object]:
    """Its public methods and properties, with those of bases that have no entry of their own.

    An override without a docstring is described by what it overrides.
    """
    owners = [item, *item.mro()]
    node = any(str(base) in ("Behaviour", "Decorator") for it in owners for base in it.bases)
    found: dict[str, griffe.Object] = {}
    for owner in owners:
        if owner is not item and _is_known(owner.name):
            break
        for name, member in owner.members.items():
            if name.startswith("_") or member.is_alias or (node and name in _LIFE_CYCLE):
                continue
            described = name in found and found[name].docstring
            if not described and (member.is_function or "property" in member.labels):
                found[name] = member
    return found


def _quantities(module: griffe.Module) -> Iterator[str]:
    yield QUANTITIES
    aliases = [
        (f"`{name}`", f"`{member.value}`")
        for name, member in module.members.items()
        if not member.is_alias and member.is_attribute and re.fullmatch(r"[A-Z][a-z]\w*", name)
    ]
    yield _table(("Annotation", "Is"), aliases)
    yield from _entry(module["Quantity"], {})
    for name, member in module.members.items():
        if name.startswith("require_"):
            yield from _entry(member, {})


def _signature(name: str, function: griffe.Function) -> str:
    parts: list[str] = []
    stars = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}
    for it in function.parameters:
        if it.name in ("self", "cls") or it.name.startswith("_"):
            continue
        starred = any(part.startswith("*") for part in parts)
        if it.kind is griffe.ParameterKind.keyword_only and not starred:
            parts.append("*")
        text = stars.get(it.kind, "") + it.name + (f": {it.annotation}" if it.annotation else "")
        if it.default is not None and it.kind not in stars:
            text += f" = {_default(it.default, function)}"
        parts.append(text)
    end = f") -> {function.returns}" if function.returns and function.name != "__init__" else ")"
    line = f"{name}({', '.join(parts)}{end}"
    if len(line) <= WIDTH:
        return line
    return "\n".join([f"{name}(", *(f"    {part}," for part in parts), end])


def _default(default: object, function: griffe.Function) -> str:
    """As it is written, but a named constant by its value, since a reader cannot look that up."""
    if not isinstance(default, griffe.ExprName):
        return str(default)
    value = getattr(importlib.import_module(function.module.path), default.name)
    if isinstance(value, float | int | str | tuple):
        return repr(value)
    if dataclasses.is_dataclass(value) and value == type(value)():
        return f"{type(value).__name__}()"
    return default.name


def _prose(item: griffe.Object) -> str:
    """The docstring as it is written, with each Google-style section as a table."""
    if not item.docstring:
        raise ValueError(f"{item.path} is public, so it needs a docstring")
    return _SECTION.sub(_section, item.docstring.value).strip()


def _section(match: re.Match[str]) -> str:
    kind, body = match[1], textwrap.dedent(match[2])
    if kind not in _HEADINGS:
        return f"{kind}: {' '.join(body.split())}\n"
    rows = [(f"`{name}`", " ".join(text.split())) for name, text in _ENTRY.findall(body)]
    return _table((_HEADINGS[kind], "When" if kind == "Raises" else "Means"), rows) + "\n"


def _table(headings: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [headings, ("---", "---"), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def _code(text: str) -> str:
    return f"```python\n{text}\n```"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
