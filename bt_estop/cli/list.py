"""`bt-estop list`: the nodes, hazards and containers that a tree may use."""

from __future__ import annotations

import argparse
import enum
import json
from collections.abc import Iterator
from typing import Any

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.loading.compounds import Either, ListOf
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.kinds import Kind
from bt_estop.loading.language import Language
from bt_estop.loading.location import unknown
from bt_estop.loading.ros import ros_definition


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("name", nargs="?", help="show only this, with each parameter explained")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Print the definitions, then the plugins that are broken."""
    language = Language()
    nodes, broken_nodes = language.nodes.survey()
    hazards, broken_hazards = language.hazards.survey()
    broken = broken_nodes + broken_hazards
    groups = {
        "nodes": nodes,
        "hazards": hazards,
        "shapes": [*language.containers.shapes.values(), language.containers.tray],
        "sections": [language.robot, language.containers.contents, ros_definition()],
    }
    if arguments.name is not None:
        groups, broken = _select(groups, broken, arguments.name), []
    listing = {title: [_entry(member) for member in group] for title, group in groups.items()}
    if arguments.json:
        print(json.dumps({**listing, "broken": broken}))
        return 0
    lines = []
    for title, entries in listing.items():
        if entries:
            lines += ["", title.capitalize()]
        for entry in entries:
            package = f" (from {entry['package']})" if entry["package"] else ""
            lines.append(f"  {entry['name']}{package}  {entry['summary']}".rstrip())
            lines += _lines(entry["parameters"], 6, explain=arguments.name is not None)
    if broken:
        lines += ["", "Broken plugins", *(f"  {fault}" for fault in broken)]
    print("\n".join(map(printable, lines[1:])))
    return 0


def _select(
    groups: dict[str, list[Definition]], broken: list[str], name: str
) -> dict[str, list[Definition]]:
    chosen = {
        title: [member for member in group if member.name.casefold() == name.casefold()]
        for title, group in groups.items()
    }
    if any(chosen.values()):
        return chosen
    faults = [fault for fault in broken if fault.startswith(f"plugin '{name}'")]
    names = [member.name for group in groups.values() for member in group]
    raise InputError(printable(faults[0] if faults else unknown("name", name, names)))


def _entry(definition: Definition) -> dict[str, Any]:
    return {
        "name": definition.name,
        "package": definition.package,
        "summary": definition.summary,
        "parameters": _parameters(definition),
    }


def _parameters(kind: Kind) -> list[dict[str, Any]]:
    """The keys of a mapping, or of the mappings in a list."""
    if isinstance(kind, ListOf):
        return _parameters(kind.item)
    if isinstance(kind, Either):
        return _parameters(kind.options[0])
    if not isinstance(kind, Definition):
        return []
    return [
        {
            "name": name,
            "type": parameter.kind.describe(),
            "required": parameter.required,
            "default": _default(parameter),
            "description": parameter.description,
            "parameters": _parameters(parameter.kind),
        }
        for name, parameter in kind.parameters.items()
    ]


def _default(parameter: Parameter) -> str | None:
    """The default as a file would spell it, if it is plain data."""
    if isinstance(parameter.default, enum.Enum):
        return parameter.default.name
    try:
        return None if parameter.default is None else json.dumps(parameter.default)
    except (TypeError, ValueError):
        return None


def _lines(parameters: list[dict[str, Any]], indent: int, explain: bool) -> Iterator[str]:
    for parameter in parameters:
        # Every node has a name, so the overview leaves it out.
        if parameter["name"] == "name" and not (explain or parameter["required"]):
            continue
        default = f" = {parameter['default']}" if parameter["default"] else " (optional)"
        ending = "" if parameter["required"] else default
        yield f"{' ' * indent}{parameter['name']}: {parameter['type']}{ending}"
        if explain:
            if parameter["description"]:
                yield " " * (indent + 4) + parameter["description"]
            yield from _lines(parameter["parameters"], indent + 4, explain)
