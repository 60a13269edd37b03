"""What can be known beforehand of the blackboard values that a tree's transports read."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator
from functools import partial

from py_trees.behaviour import Behaviour
from py_trees.behaviours import SetBlackboardVariable, UnsetBlackboardVariable
from py_trees.blackboard import Blackboard
from py_trees.decorators import ForEach

from bt_estop.behaviours.flow import Outcome, State, unsure
from bt_estop.behaviours.moves import MoveJoints, MoveThrough
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.transport import Transport
from bt_estop.errors import InputError
from bt_estop.hazards.reading import Reading
from bt_estop.quantities import Ref

_UNKNOWN = -1
_WRITERS = (SetBlackboardVariable, UnsetBlackboardVariable, ForEach)


class Foresight:
    """Follows py_trees' own writes. A value that anything else may write is not known.

    Attributes:
        writers: The nodes whose writes it follows, and the variable that each writes.
    """

    def __init__(self, root: Behaviour) -> None:
        nodes = list(root.iterate())
        read = {_variable(ref.key) for node in nodes for ref in _references(node)}
        for node in nodes:  # children come first, so a list of lists is followed too
            if isinstance(node, ForEach) and _variable(node.target_key) in read:
                read.add(_variable(node.source_key))
        self.writers = {
            node: _variable(_target(node))
            for node in nodes
            if type(node) in _WRITERS and _variable(_target(node)) in read
        }
        self._changing: dict[str, str] = {}
        for node in nodes:
            if type(node) not in _WRITERS:
                self._changing |= dict.fromkeys(_may_write(node, read), f"'{node.name}'")
        self._written = {_variable(_target(node)) for node in nodes if type(node) in _WRITERS}
        self._values: list[object] = []

    @contextlib.contextmanager
    def constants_only(self) -> Iterator[None]:
        """Hide the variables that may change, so that code which reads one fails."""
        hidden = (self._written | self._changing.keys()) & Blackboard.storage.keys()
        values = {variable: Blackboard.storage.pop(variable) for variable in hidden}
        try:
            yield
        finally:
            Blackboard.storage.update(values)

    def resolve(self, state: State, value: object) -> object:
        """`value`, or what it refers to. Raises `InputError` if that is not known."""
        if not isinstance(value, Ref):
            return value
        variable, (_, _, field) = _variable(value.key), value.key.partition(".")
        if variable in self._changing:
            raise InputError(f"{self._changing[variable]} may change '{value.key}'")
        index = dict(state.written).get(variable)
        try:
            if index != _UNKNOWN:
                whole = Blackboard.get(variable) if index is None else self._values[index]
                if not isinstance(whole, Reading):
                    return operator.attrgetter(field)(whole) if field else whole
        except (KeyError, AttributeError):
            pass
        raise InputError(f"'{value.key}' only gets its value as the tree runs")

    def write(self, node: Behaviour, state: State) -> Outcome:
        """What one of `writers` does. A `ForEach` takes any one of its items."""
        if isinstance(node, ForEach):
            takes = self.items(node, state) or [partial(self._with, node, _UNKNOWN)]
            return Outcome(unsure(take(state) for take in takes))
        if not isinstance(node, SetBlackboardVariable):
            return Outcome(frozenset([self._with(node, _UNKNOWN, state)]))
        value = node.variable_value_generator
        constant = getattr(value, "__module__", "") == type(node).__module__
        index = self._index(value()) if constant and not node.key_attributes else _UNKNOWN
        written = frozenset([self._with(node, index, state)])
        return Outcome(written) if node.overwrite else Outcome(unsure(written), unsure([state]))

    def items(self, node: ForEach, state: State) -> list[Callable[[State], State]] | None:
        """What taking each item in turn does to a state, if they are known and matter."""
        try:
            items = self.resolve(state, Ref(node.source_key))
        except InputError:
            return None
        if node not in self.writers or not isinstance(items, list | tuple):
            return None
        return [partial(self._with, node, self._index(item)) for item in items]

    def _with(self, node: Behaviour, index: int, state: State) -> State:
        written = dict(state.written) | {self.writers[node]: index}
        return state._replace(written=tuple(sorted(written.items())))

    def _index(self, value: object) -> int:
        for index, known in enumerate(self._values):
            if known is value:
                return index
        self._values.append(value)
        return len(self._values) - 1


def _variable(key: str) -> str:
    return Blackboard.absolute_name(Blackboard.separator, key.partition(".")[0])


def _target(node: Behaviour) -> str:
    return getattr(node, "target_key", None) or getattr(node, "key", "")


def _references(node: Behaviour) -> list[Ref]:
    if isinstance(node, MoveJoints):
        return [node.joints] if isinstance(node.joints, Ref) else []
    if not isinstance(node, MoveThrough):
        return []
    points = [node.waypoints] if isinstance(node.waypoints, Ref) else node.waypoints
    return [value for value in (*points, node.yaw) if isinstance(value, Ref)]


def _may_write(node: Behaviour, read: set[str]) -> set[str]:
    """A node of the user's that declares nothing may write anything."""
    ours = type(node).__module__.startswith(("py_trees.", "bt_estop."))
    if not (ours or node.blackboards or isinstance(node, Transport)):
        return read
    if isinstance(node, RobotNode) and node._feeds:
        return set(map(_variable, node._feeds))
    return {
        _variable(client.remappings.get(key, key))
        for client in node.blackboards
        for key in client.write | client.exclusive
    }
