"""The worst stop in every case of a tree's transports, and the separation that follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from bt_estop.behaviours.cases import Rehearsal
from bt_estop.execution.moves.cores import on_all_cores
from bt_estop.execution.moves.in_waves import FARTHER, allowed_in_waves
from bt_estop.execution.moves.survey import BEARINGS, Probe, Survey
from bt_estop.hazards.proximity import separation_distance
from bt_estop.liquid.tray import limits_of
from bt_estop.margins import STOP_SPACING
from bt_estop.planning.stop.problem import BEND_DISTANCE, BEND_TIME
from bt_estop.quantities import TICK, Array

# The stops are those that a run makes from the same place in still liquid. This factor on their
# time and distance covers a start a little elsewhere. It comes on top of `in_waves`.
_ELSEWHERE = 1.08
_SURVEYING = 0.08  # s of work for each second of a move
_SLOSH = 1.03


@dataclass(frozen=True)
class Approach:
    """How someone comes near, in the terms of `separation_distance`."""

    speed: float
    margin: float
    delay: float
    intrusion: float = 0.0
    uncertainty: float = 0.0

    def separation(self, stop_time: Array, travel: Array) -> Array:
        """`separation_distance` for each stop. `travel` includes the arm's during the delay."""
        return np.vectorize(separation_distance)(stop_time, travel, *astuple(self))


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on a stop from each point of one case, counted from the hazard's firing.

    Attributes:
        times: The points, in seconds along the transport. The arrays have a row for each.
        travel: How far each part of the body may get, shape (points, parts).
        held: The columns of `travel` that are the container, or a tray and its cups.
        footprint: How far each part reaches at the hazard, shape (points, parts, bearings).
    """

    times: Array
    speed: Array
    stop_time: Array
    stop_distance: Array
    slosh_deg: Array
    worst_slosh_deg: Array
    stray: Array
    travel: Array
    held: range
    footprint: Array
    limit_deg: float | None

    @classmethod
    def of(cls, rehearsal: Rehearsal, probes: Sequence[Probe], bends: bool) -> Envelope:
        """Add to each probe the wait for the next queued stop, a bend, and the allowances."""

        def column(name: str) -> Array:
            return np.array([getattr(probe, name) for probe in probes])

        def slosh(name: str) -> Array:
            """The planner keeps to the limit, so the allowance does not reach past it."""
            values = column(name)
            most = limit if stirred and limits else np.minimum(_SLOSH * values, limit)
            return np.degrees(np.maximum(values, most))

        cell, liquid = rehearsal.payload.cell, rehearsal.problem.liquid
        assert cell is not None
        limits = [most for _, most in limits_of(rehearsal.payload.container) if math.isfinite(most)]
        stirred, limit = rehearsal.stirred and bool(liquid.gauges), max(limits, default=math.inf)
        time, distance, speed = column("duration"), column("distance"), column("speed")
        figures, farther = np.array([time, distance]), _ELSEWHERE
        extra = np.zeros(len(probes))  # metres that waves may add to any part's travel
        if stirred:
            # A stop that lasts longer also meets the speed that the path is gathering.
            soon = np.maximum(speed, np.interp(column("tick") + 200, column("tick"), speed))
            stops, period = zip(time, distance, soon, strict=True), rehearsal.problem.period
            figures = np.transpose([allowed_in_waves(*each, period) for each in stops])
            farther, extra = _ELSEWHERE * FARTHER, _ELSEWHERE * (figures[1] - distance)
        wait, figures = _wait(rehearsal) * TICK, _ELSEWHERE * figures
        time, distance = figures[0] + wait + bends * BEND_TIME, figures[1]
        distance += wait * speed + bends * BEND_DISTANCE
        if rehearsal.sampled:  # a few cases cannot speak for a region as well as a limit does
            pairs = zip((time, distance), cell.limits, strict=True)
            time, distance = (it if math.isinf(most) else 0 * it + most for it, most in pairs)
        return cls(
            column("tick") * TICK,
            speed,
            np.minimum(time, cell.limits[0]),  # a run queues no stop that would break a limit
            np.minimum(distance, cell.limits[1]),
            slosh("slosh"),
            slosh("worst_slosh"),
            np.maximum(column("stray"), rehearsal.problem.stray),
            farther * column("travel") + (extra + 2 * BEND_DISTANCE)[:, None],
            cell.body.held,
            column("footprint"),
            None if math.isinf(limit) else math.degrees(limit),
        )

    def separation(self, approach: Approach) -> float:
        """The largest separation from the container's body that any point needs, in metres."""
        # As it tilts or turns, a rim or a tray's corner may go farther than the centre.
        farthest = np.column_stack([self.stop_distance, self.travel[:, self.held]]).max(axis=1)
        travel = farthest + approach.delay * self.speed
        return float(approach.separation(self.stop_time, travel).max())

    def arm_separation(self, approach: Approach) -> Array:
        """The same from each part of the body at each point, shape (points, parts)."""
        # A part goes about twice as fast at the hazard as it does over its stop, or less.
        unseen = approach.delay * 3 * self.travel / self.stop_time[:, None]
        return approach.separation(self.stop_time[:, None], self.travel + unseen)

    def floor(self, approach: Approach | None) -> Array:
        """How far along each of `BEARINGS` a person must be seen; without one, the body reaches."""
        added = self.travel if approach is None else self.arm_separation(approach)
        return (self.footprint + added[:, :, None]).max(axis=(0, 1))


def outline(reach: Array) -> Array:
    """The corners of the convex area that reaches so far along each of `BEARINGS`."""
    sides = np.stack([BEARINGS, np.roll(BEARINGS, -1, axis=0)], axis=1)
    return np.linalg.solve(sides, np.column_stack([reach, np.roll(reach, -1)])[..., None])[..., 0]


def area(corners: Array) -> float:
    """Square metres inside an `outline`."""
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def envelopes(cases: Sequence[Rehearsal], bends: bool) -> dict[Rehearsal, Envelope]:
    """Survey each case. `bends` says whether a hazard may give a direction, and so bend a stop."""
    surveys = [Survey(case.move, case.payload.estimated, _wait(case)) for case in cases]
    seconds = _SURVEYING * sum(case.duration for case in cases)
    found = on_all_cores(Survey.run, surveys, seconds, "Measuring the stops")
    return {case: Envelope.of(case, it, bends) for case, it in zip(cases, found, strict=True)}


def _wait(case: Rehearsal) -> int:
    """Ticks from a hazard's firing until its stop begins, at most."""
    assert case.payload.cell is not None
    return STOP_SPACING + math.ceil(case.payload.cell.delay / TICK - 1e-9)
