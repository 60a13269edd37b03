"""The built-in transports. Positions are of the liquid surface's centre, in the world frame."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bt_estop.arm.frames import WORLD, Frames, frames_of
from bt_estop.behaviours.node import Resolve, require_list, resolved
from bt_estop.behaviours.region import Region
from bt_estop.behaviours.transport import Transport
from bt_estop.errors import InputError
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.text import printable
from bt_estop.files.timed_path import TimedPath
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.route import LONGEST, TOP_SPEED, Route, Trajectory
from bt_estop.planning.transport.targets import PLACE
from bt_estop.quantities import (
    Angle,
    Array,
    Distance,
    Duration,
    Point,
    Ratio,
    Ref,
    Speed,
    require_number,
    require_vector,
)

if TYPE_CHECKING:
    from bt_estop.planning.transport.options import Path as TransportPath
    from bt_estop.planning.transport.planner import LayOut, TransportPlanner

_JOINT_STEP = 0.15  # rad between the points that stand for the curve of a move in joint space
_CURVE_BLEND = 0.1  # m, so that they count as no corners


class Lissajous(Transport):
    """The paper's path: centre + size · (cos s, sin s, sin 2s), once round, from rest to rest.

    Args:
        name: The node's name.
        duration: Time for the lap. Parts that the arm cannot do so fast are slowed.
        size: Half its extent along x, y and z.
        centre: Its centre. By default it starts where a simulated Franka does.
    """

    def __init__(
        self,
        name: str,
        duration: Duration = 4.4,
        size: tuple[Distance, Distance, Distance] = (0.2, 0.2, 0.15),
        centre: Point = (0.4, 0.2, 0.3),
    ) -> None:
        super().__init__(name)
        self.duration = require_number("duration", duration, "positive")
        if not 0.5 <= duration <= LONGEST:
            raise InputError(f"duration must be from 0.5 to {LONGEST:g} s, not {duration:g} s")
        self.size, self.centre = require_vector("size", size), require_vector("centre", centre)
        require_number("size", self.size.min(), "non-negative")

    def _lay_out(self, start: Array) -> LayOut:
        return lambda arm: Route.lissajous(self.centre, self.size, arm.target[3], self.duration)

    def _lay_out_with(self, resolve: Resolve) -> LayOut:
        return self._lay_out(self.centre)

    def _known_points(self) -> Array:
        return Route.lissajous(self.centre, self.size, 0.0, 0.5).points[:, :3]


class MoveThrough(Transport):
    """Go in straight lines through waypoints, as fast as the arm and the liquid allow.

    Args:
        name: The node's name.
        waypoints: Where to go, in order. It comes to rest at the last.
        blend: How near a waypoint it may start to round the corner. With 0 it rests at each.
        speed: A cap on the speed.
        yaw: Heading of the container's x axis at the last. By default it turns only if it must.
        region: Where each waypoint that is a reference must lie, so that `envelope` can cover it.
    """

    def __init__(
        self,
        name: str,
        waypoints: Sequence[Point | Ref] | Ref,
        blend: Distance = 0.01,
        speed: Speed | None = None,
        yaw: Angle | Ref | None = None,
        region: Region | None = None,
    ) -> None:
        super().__init__(name)
        if not isinstance(region, Region | None):
            raise InputError(f"region must be a Region or None, not {region!r}")
        self.region = region
        self.waypoints = (
            waypoints if isinstance(waypoints, Ref) else require_list("waypoints", waypoints)
        )
        self.blend = require_number("blend", blend, "non-negative")
        self.speed = TOP_SPEED if speed is None else require_number("speed", speed, "positive")
        self.yaw = yaw if isinstance(yaw, Ref | None) else require_number("yaw", yaw)
        self._known_points()

    def _lay_out(self, start: Array) -> LayOut:
        return self._lay_out_with(resolved)

    def _lay_out_with(self, resolve: Resolve) -> LayOut:
        """The path, with `resolve` giving the value of each reference."""
        waypoints = require_list("waypoints", resolve(self.waypoints))
        points = [self._point(resolve(each)) for each in waypoints]
        for each, point in zip(waypoints, points, strict=True):
            if self.region and (isinstance(each, Ref) or isinstance(self.waypoints, Ref)):
                self.region._require(point)
        yaw = None if self.yaw is None else require_number("yaw", resolve(self.yaw))
        return lambda arm: Lines(np.vstack([arm.target[:3], *points]), self.speed, self.blend, yaw)

    def _lay_out_across(self, spoke: Array, resolve: Resolve) -> LayOut:
        """The longest path in its region that ends at `spoke` from the centre: to and fro."""
        assert self.region is not None
        whole = isinstance(self.waypoints, Ref)
        ends = [self.region._centre + spoke, self.region._centre - spoke]
        taken = {ref: ends[index % 2] for index, ref in enumerate(reversed(self._referred))}

        def sample(value: object) -> object:
            if isinstance(value, Ref) and value in taken:
                return ends[::-1] if whole else taken[value]
            return resolve(value)

        return self._lay_out_with(sample)

    @property
    def _referred(self) -> list[Ref]:
        """The references among its waypoints, or the one to them all."""
        given = [self.waypoints] if isinstance(self.waypoints, Ref) else self.waypoints
        return [each for each in given if isinstance(each, Ref)]

    def _given(self) -> list[object]:
        return [*self._referred, self.yaw]

    def _known_points(self) -> Array:
        given = [] if isinstance(self.waypoints, Ref) else self.waypoints
        return np.reshape(
            [self._point(each) for each in given if not isinstance(each, Ref)], (-1, 3)
        )

    def _point(self, value: object) -> Array:
        return require_vector("goal" if isinstance(self, MoveTo) else "a waypoint", value)


class MoveTo(MoveThrough):
    """Go in a straight line to a goal, as fast as the arm and the liquid allow.

    Args:
        name: The node's name.
        goal: Where to come to rest.
        yaw: Heading of the container's x axis there, reached the short way round if it can be. By
            default it turns only if it must.
        speed: A cap on the speed.
        region: Where a goal that is a reference must lie, so that `envelope` can cover it.
    """

    def __init__(
        self,
        name: str,
        goal: Point | Ref,
        yaw: Angle | Ref | None = None,
        speed: Speed | None = None,
        region: Region | None = None,
    ) -> None:
        super().__init__(name, [goal], speed=speed, yaw=yaw, region=region)


class MoveJoints(Transport):
    """Go to given joint angles, such as a home position, with the guarantees of any transport.

    The container goes where turning all joints evenly would take it, and is kept upright on the
    way. With liquid it must be upright at the goal. Later moves keep the heading that it has there.

    Args:
        name: The node's name.
        joints: The angle of each joint, from the base on.
        speed: A cap on the container's speed.
    """

    def __init__(
        self, name: str, joints: Sequence[Angle] | Ref, speed: Speed | None = None
    ) -> None:
        super().__init__(name)
        self.joints = joints if isinstance(joints, Ref) else require_list("joints", joints)
        if not isinstance(self.joints, Ref):
            require_vector("joints", self.joints, len(self.joints))
        self.speed = TOP_SPEED if speed is None else require_number("speed", speed, "positive")

    def check_reach(self, settings: RobotSettings) -> None:
        """Raise `InputError` if `joints` is known in advance and does not suit this arm."""
        if not isinstance(self.joints, Ref):
            settings._arm.limits.require_inside(self.joints)

    def _lay_out(self, start: Array) -> LayOut:
        return self._lay_out_with(resolved)

    def _lay_out_with(self, resolve: Resolve) -> LayOut:
        """The path, with `resolve` giving the value of a reference."""
        goal = copy.deepcopy(resolve(self.joints))

        def lay_out(arm: TransportPlanner) -> Lines:
            joints = arm.chain.limits.require_inside(goal)
            steps = math.ceil(np.abs(joints - arm.joints).max() / _JOINT_STEP)
            rows = np.linspace(arm.joints, joints, steps + 1)
            points = [arm.target_at(row)[PLACE] for row in rows]
            return Lines(np.array(points), self.speed, _CURVE_BLEND, joints=joints)

        return lay_out

    def _given(self) -> list[object]:
        return [self.joints]


class FollowPath(Transport):
    """Follow a timed path from a CSV file, slowing only where the limits require.

    Args:
        name: The node's name.
        file: Columns t, x, y, z, and optionally a yaw or a quaternion. They are in the world frame,
            unless the file's `frame_id` names a fixed frame of the arm.
        relative: Shift the path so that it starts where the container is.
        scale: Shrink or grow it about its first point.
        follow_yaw: Turn about the vertical as the file does.
    """

    def __init__(
        self,
        name: str,
        file: Path,
        relative: bool = False,
        scale: Ratio = 1.0,
        follow_yaw: bool = False,
    ) -> None:
        super().__init__(name)
        self._recorded = TimedPath.read(file, follow_yaw)
        if follow_yaw and not self._recorded.has_yaw:
            raise InputError(f"follow_yaw needs a yaw or a quaternion, and {file} has neither")
        self._scale = require_number("scale", scale, "non-negative")
        self._relative, self._follow_yaw = relative, follow_yaw
        self._located_for: Frames | None = None
        # Which way is up in a named frame is only known along with the arm.
        self._take(self._recorded, follow_yaw and not self._recorded.frame)

    def trajectory(self, start: Array) -> Trajectory:
        """The file's path."""
        first = start if self._first is None else self._first
        return Trajectory(self._recorded.times, first + self._offsets, self._turn)

    def _take(self, path: TimedPath, turning: bool) -> None:
        positions, yaw = path.positions, path.yaw() if turning else None
        self._doubts = path.doubts
        self._turn = None if yaw is None else yaw - yaw[0]
        self._offsets = self._scale * (positions - positions[0])
        self._first = None if self._relative else positions[0]
        self.trajectory(positions[0])

    def _locate(self, frames: Frames) -> None:
        if not (name := self._recorded.frame) or frames is self._located_for:
            return
        self._take(self._recorded.placed(frames.named.get(name, WORLD)), self._follow_yaw)
        self._located_for = frames
        if name not in frames.named and not np.allclose(frames.base, WORLD):
            doubt = (
                f"{self._recorded.table.source} is taken to be in the world frame, since "
                f"'{name[:60]}' is none of the arm's fixed frames ({frames.listed(name)})"
            )
            self._doubts = [*self._doubts, printable(doubt)]

    def _lay_out_with(self, resolve: Resolve) -> LayOut:
        def lay_out(arm: TransportPlanner) -> TransportPath:
            self._locate(frames_of(arm.chain))  # a rehearsal does not set the node up
            return self._lay_out(arm.pose[0])(arm)

        return lay_out

    def _known_points(self) -> Array:
        return np.empty((0, 3)) if self._first is None else self._first + self._offsets
