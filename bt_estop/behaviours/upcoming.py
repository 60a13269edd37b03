"""The transport that comes after this one if all goes well, as far as the tree shows that now."""

from __future__ import annotations

import contextlib
import copy
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from py_trees import composites, decorators
from py_trees.behaviour import Behaviour
from py_trees.behaviours import SetBlackboardVariable

from bt_estop.behaviours.node import is_constant, resolved, variable_of
from bt_estop.behaviours.payload import Changing
from bt_estop.quantities import Ref

if TYPE_CHECKING:
    from bt_estop.execution.payload import Change
    from bt_estop.planning.transport.planner import LayOut

_FARTHEST = 50  # leaves
_NO_MORE = object()


class Upcoming(NamedTuple):
    """A transport's path, what changes before it, and a `mark` that differs if either does."""

    changes: list[Change]
    lay_out: LayOut
    mark: list[object]


def upcoming(running: Behaviour) -> Upcoming | None:
    """None if there is none, or its goal is not known. A wrong guess costs only the work."""
    walk, changes = _Walk(), []
    with contextlib.suppress(Exception):  # the node's own turn will show what is wrong
        for node in itertools.islice(walk.after(running), _FARTHEST):
            if isinstance(node, Changing):
                changes.append(node._change(walk.resolve))
            elif lay_out_with := getattr(node, "_lay_out_with", None):
                return Upcoming(changes, lay_out_with(walk.resolve), [node, *walk.read])
    return None


class _Walk:
    """Goes through the leaves, and follows py_trees' own writes to the blackboard."""

    def __init__(self) -> None:
        self.read: list[str] = []
        self._written: dict[str, object] = {}

    def resolve(self, value: object) -> object:
        if isinstance(value, Ref):
            self.read.append(repr(value := resolved(value, self._written)))
        return value

    def after(self, node: Behaviour) -> Iterator[Behaviour]:
        while parent := node.parent:
            if isinstance(parent, composites.Sequence):
                for later in parent.children[parent.children.index(node) + 1 :]:
                    yield from self._entering(later)
            elif self._goes_round(parent):
                yield from self._entering(node)
            node = parent

    def _goes_round(self, node: Behaviour) -> bool:
        if isinstance(node, decorators.ForEach):
            items = getattr(node, "_iterator", None)
            return hasattr(items, "__length_hint__") and self._takes(node, copy.copy(items))
        if isinstance(node, decorators.Repeat):
            return node.success + 1 != node.num_success
        return isinstance(node, decorators.SuccessIsRunning)

    def _takes(self, node: decorators.ForEach, items: object) -> bool:
        item = next(items, _NO_MORE) if isinstance(items, Iterator) else _NO_MORE
        if item is not _NO_MORE:
            self._written[variable_of(node.target_key)] = item
        return item is not _NO_MORE

    def _entering(self, node: Behaviour) -> Iterator[Behaviour]:
        if isinstance(node, decorators.ForEach):
            items = resolved(Ref(node.source_key), self._written)
            self._takes(node, iter(items) if isinstance(items, list | tuple) else None)
        if isinstance(node, SetBlackboardVariable) and is_constant(node):
            self._written[variable_of(node.key)] = node.variable_value_generator()
        if not node.children:
            yield node
        for child in node.children[: 1 if isinstance(node, composites.Selector) else None]:
            yield from self._entering(child)
