"""What every node that needs the robot has in common."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.execution.robot import Robot
from bt_estop.quantities import Ref

if TYPE_CHECKING:
    from bt_estop.execution.rig import Rig


class RobotNode(Behaviour):
    """A behaviour that gets its robot from `tree.setup(robot=robot)`."""

    _robot: Robot | None = None
    _slow_to = 1.0  # the share of full speed that this node allows the transports below it

    def setup(self, **kwargs: Any) -> None:
        """Take the robot."""
        robot = kwargs.get("robot")
        self._robot = robot if isinstance(robot, Robot) else None
        _ = self.robot

    @property
    def robot(self) -> Robot:
        """The robot that the tree was set up with."""
        if self._robot is None:
            raise InputError(f"'{self.name}' needs a bt_estop.Robot: call tree.setup(robot=robot)")
        return self._robot

    @property
    def _rig(self) -> Rig:
        return self.robot._rig

    def _allowed_pace(self) -> float:
        pace, node = 1.0, self.parent
        while node is not None:
            pace = min(pace, node._slow_to) if isinstance(node, RobotNode) else pace
            node = node.parent
        return pace


def require_list(name: str, value: object) -> list[Any]:
    """Return `value` as a list that is not empty, or raise `InputError`."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if not items:
        raise InputError(f"{name} must be a list that is not empty, not {value!r}")
    return items


def resolved(value: object) -> object:
    """`value`, or what the blackboard holds for it if it is a `Ref`."""
    if not isinstance(value, Ref):
        return value
    try:
        return Blackboard.get(value.key)
    except KeyError:
        raise InputError(f"the blackboard has no '{value.key}'") from None
