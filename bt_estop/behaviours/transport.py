"""The base of every node that moves the arm, and how to write one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from py_trees.behaviour import Behaviour
from py_trees.common import Status

from bt_estop.arm.frames import Frames, frames_of
from bt_estop.arm.geometry import rotation
from bt_estop.arm.obstacles import place
from bt_estop.behaviours.node import Resolve, RobotNode
from bt_estop.behaviours.upcoming import upcoming
from bt_estop.errors import InputError
from bt_estop.execution.deciding.states import Carrying, Motion, Phase
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.text import printable
from bt_estop.planning.transport.reference import SLOW_SPAN, Stream
from bt_estop.planning.transport.route import Route, Trajectory
from bt_estop.quantities import Array, Speed, require_number, require_vector

if TYPE_CHECKING:
    from bt_estop.planning.transport.planner import LayOut

_LOOK_EVERY = 0.1  # s between looks at what comes next


class Transport(RobotNode):
    """Carries the container without sloshing. To write one, override `trajectory`.

    Whatever ends a transport early, the arm makes a checked stop.
    """

    _path: LayOut | None = None
    _seen_at = _looked_at = -1.0
    _expected: object = None
    _doubts: Sequence[str] = ()  # what it will do otherwise than its user may expect

    def setup(self, **kwargs: Any) -> None:
        """Take the robot."""
        super().setup(**kwargs)
        self._locate(frames_of(self._owner.problem.chain))
        self._rig.warn(self._doubts)

    def trajectory(self, start: Array) -> Trajectory:
        """The path to follow, given the position of the liquid surface's centre now.

        It is called once each time the node is entered. The arm first goes to the path's start,
        if that is elsewhere. Raise `InputError` to fail the node.
        """
        raise InputError(f"{type(self).__name__} must override trajectory()")

    def check_reach(self, settings: RobotSettings) -> None:
        """Raise `InputError` if a point known in advance is out of reach or in an obstacle."""
        reach = settings._arm.reach + math.hypot(*settings.mount.offset)
        tilt = rotation((*settings.base_tilt, 0.0))
        self._locate(Frames.of(settings._arm, tilt))
        points, shoulder = self._known_points(), tilt @ settings._arm.shoulder
        for point in points[np.linalg.norm(points - shoulder, axis=1) > reach]:
            raise InputError(
                f"{place(point)} is unreachable: "
                f"it is {math.dist(point, shoulder):.2f} m from the shoulder, and the arm "
                f"reaches {reach:.2f} m at most"
            )
        for obstacle in settings.obstacles:
            for point in obstacle._around(shoulder)._inside(points):
                raise InputError(f"{place(point)} is inside {obstacle.name}")

    def tick(self) -> Iterator[Behaviour]:
        """Tick as usual, but stop the arm if a subclass raises."""
        if self.status is not Status.RUNNING:
            self._path, self._looked_at = None, -1.0
            self._owner.claim(self, self.name)
        try:
            yield from super().tick()
        except (Exception, KeyboardInterrupt) as error:
            self._fail(f"raised {type(error).__name__}: {error}", f"'{self.name}' ")
            raise

    def update(self) -> Status:
        """Keep the motion going, and say how it stands."""
        owner, now, pace = self._owner, self.robot.time, self._allowed_pace()
        motion = owner.motion
        if self not in motion.claims:
            return self._fail("terminated")
        try:
            # Where it starts from is only known once whatever came before is at rest.
            if self._path is None and owner.at_rest:
                self._path = self._lay_out(self.robot.position)
            if self._path is not None:
                carried = motion.mover is self and isinstance(motion.activity, Carrying)
                self._steer(carried * pace * (now - self._seen_at))
                owner.drive(self, self._path, pace)
        except InputError as error:
            return self._fail(str(error), f"{self.name}: ")
        motion = owner.motion
        if motion.mover is self and now >= self._looked_at + _LOOK_EVERY:
            self._look_ahead(motion)
        claim = motion.claims.get(self)
        if claim and claim.phase is Phase.CANCELLED and owner.at_rest:
            return self._fail(claim.reason)
        self.feedback_message = printable(self._standing(motion))
        if now == self._seen_at and not self._rig.realtime:
            self.feedback_message += "; the virtual clock only moves in robot.sleep()"
        self._seen_at = now
        return Status.SUCCESS if claim and claim.phase is Phase.ARRIVED else Status.RUNNING

    @property
    def _engaged(self) -> bool:
        return self._robot is not None and self in self._owner.motion.claims

    def _end(self, status: Status) -> None:
        if self._engaged:
            self._owner.release(self, self._interrupted)

    def _fail(self, reason: str, subject: str = "") -> Status:
        self._owner.release(self, subject + reason)
        self._rig.transport_failed(self.name, reason + (self._place if self.parent else ""))
        self.feedback_message = printable(reason)
        return Status.FAILURE

    def _look_ahead(self, motion: Motion) -> None:
        """Have the next transport planned, and again whenever it or its start has changed."""
        if not isinstance(motion.activity, Carrying):
            return
        running, rig = motion.activity.committed, self._rig
        if not running.move.whole:
            return
        self._looked_at = self.robot.time
        if (next_ := upcoming(self)) and (
            mark := (running.origin, running.reference, next_.mark)
        ) != self._expected:
            self._expected = mark
            rig.solver.look_ahead.expect(self._owner.snapshot(), running, *next_[:2])

    def _allowed_pace(self) -> float:
        pace, node = 1.0, self.parent
        while node is not None:
            pace, node = min(pace, getattr(node, "_slow_to", 1.0)), node.parent
        return pace

    def _standing(self, motion: Motion) -> str:
        claim, activity = motion.claims.get(self), motion.activity
        if claim is None or claim.phase is Phase.ARRIVED:
            return "arrived" if claim else "terminated"
        if motion.mover is not self:
            return claim.reason or "waiting for the arm"
        if not isinstance(activity, Carrying):
            waits = getattr(activity, "settling", None) is not None
            return "waiting for the liquid to settle" if waits else "planning"
        end = claim.progress + SLOW_SPAN
        if claim.pace < 1 and any(each.progress < end for each in activity.backups):
            return f"moving at {claim.pace:.0%} of its speed, as the path ahead was not safe"
        limit = activity.committed.reference.slowed_for
        return f"moving, slowed in places for {limit}" if limit else "moving"

    def _lay_out(self, start: Array) -> LayOut:
        """What to ask of the arm. Anything slow is left for the solver thread to call."""
        trajectory = self.trajectory(start)
        if not isinstance(trajectory, Trajectory):
            raise InputError(f"trajectory() must return a Trajectory, not {trajectory!r}")
        return lambda planner: Route.along(trajectory, planner.target[3])

    def _lay_out_with(self, resolve: Resolve) -> LayOut:
        """The same before its turn. Raises `InputError` if that would call the user's code."""
        raise InputError("its path is not known before it runs")

    def _steer(self, seconds: float) -> None:
        """Update the path on every tick, given for how long it has been carried since."""

    def _locate(self, frames: Frames) -> None:
        """Bring into the world frame whatever was given in one of this arm's fixed frames."""

    def _known_points(self) -> Array:
        """Points that the path is sure to visit, shape (points, 3)."""
        return np.empty((0, 3))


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

        It is called on every tick. `time` starts at 0, stands still while the arm is stopped, and
        runs slower under a warning.
        """
        raise InputError(f"{type(self).__name__} must override set_point()")

    def _lay_out(self, start: Array) -> LayOut:
        self._clock = 0.0
        stream = self._stream = Stream(self.speed)
        return lambda planner: stream

    def _steer(self, seconds: float) -> None:
        self._clock = round(self._clock + seconds, 9)
        if self._stream.ended:
            return
        point = self.set_point(self._clock)
        if point is None:
            self._stream.ended = True
        else:
            self._stream.set_point = require_vector("a set-point", point)
