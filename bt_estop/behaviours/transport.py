"""The base of every node that moves the arm, and how to write one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from py_trees.behaviour import Behaviour
from py_trees.common import Status

from bt_estop.arm.geometry import FLANGE_REACH, SHOULDER
from bt_estop.behaviours.node import RobotNode
from bt_estop.errors import InputError
from bt_estop.execution.deciding.job import Job, Phase
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.text import printable
from bt_estop.planning.course import Stream
from bt_estop.planning.route import Route, Trajectory
from bt_estop.quantities import Array, Speed, require_number, require_vector

if TYPE_CHECKING:
    from bt_estop.planning.transport import LayOut

_MESSAGES = {
    Phase.WAITING: "waiting for the arm",
    Phase.PREPARING: "planning",
    Phase.MOVING: "moving",
    Phase.DONE: "arrived",
}


class Transport(RobotNode):
    """Carries the container without sloshing. To write one, override `trajectory`.

    Whatever ends a transport early, the arm makes a checked stop.
    """

    _job: Job | None = None
    _requests = 0
    _seen_at = -1

    def trajectory(self, start: Array) -> Trajectory:
        """The path to follow, given the position of the liquid surface's centre now.

        It is called once each time the node is entered. The arm first goes to the path's start,
        if that is elsewhere. Raise `InputError` to fail the node.
        """
        raise InputError(f"{type(self).__name__} must override trajectory()")

    def check_reach(self, settings: RobotSettings) -> None:
        """Raise `InputError` if a point that is known beforehand is plainly out of reach."""
        reach = FLANGE_REACH + math.hypot(*settings.mount.offset)
        points = self._known_points()
        for point in points[np.linalg.norm(points - SHOULDER, axis=1) > reach]:
            raise InputError(
                "({:g}, {:g}, {:g}) m is unreachable: ".format(*point.round(3) + 0.0)
                + f"it is {math.dist(point, SHOULDER):.2f} m from the shoulder, and the arm "
                f"reaches {reach:.2f} m at most"
            )

    def tick(self) -> Iterator[Behaviour]:
        """Tick as usual, but stop the arm if a subclass raises."""
        if self.status is not Status.RUNNING:
            self._requests = self._rig.owner.requests
        try:
            yield from super().tick()
        except (Exception, KeyboardInterrupt) as error:
            self._release(f"'{self.name}' raised {type(error).__name__}: {error}")
            raise

    def stop(self, new_status: Status) -> None:
        """Give the arm up, whatever a subclass does in `terminate`."""
        self._release(f"'{self.name}' was interrupted by the tree")
        super().stop(new_status)

    def shutdown(self) -> None:
        """Stop the arm if this node is moving it, and wait for rest."""
        if self._job is not None:
            self._rig.settle("the tree was shut down")
            self._release("the tree was shut down")

    def update(self) -> Status:
        """Keep the motion going, and say how it stands."""
        owner = self._rig.owner
        try:
            if self._job is None:
                # Where it starts from is only known once whatever came before is at rest.
                if not owner.at_rest:
                    self.feedback_message = _MESSAGES[Phase.WAITING]
                    return Status.RUNNING
                self._job = Job(
                    self.name, self._lay_out(self.robot.position), requests=self._requests
                )
            job = self._job
            self._steer()
        except InputError as error:
            self.feedback_message = printable(str(error))
            self._release(f"{self.name}: {error}")
            return Status.FAILURE
        owner.drive(job, self._allowed_pace())
        phase = job.phase
        self.feedback_message = _MESSAGES.get(phase) or printable(job.reason)
        if job.ticked == self._seen_at and not self._rig.executor.realtime:
            self.feedback_message += "; the virtual clock only moves in robot.sleep()"
        self._seen_at = job.ticked
        return {Phase.DONE: Status.SUCCESS, Phase.FAILED: Status.FAILURE}.get(phase, Status.RUNNING)

    def _lay_out(self, start: Array) -> LayOut:
        """What to ask of the arm. Anything slow is left for the solver thread to call."""
        trajectory = self.trajectory(start)
        if not isinstance(trajectory, Trajectory):
            raise InputError(f"trajectory() must return a Trajectory, not {trajectory!r}")
        return lambda planner: Route.along(trajectory, planner.target[3])

    def _steer(self) -> None:
        """Update the path, on every tick."""

    def _known_points(self) -> Array:
        """Points that the path is sure to visit, shape (points, 3)."""
        return np.empty((0, 3))

    def _release(self, reason: str) -> None:
        job, self._job = self._job, None
        if job is not None:
            self._rig.owner.release(job, reason)


class StreamingTransport(Transport):
    """Follows set-points that are only known as it goes. To write one, override `set_point`.

    The container trails them by about 0.7 s, which is what makes any sequence of them slosh-free.

    Args:
        name: The node's name.
        speed: How fast the container may chase a set-point.
    """

    def __init__(self, name: str, speed: Speed = 0.3) -> None:
        super().__init__(name)
        self.speed = require_number("speed", speed, "positive")

    def set_point(self, time: float) -> ArrayLike | None:
        """Where the liquid surface's centre should go now, or None to finish at the last one.

        It is called on every tick, with the robot time since the node was entered.
        """
        raise InputError(f"{type(self).__name__} must override set_point()")

    def _lay_out(self, start: Array) -> LayOut:
        self._started = self.robot.time
        stream = self._stream = Stream(self.speed)
        return lambda planner: stream

    def _steer(self) -> None:
        if self._stream.ended:
            return
        point = self.set_point(self.robot.time - self._started)
        if point is None:
            self._stream.ended = True
        else:
            self._stream.set_point = require_vector("a set-point", point)
