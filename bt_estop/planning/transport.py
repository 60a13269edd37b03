"""Slosh-free transport: from a course to joint positions, timed to the arm's limits.

The first mode's mass follows the course, and the container's axis stays along its acceleration
plus gravity (Arrizabalaga et al., "Geometric Slosh-Free Tracking for Robotic Manipulators").
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.carrier import POSITION, X_AXIS, Z_AXIS, Carrier
from bt_estop.arm.tracking import track
from bt_estop.errors import InputError
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.course import SLOW_SPAN, Course, RouteCourse, Stream, StreamCourse
from bt_estop.planning.route import DEGREE, SPACING, Route
from bt_estop.planning.workspace import Wall
from bt_estop.quantities import GRAVITY, TICK, Array

# Shares of each limit that a transport may use. The rest is kept for the stop.
SLOSH_SHARE = 0.22
_SPEED_SHARE = 0.9
_LEAST_SEATING = 0.55  # g

_UP = np.array([0.0, 0.0, 1.0])
_TRIAL_STEP = 0.004  # s
_SLOWEST = 0.05
_LOCAL_ATTEMPTS = 8  # at slowing only the parts that need it, before slowing the whole


def _swing(axis: Array, flat: Array) -> Array:
    """Horizontal vectors `flat`, turned by the shortest rotation from the vertical to `axis`."""
    along = np.sum(axis * flat, axis=-1, keepdims=True)
    return flat - along / (1 + axis[..., 2:]) * (axis + _UP)


@dataclass(frozen=True, eq=False)
class TransportPlanner:
    """Plans a transport for an arm that is at rest.

    Attributes:
        carrier: The arm.
        joints: Where it stands.
        liquid: The liquid that the motion is shaped for.
        mass_depth: How far its first mode's mass lies below the container frame's origin.
        slosh: The angle that the transport may add to what is there.
        walls: Planes not to cross.
        acceleration_share: Share of the acceleration limits that it may use.
        softness: How many times longer than usual it takes to get up to speed.
    """

    carrier: Carrier
    joints: Array
    liquid: LiquidModel
    mass_depth: float
    slosh: float
    walls: tuple[Wall, ...] = ()
    acceleration_share: float = 0.8
    softness: float = 1.0

    @cached_property
    def pose(self) -> Array:
        """The container's pose."""
        return self.carrier.poses(self.joints[None])[0]

    @property
    def tilt(self) -> float:
        """Angle from the container's axis to the vertical."""
        axis = self.pose[Z_AXIS]
        return math.atan2(math.hypot(axis[0], axis[1]), axis[2])

    @property
    def target(self) -> Array:
        """The target at which the container stands."""
        pose = self.pose
        east, north = _swing(pose[Z_AXIS], np.eye(3)[:2])
        yaw = math.atan2(north @ pose[X_AXIS], east @ pose[X_AXIS])
        return np.append(pose[POSITION] + self.mass_depth * (_UP - pose[Z_AXIS]), yaw)

    def poses(self, course: Course, times: Array, step: float) -> Array:
        """Slosh-free poses at `times`, which are `step` seconds apart."""
        targets = course.targets(np.concatenate([[times[0] - step], times, [times[-1] + step]]))
        felt = np.diff(targets[:, :3], 2, axis=0) / step**2 + GRAVITY * _UP
        axis = felt / np.linalg.norm(felt, axis=1, keepdims=True)
        axis += np.outer(1 - course.lead_in(times), self.pose[Z_AXIS] - _UP)
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        yaw = targets[1:-1, 3]
        side = _swing(axis, np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros_like(yaw)]))
        position = targets[1:-1, :3] + self.mass_depth * (axis - _UP)
        return np.stack([position, side, np.cross(axis, side), axis], axis=1)

    def follow(self, course: Course, joints: Array, first: int, last: int) -> Array:
        """Joint positions for the course's ticks after `first` up to `last`, from `joints`."""
        poses = self.poses(course, np.arange(first, last + 1) * TICK, TICK)
        reached = track(self.carrier, joints, poses, TICK)
        if len(reached) < last - first:
            raise _unreachable(poses[len(reached) + 1])
        return reached

    def course(self, path: Route | Stream, progress: float = 0.0, pace: float = 1.0) -> Course:
        """What is left of `path` after `progress`, at `pace` for a start and then at full speed.

        A route is rejoined at its nearest point within a stop's length, and slowed wherever the
        limits require. Raises `InputError` if slowing won't do.
        """
        if isinstance(path, Stream):
            return StreamCourse(path, self.target, self.tilt, progress, pace)
        if progress > 0:
            times = np.minimum(progress + np.linspace(0.0, 0.6, 121), path.duration)
            progress = float(times[np.linalg.norm(path(times) - self.target, axis=1).argmin()])
        route, own = path.after(progress)
        own = np.pad(own, (0, DEGREE), mode="edge")
        return self._timed(route, own, np.where(own < progress + SLOW_SPAN, 1 / pace, 1.0))

    def _timed(self, route: Route, own: Array, factors: Array) -> RouteCourse:
        """Slow each of the route's points by at least `factors`. `own` is as for `RouteCourse`."""
        here, tilt, pace, lead_pace = self.target, self.tilt, 1.0, 0.8 / self.softness
        if tilt > math.radians(80):
            raise InputError(
                f"the container is tilted by {math.degrees(tilt):.0f}°: check the mount's axis"
            )
        grid, slowed_for = np.arange(len(factors)) * SPACING, ""
        for attempt in itertools.count():
            timed, clock = route.slowed(factors) if factors.max() > 1 else (route, grid)
            course = RouteCourse(timed, np.interp(clock, grid, own), here, tilt, pace, lead_pace)
            times = np.arange(-2, course.duration / _TRIAL_STEP + 4) * _TRIAL_STEP
            poses = self.poses(course, times, _TRIAL_STEP)
            needs, limit, cause = self._needed_slowing(poses, tilt + self.slosh)
            if needs.max() <= 1:
                break
            needs = np.where(needs > 1, np.minimum(1.03 * needs, 1.6), 1.0)
            leading = times[:-1] < course.sets_off
            lead_pace /= needs[leading].max(initial=1.0)
            needs, times = needs[~leading], times[:-1][~leading] - course.sets_off
            slowed_for = limit if needs.max(initial=1.0) > 1 else slowed_for
            if attempt >= _LOCAL_ATTEMPTS:
                pace /= needs.max(initial=1.0)
            else:
                rows = np.interp(times / SPACING, np.arange(len(clock)), clock / SPACING)
                rows = np.minimum(rows.astype(int), len(factors) - 1)
                np.maximum.at(factors, rows, factors[rows] * needs)
            if min(pace / factors.max(), lead_pace) < _SLOWEST:
                raise cause
        self._require_room(poses)
        course.slowed_for = slowed_for
        return course

    def _needed_slowing(self, poses: Array, slosh: float) -> tuple[Array, str, InputError]:
        """By what factor to slow each row, for which limit, and what to report if that fails."""
        joints = track(self.carrier, self.joints, poses, _TRIAL_STEP)
        needs = np.zeros(len(poses) - 1)
        if len(joints) < len(needs):
            needs[len(joints)] = 2.0  # the tilt takes reach too, so a slower pass may get there
            return needs, "the arm's reach", _unreachable(poses[len(joints) + 1])
        use = self.carrier.limits.use(joints, _TRIAL_STEP)
        liquid = self.liquid.for_step(_TRIAL_STEP)
        out = liquid.run(poses, liquid.still(poses[1]), _TRIAL_STEP)[1]
        sag = np.maximum(1 - out[:, 0, 0], 0.0) / (1 - _LEAST_SEATING)
        waves = liquid.angles(out[:, 1:]).max(axis=1, initial=0.0) / slosh
        factors = {  # each share grows with its own power of the pace
            "a joint's speed limit": use["velocity"] / _SPEED_SHARE,
            "a joint's acceleration limit": (use["acceleration"] / self.acceleration_share)
            ** (1 / 3),
            "the least seating": np.sqrt(sag),
            "the slosh limit": waves ** (1 / 3),
        }
        for factor in factors.values():
            needs[: len(factor)] = np.maximum(needs[: len(factor)], factor)
        worst = max(factors, key=lambda name: factors[name].max())
        place = _point(poses[needs.argmax()])
        return needs, worst, InputError(f"the path breaks {worst} near {place} at any useful speed")

    def _require_room(self, poses: Array) -> None:
        for wall in self.walls:
            normal, offset = wall.half_space()
            beyond = poses[:, POSITION] @ normal - offset
            if beyond.max() > 3e-4:
                raise InputError(
                    f"the path crosses the wall through {tuple(wall.point)} by "
                    f"{1e3 * beyond.max():.1f} mm at {_point(poses[beyond.argmax()])}"
                )


# Makes a transport's path, from where it first starts. It may be slow: the solver thread calls it.
LayOut = Callable[[TransportPlanner], Route | Stream]


def _point(pose: Array) -> str:
    return "({:.3f}, {:.3f}, {:.3f}) m".format(*pose[POSITION].round(3) + 0.0)


def _unreachable(pose: Array) -> InputError:
    return InputError(
        f"the path is unreachable at {_point(pose)} with the container upright at that heading; "
        "another route or yaw may get there"
    )
