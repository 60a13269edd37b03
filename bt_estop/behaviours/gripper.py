"""Opening and closing the Franka Hand."""

from __future__ import annotations

from concurrent.futures import Future

from py_trees.common import Status

from bt_estop.behaviours.node import RobotNode
from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.quantities import Distance, Force, require_number

_WIDEST = 0.08  # m


class _Grip(RobotNode):
    """Waits for the arm to be at rest, then moves the fingers without blocking the tree."""

    def __init__(self, name: str, width: float, force: float | None) -> None:
        super().__init__(name)
        self.width, self.force = require_number("width", width, "non-negative"), force
        if width > _WIDEST:
            raise InputError(f"width must be at most {_WIDEST:g} m, not {width:g} m")
        self._result: Future[bool] | None = None

    def initialise(self) -> None:
        self._result, self.feedback_message = None, ""

    def update(self) -> Status:
        if self._result is None:
            if fault := self.robot.fault:
                self.feedback_message = printable(fault)
                return Status.FAILURE if self.robot.at_rest else Status.RUNNING
            self._result = self._rig.grip(self.width, self.force)
            self.feedback_message = "" if self._result else "waiting for the arm"
        if self._result is None or not self._result.done():
            return Status.RUNNING
        error = self._result.exception()
        if error is None and self._result.result():
            return Status.SUCCESS
        self.feedback_message = f"the gripper failed: {error or 'it did not end at that width'}"
        return Status.FAILURE


class OpenGripper(_Grip):
    """Move the fingers apart.

    Args:
        name: The node's name.
        width: The gap between them.
    """

    def __init__(self, name: str, width: Distance = _WIDEST) -> None:
        super().__init__(name, width, None)


class Grasp(_Grip):
    """Close the fingers on an object. Fails if they do not meet it near `width`.

    Args:
        name: The node's name.
        width: The object's width where it is held.
        force: How hard to hold it.
    """

    def __init__(self, name: str, width: Distance, force: Force = 20.0) -> None:
        super().__init__(name, width, require_number("force", force, "positive"))
