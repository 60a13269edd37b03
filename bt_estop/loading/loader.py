"""From a file, or the name of a shipped tree, to behaviours."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.text import printable
from bt_estop.liquid.tray import Held
from bt_estop.loading.compounds import Either
from bt_estop.loading.includes import read_sections
from bt_estop.loading.kinds import Anything, Context, Origin
from bt_estop.loading.language import Language
from bt_estop.loading.location import LoadError, Location, shorten, unknown
from bt_estop.loading.ros import bridged, with_controller
from bt_estop.loading.subtrees import expand
from bt_estop.loading.values import Scalar, Value, duplicate, entries_of


@dataclass(frozen=True, eq=False)
class TreeFile:
    """A loaded tree file.

    Attributes:
        root: The tree, not yet set up; under a `RosBridge` if the file has a `ros` section.
        container: What the arm holds at the start; None for an empty hand.
        settings: The `robot` section.
        path: The file.
        blackboard: Initial values, which the tree writes as its set-up begins. They may be
            changed until then.
        origins: Where each node was written.
    """

    root: Behaviour
    container: Held | None
    settings: RobotSettings
    path: Path
    blackboard: dict[str, Any]
    origins: Mapping[Behaviour, Origin]


def load(tree: str | os.PathLike[str]) -> TreeFile:
    """Build the tree in a YAML file, or the shipped tree of that name.

    Raises:
        InputError: If anything is wrong; the message gives the file, line, column and cause.
    """
    path = _find(tree)
    sections = read_sections(path)
    start = Location(path, 1, 1)
    if "tree" not in sections:
        raise LoadError(start, "the file needs 'tree'")
    absent = Scalar(start, "")
    body = expand(sections["tree"], entries_of(sections.get("subtrees", absent), "subtrees"))
    language = Language()
    context = Context(language.kinds)
    settings = context.settings = language.robot.read(
        sections.get("robot", absent), "robot", context
    )
    held = Either([language.containers], optional=True)
    container = held.read(sections.get("container", absent), "container", context)
    blackboard = _initial_values(sections.get("blackboard", absent), context)
    root = language.nodes.read(body, "tree", context)
    if "ros" in sections:
        settings = with_controller(settings, sections["ros"], context)
        root = bridged(root, sections["ros"], blackboard, context)
    _write_at_setup(root, blackboard)
    return TreeFile(root, container, settings, path, blackboard, context.origins)


def load_robot(tree: str | os.PathLike[str]) -> RobotSettings:
    """A tree's robot, without the calibration, which may have yet to be made."""
    path, language = _find(tree), Language()
    sections, context = read_sections(path), Context(language.kinds)
    section = sections.get("robot", Scalar(Location(path, 1, 1), ""))
    fields = language.robot.fields(section, section.at, context)
    fields.pop("calibration", None)
    settings = language.robot.build(fields, section.at, context)
    return with_controller(settings, sections["ros"], context) if "ros" in sections else settings


def _find(tree: str | os.PathLike[str]) -> Path:
    path = Path(tree)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    # A wheel has the folder inside the package. In a checkout it lies beside it, where an
    # editable install cannot import it.
    package = Path(__file__).resolve().parents[1]
    folder = package / "trees" if (package / "trees").is_dir() else package.parent / "trees"
    shipped = {file.stem: file for file in sorted(folder.glob("*.yaml"))}
    name = os.fspath(tree).removesuffix(".yaml")
    if name in shipped:
        return shipped[name]
    if os.path.isdir(path) or os.path.dirname(tree):
        return path  # Reading it says what is wrong.
    advice = f"there is no such file, and the shipped trees are {', '.join(shipped)}"
    beside = [file.name for file in Path().glob("*.y*ml")]
    raise InputError(printable(unknown("tree", os.fspath(tree), [*shipped, *beside], advice)))


def _initial_values(section: Value, context: Context) -> dict[str, Any]:
    values = {}
    seen: dict[str, Location] = {}
    for key, (at, value) in entries_of(section, "blackboard").items():
        if "." in key or not key.strip("/"):
            cause = f"'{shorten(key)}' cannot be a blackboard key: it needs a name without dots"
            raise LoadError(at, cause)
        absolute = Blackboard.absolute_name(Blackboard.separator, key)
        if absolute in seen:
            raise duplicate(key, at, seen[absolute])
        seen[absolute] = at
        values[key] = Anything().read(value, shorten(key), context)
    return values


def _write_at_setup(root: Behaviour, values: Mapping[str, Any]) -> None:
    """Have the first node to be set up write `values` beforehand.

    The blackboard belongs to the whole process, so writing at load would mix up two trees.
    """
    first = next(root.iterate())
    set_up = first.setup

    def write_and_set_up(**kwargs: Any) -> None:
        for key, value in values.items():
            Blackboard.set(key, value)
        set_up(**kwargs)

    first.setup = write_and_set_up  # type: ignore[method-assign]
