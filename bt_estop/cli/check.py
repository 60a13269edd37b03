"""`bt-estop check`: validate a tree without a robot, and print it."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterator

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.payload import SetContainer
from bt_estop.behaviours.transport import Transport
from bt_estop.files.text import printable
from bt_estop.loading.loader import TreeFile, load
from bt_estop.loading.location import shorten

_SETTINGS_WIDTH = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("tree", metavar="TREE", help="a YAML file, or the name of a shipped tree")
    parser.add_argument(
        "--paths", action="store_true", help="also plan every transport and print its time (slower)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: argparse.Namespace) -> int:
    """Print the tree and its warnings. Warnings alone do not fail it."""
    tree = load(arguments.tree)
    warnings = list(dict.fromkeys(_warnings(tree)))
    transports = _rehearse(tree) if arguments.paths else []
    if arguments.json:
        report = {"file": str(tree.path), "nodes": len(tree.origins), "warnings": warnings}
        times = [{"name": name, "duration": duration} for name, duration in transports]
        print(json.dumps(report | ({"transports": times} if arguments.paths else {})))
        return 0
    lines = [
        *_outline(tree, tree.root, 0),
        "",
        *(f"{name}: {duration:.2f} s" for name, duration in transports),
        f"{tree.path} is valid: {_count(len(tree.origins), 'node')}, "
        f"{_count(len(warnings), 'warning')}",
    ]
    # A console's code page may lack a character of a user's name for a node.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding))
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _outline(tree: TreeFile, node: Behaviour, depth: int) -> Iterator[str]:
    origin = tree.origins.get(node)
    line = node.name
    if origin:
        line = origin.type if node.name == origin.type else f'{origin.type} "{node.name}"'
        line += f"  {shorten(origin.settings, _SETTINGS_WIDTH)}".rstrip()
    yield "    " * depth + line
    for child in node.children:
        yield from _outline(tree, child, depth + 1)


def _warnings(tree: TreeFile) -> Iterator[str]:
    if tree.container is not None:
        yield from (f"{tree.path}: {warning}" for warning in tree.container.warnings())
    for node, where in _walk(tree):
        if isinstance(node, SetContainer) and node.container is not None:
            yield from (f"{where}: {warning}" for warning in node.container.warnings())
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


def _rehearse(tree: TreeFile) -> list[tuple[str, float]]:
    # Planning needs the numerical libraries, which take longer to import than a check may.
    from bt_estop.behaviours.rehearsal import rehearse

    # Goals among the initial values can be planned too, but a check must leave nothing behind.
    before = dict(Blackboard.storage)
    try:
        for key, value in tree.blackboard.items():
            Blackboard.set(key, value)
        legs = rehearse(tree.root, tree.container, tree.settings)
    finally:
        Blackboard.storage.clear()
        Blackboard.storage.update(before)
    return [(leg.name, float(leg.duration)) for leg in legs]
