"""Slosh-free transport: from a path to joint positions, timed to the arm and the liquid.

The first mode's mass follows the course, and the container's axis stays along its acceleration
plus gravity (Arrizabalaga et al., "Geometric Slosh-Free Tracking for Robotic Manipulators"). With
no liquid, the hand stays level.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.carrier import Carrier
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.tracking import track
from bt_estop.errors import InputError
from bt_estop.margins import WALL_TOLERANCE
from bt_estop.planning.lane import SPACING, TIMES, Lane
from bt_estop.planning.problem import StopProblem
from bt_estop.planning.transport.course import Course, RouteCourse, Stream, StreamCourse
from bt_estop.planning.transport.options import Options, Path
from bt_estop.planning.transport.shaping import gains_of
from bt_estop.planning.transport.targets import JOINTS, poses_at, target_at, tilt_of
from bt_estop.planning.transport.timing import Timing
from bt_estop.planning.transport.trial import (
    TRIAL_STEP,
    Blocked,
    Budget,
    Needs,
    blockage,
    needed_slowing,
    where,
)
from bt_estop.planning.transport.vetting import stream_speed, vet
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import Cell

# Of the slosh limit, which a transport may use: as stated, and at the tolerance's worst corner.
# The rest is kept for the stop.
_NOMINAL_SHARE, _WORST_SHARE = 0.26, 0.47
_RESIDUAL_SHARE = 0.8  # of the second, which it may leave behind
_SHAPED = 0.9  # of that, for the linear waves, which are all that a shaper knows
STIRRED = 0.85  # with less than this share of the slosh limit spare, stops are notably longer
_CLEARANCE = 2e-4  # m more than a run asks for, which looks at other ticks
_SLOWEST = 0.05


class Timed(NamedTuple):
    """A course, and the path from which to make another after a stop."""

    course: Course
    path: Path


@dataclass(frozen=True, eq=False)
class TransportPlanner:
    """Plans a transport for an arm that is at rest.

    Attributes:
        problem: The arm, the liquid and the walls.
        cell: What it must not touch, and how short its stops must be.
        mass_depth: How far the first mode's mass lies below the container frame's origin.
        joints: Where it stands.
        anchor: The posture in which the heading was last chosen; see `postures`.
        spare: The share of the slosh limit that waves from before have left free.
    """

    problem: StopProblem
    cell: Cell | None
    mass_depth: float
    joints: Array
    anchor: Array
    spare: float = 1.0

    @property
    def carrier(self) -> Carrier:
        """The arm."""
        return self.problem.carrier

    @property
    def body(self) -> Body | None:
        """Its solids."""
        return self.cell.body if self.cell else None

    @cached_property
    def pose(self) -> Array:
        """The container's pose."""
        return self.carrier.poses(self.joints[None])[0]

    @cached_property
    def target(self) -> Array:
        """The target at which the container stands."""
        return target_at(self.carrier, self.joints, self.mass_depth)

    @property
    def stirred(self) -> bool:
        """Whether the liquid has waves enough to lengthen the stops."""
        return self.spare < STIRRED and bool(self.problem.liquid.gauges)

    def poses(
        self, targets: Callable[[Array], Array], times: Array, in_joints: bool
    ) -> tuple[Array, Array | None]:
        """Slosh-free poses at `times` along `targets`, and the postures to keep near."""
        rows = targets((times[:, None] + [-TICK, 0.0, TICK]).ravel())
        before, now, after = rows[0::3], rows[1::3], rows[2::3]
        if in_joints:
            return self.carrier.poses(now[:, JOINTS]), now[:, JOINTS]
        acceleration = ((after - now) - (now - before))[:, :3] / TICK**2
        poses = poses_at(now, self.mass_depth, acceleration * bool(self.problem.liquid.gauges))
        return poses, now[:, JOINTS] if now[:, JOINTS].size else None

    def follow(self, course: Course, joints: Array, first: int, last: int) -> Array:
        """Joint positions for the course's ticks after `first` up to `last`, from `joints`."""
        poses, reached = self._tracked(course, joints, np.arange(first, last + 1) * TICK, TICK)
        if len(reached) < len(poses):
            raise Blocked.out_of_reach(self.carrier, reached, poses)
        return reached[1:]

    def lane(self, course: Course, time: float, joints: Array) -> Lane:
        """That of a stop from `time`, given the joints on that tick and the two beside it."""
        poses, reference = self.poses(course.forecast().targets, time + TIMES, course.in_joints)
        lane = Lane.of(self.carrier, joints, poses[:, POSITION])
        if not (self.cell and self.cell.obstacles):
            return lane
        later = track(self.carrier, joints[1], poses, SPACING, reference)
        return lane.among(self.cell.body, np.vstack([joints[1], later]))

    def course(self, path: Path, progress: float = 0.0, pace: float = 1.0) -> Timed:
        """What is left of `path` after `progress`, at `pace` for a start and then at full speed.

        It takes the best way that can be slowed to keep every limit. Raises `InputError` if none.
        """
        if self.body:
            self.body.require_clear(self.joints)
        if tilt_of(self.target) > math.radians(80) and getattr(path, "joints", None) is None:
            raise InputError(
                f"the container is tilted by {math.degrees(tilt_of(self.target)):.0f}°: check the "
                "mount's axis, or level it with MoveJoints"
            )
        if isinstance(path, Stream):
            path.speed = min(path.speed, stream_speed(self.cell) if self.cell else math.inf)
            setting = self._gap(0.0), self.problem.transport_softness
            return Timed(StreamCourse(path, self.target, progress, pace, *setting), path)
        options = Options(self, path, progress)
        gains = gains_of(self.problem.liquid, self.mass_depth)
        for way, in_joints in options:
            budget = self._budget(max(tilt_of(self.target), tilt_of(way.targets[-1])))
            try:
                timing = options.timing(way, gains, _SHAPED * budget.residual, pace)
                gap = self._gap(3 * _CLEARANCE, way.targets[-1, JOINTS])
                return Timed(self._timed(timing, budget, in_joints, gap), options.started(way))
            except Blocked as refusal:
                options.ways.refusals.append(refusal)
        raise options.refusal()

    def joints_along(self, course: RouteCourse) -> Array:
        """Joint positions on each tick of `course`, from rest until it is at rest again."""
        last = round(course.duration / TICK) + 2
        return np.vstack([self.joints, self.follow(course, self.joints, 0, last)])

    def trial(self, course: RouteCourse) -> Array:
        """The same, `TRIAL_STEP` apart."""
        return self._tracked(course, self.joints, _trial_times(course), TRIAL_STEP)[1]

    def upright_along(self, course: RouteCourse) -> Array:
        """The same with no tilt: where the arm could rest."""
        return self._upright(course)[1]

    def _upright(self, course: RouteCourse) -> tuple[Array, Array]:
        targets = course.targets(_trial_times(course))
        joints = targets[:, JOINTS]
        poses = (
            self.carrier.poses(joints) if course.in_joints else poses_at(targets, self.mass_depth)
        )
        reached = track(self.carrier, self.joints, poses, TRIAL_STEP, joints)
        return poses, np.vstack([self.joints, reached])

    def _tracked(
        self, course: Course, joints: Array, times: Array, step: float
    ) -> tuple[Array, Array]:
        """The poses at `times`, and joints for as many as can be reached, from `joints`."""
        poses, reference = self.poses(course.targets, times, course.in_joints)
        return poses, np.vstack([joints, track(self.carrier, joints, poses, step, reference)])

    def _gap(self, within: float, *goal: Array) -> float:
        return self.body.gap_for(np.array([self.joints, *goal]), within) if self.body else PRECISION

    def _budget(self, tilt: float) -> Budget:
        limit = self.problem.liquid.allowed_slosh
        nominal, worst = (
            min(share, self.spare) * limit for share in (_NOMINAL_SHARE, _WORST_SHARE)
        )
        return Budget(tilt + nominal, tilt + worst, _RESIDUAL_SHARE * worst)

    def _timed(self, timing: Timing, budget: Budget, in_joints: bool, gap: float) -> RouteCourse:
        lead_pace, slowed_for = 0.8 / self.problem.transport_softness, ""
        while True:
            course = RouteCourse(*timing.route(), timing.approach, lead_pace, in_joints, gap)
            needs = next((each for each in self._needs(course, budget) if each.most > 1), None)
            if needs is None:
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

    def _needs(self, course: RouteCourse, budget: Budget) -> Iterator[Needs]:
        """Try `course` out, cheapest test first. Raises `InputError` for what no slowing mends."""
        times, body = _trial_times(course), self.body
        poses, joints = self._tracked(course, self.joints, times, TRIAL_STEP)
        cramped = body and body.contact(self.joints[None], course.gap + _CLEARANCE)
        margin = course.gap + _CLEARANCE * (not cramped)
        if blocked := blockage(self.carrier, body, joints, poses, margin):
            upright, slowly = self._upright(course)
            if anyway := blockage(self.carrier, body, slowly, upright, margin):
                raise anyway
            # The tilt takes room too, so a slower pass may get there.
            at, factor = times[[round(blocked.share * (len(times) - 1))]], np.array([1.3])
            yield Needs(at, factor, factor, "the room that its tilt takes", blocked)
        yield needed_slowing(self.problem, times, joints[1:], poses, budget)
        self._require_room(poses)
        if self.cell:
            yield vet(self, self.cell, course, joints)

    def _require_room(self, poses: Array) -> None:
        for wall in self.problem.walls:
            beyond = wall.beyond(poses[:, POSITION])
            if beyond.max() > 0.6 * WALL_TOLERANCE:
                raise InputError(
                    f"the path crosses the wall through {tuple(wall.point)} by "
                    f"{1e3 * beyond.max():.1f} mm at {where(poses[beyond.argmax()])}: move the "
                    "goal, or that entry of `walls`"
                )


# Makes a transport's path, from where it first starts. It may be slow: the solver thread calls it.
LayOut = Callable[[TransportPlanner], Path]


def _trial_times(course: RouteCourse) -> Array:
    return np.arange(-2, course.duration / TRIAL_STEP + 4) * TRIAL_STEP
