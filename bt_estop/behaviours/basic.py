"""Small nodes that a task needs. Those with a duration count robot time, on either clock."""

from __future__ import annotations

import logging
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.decorators import Decorator

from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.pausable import Pausable
from bt_estop.execution.robot import Robot
from bt_estop.files.text import printable
from bt_estop.quantities import Delay, Duration, require_number

logger = logging.getLogger("bt_estop")


class Log(Behaviour):
    """Log a message, and succeed.

    Args:
        name: The node's name.
        message: Goes to the `bt_estop` logger and into the run's report.
    """

    def __init__(self, name: str, message: str) -> None:
        super().__init__(name)
        self.message = str(message)
        self._robot: object = None

    def setup(self, **kwargs: Any) -> None:
        """Take the robot, if there is one."""
        self._robot = kwargs.get("robot")

    def update(self) -> Status:
        """Write the message."""
        self.feedback_message = printable(self.message)
        logger.info("%s", self.feedback_message)
        if isinstance(self._robot, Robot):
            self._robot._rig.note("log", message=self.message)
        return Status.SUCCESS


class Wait(Pausable, RobotNode):
    """Stay RUNNING for a while, then succeed. After a stop it carries on with the time left.

    Args:
        name: The node's name.
        duration: How long, in robot time.
    """

    def __init__(self, name: str, duration: Delay) -> None:
        super().__init__(name)
        self.duration = require_number("duration", duration, "non-negative")

    def initialise(self) -> None:
        """Start counting."""
        self._until = self.robot.time + self.duration

    def pause(self) -> None:
        """Remember how much time is left."""
        self._left = self._until - self.robot.time

    def resume(self) -> None:
        """Count the time that was left from now."""
        self._until = self.robot.time + self._left

    def update(self) -> Status:
        """Succeed once the time is up."""
        return Status.SUCCESS if self.robot.time >= self._until - 1e-9 else Status.RUNNING


class Timeout(Decorator, RobotNode):
    """Invalidate the child and fail if it runs for too long.

    Args:
        name: The node's name.
        child: The node to time.
        duration: How long it may run, in robot time.
    """

    def __init__(self, name: str, child: Behaviour, duration: Duration) -> None:
        super().__init__(name, child)
        self.duration = require_number("duration", duration, "positive")

    def initialise(self) -> None:
        """Start counting."""
        self._until, self.feedback_message = self.robot.time + self.duration, ""

    def update(self) -> Status:
        """The child's status, unless it is still running when the time is up."""
        if self.decorated.status is Status.RUNNING and self.robot.time > self._until:
            self.feedback_message = f"timed out after {self.duration:g} s"
            return Status.FAILURE
        return self.decorated.status
