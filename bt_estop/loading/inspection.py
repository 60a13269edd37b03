"""What can be told about a loaded tree without a robot."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.feasibility import CanDo
from bt_estop.behaviours.payload import SetContainer
from bt_estop.behaviours.transport import Transport
from bt_estop.liquid.container import Container
from bt_estop.liquid.tray import Tray
from bt_estop.loading.loader import TreeFile
from bt_estop.loading.location import shorten

if TYPE_CHECKING:
    from bt_estop.behaviours.cases import Cases

_SETTINGS_WIDTH = 120


def outline(tree: TreeFile, node: Behaviour, depth: int = 0) -> Iterator[str]:
    """A line for `node` and each node below it, with its settings as written."""
    origin = tree.origins.get(node)
    line = node.name
    if origin:
        line = origin.type if node.name == origin.type else f'{origin.type} "{node.name}"'
        line += f"  {shorten(origin.settings, _SETTINGS_WIDTH)}".rstrip()
    yield "    " * depth + line
    for child in node.children:
        yield from outline(tree, child, depth + 1)


def require_tasks(tree: TreeFile) -> None:
    """Raise `InputError` for a `CanDo` whose task is not in the tree, as setting it up would."""
    for node in tree.root.iterate():
        if isinstance(node, CanDo):
            node._task()


def doubts(tree: TreeFile) -> Iterator[str]:
    """What is valid, but probably not meant or not safe."""
    yield from (f"{tree.settings._arm.name}: {doubt}" for doubt in tree.settings._arm.doubts)
    if tree.container is not None:
        yield from (f"{tree.path}: {warning}" for warning in tree.container.warnings())
    for node, where in _walk(tree):
        if isinstance(node, SetContainer) and isinstance(node.container, Container | Tray):
            yield from (f"{where}: {warning}" for warning in node.container.warnings())
        if isinstance(node, Transport):
            yield from node._doubts
        if isinstance(node, Transport) and not _is_guarded(node):
            yield f"{where}: '{node.name}' has no EmergencyStop above it, so no hazard stops it"


def _walk(tree: TreeFile) -> Iterator[tuple[Behaviour, object]]:
    """Each node with its place. One that a plugin made has the place of the plugin's node."""
    for node in tree.root.iterate():
        written = node
        while written not in tree.origins and written.parent is not None:
            written = written.parent
        yield node, tree.origins[written].location


def _is_guarded(node: Behaviour) -> bool:
    while node.parent is not None:
        node = node.parent
        if isinstance(node, EmergencyStop):
            return True
    return False


def cases(tree: TreeFile) -> list[Cases]:
    """Plan the transports, with the file's initial values on the blackboard; see `explore`."""
    # Planning needs the numerical libraries, which take longer to import than a check may.
    from bt_estop.behaviours.rehearsal import explore
    from bt_estop.execution.assembly import outset

    with initial_values(tree):
        return explore(
            tree.root, outset(tree.container, tree.settings, tree.settings.host != "sim")
        )


@contextlib.contextmanager
def initial_values(tree: TreeFile) -> Iterator[None]:
    """Put the file's on the blackboard for a while."""
    before = dict(Blackboard.storage)
    try:
        for key, value in tree.blackboard.items():
            Blackboard.set(key, value)
        yield
    finally:
        Blackboard.storage.clear()
        Blackboard.storage.update(before)
