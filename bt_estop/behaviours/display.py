"""A running tree as text, short enough to print on every change."""

from __future__ import annotations

from collections.abc import Iterator

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from bt_estop.files.text import printable

_MARKS = {Status.RUNNING: "*", Status.SUCCESS: "+", Status.FAILURE: "x", Status.INVALID: "-"}


def status_lines(node: Behaviour, depth: int = 1) -> Iterator[str]:
    """A line for each node, with the branches that are not running folded away."""
    said = node.feedback_message if node.status is not Status.INVALID else ""
    yield printable(f"{'  ' * depth}[{_MARKS[node.status]}] {node.name}{said and f': {said}'}")
    if node.status is Status.RUNNING or depth == 1:
        for child in node.children:
            yield from status_lines(child, depth + 1)
