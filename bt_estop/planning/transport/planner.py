"""Slosh-free transport: from a course to joint positions, timed to the arm's limits.

The first mode's mass follows the course, and the container's axis stays along its acceleration
plus gravity (Arrizabalaga et al., "Geometric Slosh-Free Tracking for Robotic Manipulators").
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.carrier import POSITION, X_AXIS, Z_AXIS, Carrier
from bt_estop.arm.tracking import track
from bt_estop.errors import InputError
from bt_estop.planning.cell import Cell
from bt_estop.planning.corners import Corners
from bt_estop.planning.lane import SPACING, TIMES, Lane
from bt_estop.planning.transport.course import Course, RouteCourse, Stream, StreamCourse
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.route import Route
from bt_estop.planning.transport.timing import RouteTiming, Timing
from bt_estop.planning.transport.trial import (
    TRIAL_STEP,
    Blocked,
    Needs,
    blockage,
    needed_slowing,
    where,
)
from bt_estop.planning.workspace import Wall
from bt_estop.quantities import GRAVITY, TICK, Array

# Of the limit, which a transport may use: as stated, and at the worst of the tolerances. The rest
# is kept for the stop.
SLOSH_SHARES = (0.26, 0.45)

_UP = np.array([0.0, 0.0, 1.0])
_SLOWEST = 0.05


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
        slosh: The angles that the transport may add to what is there; see `SLOSH_SHARES`.
        walls: Planes not to cross.
        acceleration_share: Share of the acceleration limits that it may use.
        softness: How many times longer than usual it takes to get up to speed.
        cell: What it must not touch.
        vet: Given a transport's joints on each tick, says where its stops need it slower.
    """

    carrier: Carrier
    joints: Array
    liquid: Corners
    mass_depth: float
    slosh: tuple[float, float]
    walls: tuple[Wall, ...] = ()
    acceleration_share: float = 0.8
    softness: float = 1.0
    cell: Cell | None = None
    vet: Callable[[Array], Needs] | None = None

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

    def poses(self, course: Course, times: Array, step: float, tilted: bool = True) -> Array:
        """Slosh-free poses at `times`, which are `step` seconds apart; or else upright ones."""
        targets = course.targets(np.concatenate([[times[0] - step], times, [times[-1] + step]]))
        felt = tilted * np.diff(targets[:, :3], 2, axis=0) / step**2 + GRAVITY * _UP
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
            raise Blocked.out_of_reach(self.carrier, np.vstack([joints, reached]), poses)
        return reached

    def lane(self, course: Course, time: float, joints: Array) -> Lane:
        """That of a stop from `time`, given the joints on that tick and the two beside it."""
        poses = self.poses(course.forecast(), time + TIMES, SPACING)
        lane = Lane.of(self.carrier, joints, poses[:, POSITION])
        if not (self.cell and self.cell.obstacles):
            return lane
        later = track(self.carrier, joints[1], poses, SPACING)
        return lane.among(self.cell.body, np.vstack([joints[1], later]))

    def course(self, path: Path, progress: float = 0.0, pace: float = 1.0) -> Course:
        """What is left of `path` after `progress`, at `pace` for a start and then at full speed.

        It is slowed wherever the limits require, and a round container is turned if its heading
        is in the way. Raises `InputError` if neither will do.
        """
        here, free = self.target, not self.liquid.nominal.turns
        if self.tilt > math.radians(80):
            raise InputError(
                f"the container is tilted by {math.degrees(self.tilt):.0f}°: check the mount's axis"
            )
        if self.cell:
            self.cell.body.require_clear(self.joints)
        if isinstance(path, Stream):
            path.speed = min(path.speed, self.cell.stream_speed if self.cell else math.inf)
            return StreamCourse(path, here, self.tilt, progress, pace)
        refusals = []
        for timing in (
            path.choices(here, progress, pace, free, self.softness)
            if isinstance(path, Lines)
            else RouteTiming.choices(path, here, progress, pace, free)
        ):
            try:
                return self._timed(timing)
            except Blocked as refusal:
                refusals.append(refusal)
        first = refusals[0]
        others = [
            it for it in refusals if it.share > first.share + 0.1 or it.collides > first.collides
        ]
        other = max(others, key=lambda it: (it.collides, it.share), default=None)
        turned = f"; at another heading, {other}" if other else ""
        raise InputError(f"{first}{turned}; another route may get there")

    def joints_along(self, course: RouteCourse) -> Array:
        """Joint positions on each tick of `course`, from rest until it is at rest again."""
        last = round(course.duration / TICK) + 2
        return np.vstack([self.joints, self.follow(course, self.joints, 0, last)])

    def upright_along(self, course: RouteCourse) -> Array:
        """Joint positions at which the container could rest on `course`, `TRIAL_STEP` apart."""
        poses = self.poses(course, _trial_times(course), TRIAL_STEP, tilted=False)
        return track(self.carrier, self.joints, poses, TRIAL_STEP)

    def _timed(self, timing: Timing) -> RouteCourse:
        lead_pace, slowed_for = 0.8 / self.softness, ""
        while True:
            course = RouteCourse(*timing.route(), self.target, self.tilt, lead_pace)
            needs = self._needs(course)
            if needs.most <= 1:
                course.slowed_for = slowed_for
                return course
            factors = np.array([needs.speed, needs.effort])
            speed, effort = np.where(factors > 1, 1.02 * factors, 1.0)
            leading = needs.times < course.sets_off
            lead_pace /= np.maximum(speed, effort)[leading].max(initial=1.0)
            if factors[:, ~leading].max(initial=1.0) > 1:
                slowed_for = needs.limit
                times = needs.times[~leading] - course.sets_off
                timing.slow(times, speed[~leading], effort[~leading])
            if min(timing.pace, lead_pace) < _SLOWEST:
                raise needs.refusal

    def _needs(self, course: RouteCourse) -> Needs:
        """Try `course` out. Raises `InputError` for what no slowing would mend."""
        times, body = _trial_times(course), self.cell.body if self.cell else None
        poses = self.poses(course, times, TRIAL_STEP)
        joints = track(self.carrier, self.joints, poses, TRIAL_STEP)
        if blocked := blockage(self.carrier, body, np.vstack([self.joints, joints]), poses):
            upright = self.poses(course, times, TRIAL_STEP, tilted=False)
            slowly = np.vstack([self.joints, self.upright_along(course)])
            if anyway := blockage(self.carrier, body, slowly, upright):
                raise anyway
            # The tilt takes room too, so a slower pass may get there.
            at, factor = times[[round(blocked.share * (len(times) - 1))]], np.array([1.3])
            return Needs(at, factor, factor, "the room that its tilt takes", blocked)
        slosh = self.tilt + self.slosh[0], self.tilt + self.slosh[1]
        needs = needed_slowing(
            self.carrier, self.liquid, times, joints, poses, self.acceleration_share, slosh
        )
        if needs.most > 1:
            return needs
        self._require_room(poses)
        return self.vet(self.joints_along(course)) if self.vet else needs

    def _require_room(self, poses: Array) -> None:
        for wall in self.walls:
            beyond = wall.beyond(poses[:, POSITION])
            if beyond.max() > 3e-4:
                raise InputError(
                    f"the path crosses the wall through {tuple(wall.point)} by "
                    f"{1e3 * beyond.max():.1f} mm at {where(poses[beyond.argmax()])}"
                )


Path = Route | Lines | Stream
# Makes a transport's path, from where it first starts. It may be slow: the solver thread calls it.
LayOut = Callable[[TransportPlanner], Path]


def _trial_times(course: RouteCourse) -> Array:
    return np.arange(-2, course.duration / TRIAL_STEP + 4) * TRIAL_STEP
