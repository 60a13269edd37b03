"""From a path to a reference, timed to the arm, the liquid and the stops that it must have."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import POSITION
from bt_estop.errors import InputError
from bt_estop.planning.stop.constraints import WALL_OVERSHOOT
from bt_estop.planning.transport.options import Options, Path
from bt_estop.planning.transport.reference import Reference, RouteReference, Stream, StreamReference
from bt_estop.planning.transport.shaping import gains_of
from bt_estop.planning.transport.targets import JOINTS, tilt_of
from bt_estop.planning.transport.timing import Timing
from bt_estop.planning.transport.tracker import Tracker, trial_times
from bt_estop.planning.transport.trial import (
    TRIAL_STEP,
    Blocked,
    Budget,
    Needs,
    blockage,
    needed_slowing,
    where,
)
from bt_estop.quantities import Array
from bt_estop.safety.cell import Cell

# Of the slosh limit, which a transport may use: as stated, and at the tolerance's worst corner.
# The rest is kept for the stop.
_NOMINAL_SHARE, WORST_SHARE = 0.26, 0.47
_RESIDUAL_SHARE = 0.8  # of the second, which it may leave behind
_SHAPED = 0.9  # of that, for the linear waves, which are all that a shaper knows
_CLEARANCE = 2e-4  # m more than a run asks for, which looks at other ticks
_SLOWEST = 0.05


# Finds all the stops of a reference. It returns None, or else where the move must be slower.
FindStops = Callable[[RouteReference, Path], Needs | None]


class Timed(NamedTuple):
    """A reference, and the path from which to make another after a stop."""

    reference: Reference
    path: Path


class TransportPlanner(Tracker):
    """Plans a transport for an arm that is at rest."""

    def reference(
        self, path: Path, progress: float = 0.0, pace: float = 1.0, stops: FindStops | None = None
    ) -> Timed:
        """What is left of `path` after `progress`, at `pace` for a start and then at full speed.

        It takes the best way that can be slowed to keep every limit, and to have all its `stops` if
        that is given. Raises `InputError` if there is none.
        """
        if self.body:
            self.body.require_clear(self.joints)
        if tilt_of(self.target) > math.radians(80) and getattr(path, "joints", None) is None:
            raise InputError(
                f"the container is tilted by {math.degrees(tilt_of(self.target)):.0f}°: check the "
                "mount's axis, or level it with MoveJoints"
            )
        if isinstance(path, Stream):
            path.speed = min(path.speed, _stream_speed(self.cell) if self.cell else math.inf)
            setting = self._gap(0.0), self.problem.transport_softness
            return Timed(StreamReference(path, self.target, progress, pace, *setting), path)
        options = Options(self, path, progress)
        gains = gains_of(self.problem.liquid, self.mass_depth)
        for way, in_joints in options:
            self.give_way()
            budget = self._budget(max(tilt_of(self.target), tilt_of(way.targets[-1])))
            try:
                timing = options.timing(way, gains, _SHAPED * budget.residual, pace)
                gap = self._gap(3 * _CLEARANCE, way.targets[-1, JOINTS])
                started = options.started(way)
                return Timed(self._timed(timing, budget, in_joints, gap, started, stops), started)
            except Blocked as refusal:
                options.ways.refusals.append(refusal)
        raise options.refusal()

    def _gap(self, within: float, *goal: Array) -> float:
        return self.body.gap_for(np.array([self.joints, *goal]), within) if self.body else PRECISION

    def _budget(self, tilt: float) -> Budget:
        limit = self.problem.liquid.allowed_slosh
        spare = min(self.spare, self.problem.slosh_share - margins.HEADROOM)
        nominal, worst = (min(share, spare) * limit for share in (_NOMINAL_SHARE, WORST_SHARE))
        return Budget(tilt, nominal, worst, _RESIDUAL_SHARE * worst)

    def _timed(
        self,
        timing: Timing,
        budget: Budget,
        in_joints: bool,
        gap: float,
        path: Path,
        stops: FindStops | None,
    ) -> RouteReference:
        lead_pace, slowed_for = 0.8 / self.problem.transport_softness, ""
        while True:
            self.give_way()
            reference = RouteReference(*timing.route(), timing.approach, lead_pace, in_joints, gap)
            needs = next((each for each in self._needs(reference, budget) if each.most > 1), None)
            reference.slowed_for = slowed_for
            if (needs := needs or (stops(reference, path) if stops else None)) is None:
                return reference
            factors = np.array([needs.speed, needs.effort])
            speed, effort = np.where(factors > 1, 1.02 * factors, 1.0)
            leading = needs.times < reference.sets_off
            lead_pace /= np.maximum(speed, effort)[leading].max(initial=1.0)
            if factors[:, ~leading].max(initial=1.0) > 1:
                slowed_for = needs.limit
                times = needs.times[~leading] - reference.sets_off
                timing.slow(times, speed[~leading], effort[~leading])
            if min(timing.pace, lead_pace) < _SLOWEST:
                raise needs.refusal

    def _needs(self, reference: RouteReference, budget: Budget) -> Iterator[Needs]:
        """Try `reference` out, cheapest test first. Raises `InputError` if no slowing helps."""
        times, body = trial_times(reference), self.body
        poses, joints = self.tracked(reference, self.joints, times, TRIAL_STEP)
        ends = np.vstack([self.joints, reference.targets(times[-1:])[:, JOINTS]])
        cramped = body and body.contact(ends, reference.gap + _CLEARANCE + PRECISION)
        margin = reference.gap + _CLEARANCE * (not cramped)
        if blocked := blockage(self.chain, body, joints, poses, margin):
            upright, slowly = self.upright(reference)
            if anyway := blockage(self.chain, body, slowly, upright, margin):
                raise anyway
            # The tilt takes room too, so a slower pass may get there.
            at, factor = times[[round(blocked.share * (len(times) - 1))]], np.array([1.3])
            yield Needs(at, factor, factor, "the room that its tilt takes", blocked)
        yield needed_slowing(self.problem, times, joints[1:], poses, budget)
        self._require_room(poses)

    def _require_room(self, poses: Array) -> None:
        for wall in self.problem.walls:
            beyond = wall.beyond(poses[:, POSITION])
            if beyond.max() > WALL_OVERSHOOT:
                raise InputError(
                    f"the path crosses the wall through {tuple(wall.point)} by "
                    f"{1e3 * beyond.max():.1f} mm at {where(poses[beyond.argmax()])}: move the "
                    "goal, or that entry of `walls`"
                )


def _stream_speed(cell: Cell) -> float:
    """Return a speed at which stops are likely to keep the stop limits, on a path not yet known."""
    time, distance = cell.limits
    return min(0.5 * ((time - cell.reaction) / 0.75) ** 2, distance / (0.4 + cell.reaction))


# Makes a transport's path, from where it first starts. It may be slow: the solver thread calls it.
LayOut = Callable[[TransportPlanner], Path]
