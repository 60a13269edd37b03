"""What can be known beforehand of the blackboard values that a tree's transports read."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from py_trees.behaviour import Behaviour
from py_trees.behaviours import SetBlackboardVariable, UnsetBlackboardVariable
from py_trees.blackboard import Blackboard
from py_trees.decorators import ForEach

from bt_estop.behaviours.flow import Outcome, State, unsure
from bt_estop.behaviours.node import RobotNode, is_constant, resolved, variable_of
from bt_estop.behaviours.transport import Transport
from bt_estop.errors import InputError
from bt_estop.hazards.reading import Reading
from bt_estop.quantities import Ref

_UNKNOWN = -1
_WRITERS = (SetBlackboardVariable, UnsetBlackboardVariable, ForEach)


class Unknown(InputError):
    """A value cannot be known beforehand."""


class Foresight:
    """Follows py_trees' own writes. A value that anything else may write is not known.

    For a task that is `imminent`, the values on the blackboard hold unless one of its own nodes
    declares that it writes them.

    Attributes:
        writers: The nodes whose writes it follows, and the variable that each writes.
    """

    def __init__(self, root: Behaviour, imminent: bool = False) -> None:
        nodes, self._imminent = list(root.iterate()), imminent
        read = {variable_of(ref.key) for node in nodes for ref in _references(node)}
        for node in nodes:  # children come first, so a list of lists is followed too
            if isinstance(node, ForEach) and variable_of(node.target_key) in read:
                read.add(variable_of(node.source_key))
        self.writers = {
            node: variable_of(_target(node))
            for node in nodes
            if type(node) in _WRITERS and variable_of(_target(node)) in read
        }
        self._changing: dict[str, str] = {}
        for node in nodes:
            if type(node) not in _WRITERS:
                self._changing |= dict.fromkeys(
                    _may_write(node, set() if imminent else read), f"'{node.name}'"
                )
        self._written = {variable_of(_target(node)) for node in nodes if type(node) in _WRITERS}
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
        """`value`, or what it refers to. Raises `Unknown` if that is not known."""
        if not isinstance(value, Ref):
            return value
        variable = variable_of(value.key)
        if variable in self._changing:
            raise Unknown(f"{self._changing[variable]} may change '{value.key}'")
        index = dict(state.written).get(variable)
        if index is None and self._imminent:
            return resolved(value)
        with contextlib.suppress(KeyError, InputError):
            if index != _UNKNOWN:
                whole = Blackboard.get(variable) if index is None else self._values[index]
                if not isinstance(whole, Reading):
                    return resolved(value, {variable: whole})
        raise Unknown(f"'{value.key}' only gets its value as the tree runs")

    def is_set(self, state: State, reference: Ref) -> bool:
        """Whether the tree itself has written a known value there, which nothing changes."""
        variable = variable_of(reference.key)
        return variable not in self._changing and dict(state.written).get(variable, _UNKNOWN) >= 0

    def write(self, node: Behaviour, state: State) -> Outcome:
        """What one of `writers` does. A `ForEach` takes any one of its items."""
        if isinstance(node, ForEach):
            takes = self.items(node, state) or [partial(self._with, node, _UNKNOWN)]
            return Outcome(unsure(take(state) for take in takes))
        if not isinstance(node, SetBlackboardVariable):
            return Outcome(frozenset([self._with(node, _UNKNOWN, state)]))
        index = self._index(node.variable_value_generator()) if is_constant(node) else _UNKNOWN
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


def _target(node: Behaviour) -> str:
    return getattr(node, "target_key", None) or getattr(node, "key", "")


def _references(node: Behaviour) -> list[Ref]:
    given = node._given() if isinstance(node, RobotNode) else []
    return [value for value in given if isinstance(value, Ref)]


def _may_write(node: Behaviour, read: set[str]) -> set[str]:
    """A node of the user's that declares nothing may write anything."""
    ours = type(node).__module__.startswith(("py_trees.", "bt_estop."))
    if not (ours or node.blackboards or isinstance(node, Transport)):
        return read
    if isinstance(node, RobotNode) and node._feeds:
        return set(map(variable_of, node._feeds))
    return {
        variable_of(client.remappings.get(key, key))
        for client in node.blackboards
        for key in client.write | client.exclusive
    }
