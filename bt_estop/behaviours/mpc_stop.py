"""The tree's view of a stop in progress."""

from __future__ import annotations

from py_trees.common import Status

from bt_estop.behaviours.node import RobotNode
from bt_estop.files.text import printable


class MpcStop(RobotNode):
    """RUNNING until the arm is at rest. It only watches: the stop finishes without its ticks."""

    def __init__(self, name: str = "MPC stop") -> None:
        super().__init__(name)
        self.reason = ""

    def update(self) -> Status:
        """Succeed at rest. Fail if the robot is lost, since then nobody can tell."""
        if self._rig.owner.lost:
            self.feedback_message = printable(self.robot.fault or "")
            return Status.FAILURE
        at_rest = self.robot.at_rest
        self.feedback_message = printable(f"{'at rest' if at_rest else 'braking'}: {self.reason}")
        return Status.SUCCESS if at_rest else Status.RUNNING
