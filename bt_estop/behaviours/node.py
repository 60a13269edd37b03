"""What every node that needs the robot has in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from py_trees.behaviour import Behaviour
from py_trees.behaviours import SetBlackboardVariable
from py_trees.blackboard import Blackboard
from py_trees.common import Status

from bt_estop.errors import InputError
from bt_estop.execution.robot import Robot
from bt_estop.files.text import printable
from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.reading import key_parts, read_value
from bt_estop.quantities import Ref

if TYPE_CHECKING:
    from bt_estop.execution.deciding.owner import Owner
    from bt_estop.execution.rig import Rig

Resolve = Callable[[object], object]  # gives the value of a reference, and any other as it is


class RobotNode(Behaviour):
    """A behaviour that gets its robot from `tree.setup(robot=robot)`.

    Every way to end it, by `stop`, `terminate` or `shutdown`, ends the motion below it.
    """

    _robot: Robot | None = None
    _written_at = ""  # the file and line, for a node from a tree file
    _feeds: Iterable[str] = ()  # blackboard variables that it keeps changing from another thread

    def __init__(self, name: str) -> None:
        super().__init__(name)
        # Wrapped here, since py_trees' users override these two without calling `super`.
        terminate, shutdown = self.terminate, self.shutdown

        def terminated(new_status: Status) -> None:
            self._end(new_status)
            terminate(new_status)

        def shut_down() -> None:
            if self._engaged:
                self._rig.settle("the tree was shut down")
                self._end(Status.INVALID)
                self.status = Status.INVALID
            shutdown()

        self.__dict__.update(terminate=terminated, shutdown=shut_down)

    def setup(self, **kwargs: Any) -> None:
        """Take the robot."""
        robot = kwargs.get("robot")
        if self._engaged and robot is not self._robot:
            self.stop(Status.INVALID)
        self._robot = robot if isinstance(robot, Robot) else None
        self._rig, self._owner = self.robot._rig, self.robot._rig.owner
        self.robot.settings._require(self)

    @property
    def robot(self) -> Robot:
        """The robot that the tree was set up with."""
        if self._robot is None:
            raise InputError(f"'{self.name}' needs a bt_estop.Robot: call tree.setup(robot=robot)")
        return self._robot

    @cached_property
    def _rig(self) -> Rig:
        return self.robot._rig

    @cached_property
    def _owner(self) -> Owner:
        return self.robot._rig.owner

    @property
    def _engaged(self) -> bool:
        """Whether it answers for the arm's motion."""
        return False

    def _rejects(self, error: InputError) -> Status:
        """Fail for a value that cannot be used, with a warning."""
        self.feedback_message = printable(str(error))
        self._rig.warn([f"{self.name}: {error}"])
        return Status.FAILURE

    def _given(self) -> list[object]:
        """Its arguments that may be references."""
        return []

    @property
    def _interrupted(self) -> str:
        return f"'{self.name}' was interrupted by the tree"

    @property
    def _place(self) -> str:
        """For a message that names the node: its file and line, and its path in the tree."""
        names: list[str] = []
        node: Behaviour = self
        while parent := node.parent:
            alike = [child for child in parent.children if child.name == node.name]
            names.append(node.name + (f" #{alike.index(node) + 1}" if len(alike) > 1 else ""))
            node = parent
        path = " > ".join([node.name, *reversed(names)]) if names else ""
        places = ", ".join(filter(None, [self._written_at, path]))
        return f" (at {places})" if places else ""

    def _end(self, status: Status) -> None:
        """Give the arm up. It may be called again, and on a node that is not running."""
        for node in self.iterate():
            if node is not self and isinstance(node, RobotNode) and node._engaged:
                node._end(Status.INVALID)


def require_list(name: str, value: object) -> list[Any]:
    """Return `value` as a list that is not empty, or raise `InputError`."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if not items:
        raise InputError(f"{name} must be a list that is not empty, not {value!r}")
    return items


def variable_of(key: str) -> str:
    """The full name of the blackboard variable in which `key` lies."""
    return Blackboard.absolute_name(Blackboard.separator, key_parts(key)[0])


def is_constant(node: SetBlackboardVariable) -> bool:
    """Whether it writes a whole variable, with a value that no function of the user's makes."""
    ours = getattr(node.variable_value_generator, "__module__", "") == type(node).__module__
    return ours and not node.key_attributes


def resolved(value: object, written: Mapping[str, object] | None = None) -> object:
    """`value`, or what the blackboard holds for it if it is a `Ref`, once `written` is written."""

    def get(variable: str) -> object:
        if written and (name := variable_of(variable)) in written:
            return written[name]
        return Blackboard.get(variable)

    if not isinstance(value, Ref):
        return value
    try:
        return read_value(get, value.key)
    except KeyError:
        raise InputError(f"the blackboard has no '{value.key}'") from None
    except SensorError as error:
        raise InputError(str(error)) from None
