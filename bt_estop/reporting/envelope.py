"""The worst stop in every case of a tree's transports, and the separation that follows."""

from __future__ import annotations

import math
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, dataclass

import numpy as np
from tqdm import tqdm

from bt_estop.arm.geometry import POSITION
from bt_estop.behaviours.cases import Rehearsal
from bt_estop.execution.deciding.scheduler import BACKUP_EVERY
from bt_estop.hazards.proximity import separation_distance
from bt_estop.liquid.tray import limits_of
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.minimum_time import rescue_time
from bt_estop.planning.stop.problem import BEND_DISTANCE, BEND_TIME
from bt_estop.planning.transport.survey import BEARINGS, Probe, Survey
from bt_estop.quantities import TICK, Array

# Ticks between the stops that are planned: as a run does for a transport's fastest cases, and
# wider for the rest, whose stops are shorter.
_STRIDES = (BACKUP_EVERY, 40, 80)
_FASTEST, _SLOW = 2, 0.75  # how many cases count as the fastest, and the share of them that is slow
_WORTH_SHARING = 600  # stops, for which it pays to start other processes
# A run's stops come from the same search, but start on other ticks and from other postures, and
# residual slosh adds more. These factors on time and distance cover that.
_STILL, _STIRRED = (1.08, 1.08), (1.2, 1.26)
# A run's search may also give up on a stop and start from `rescue_time`, which it can lengthen.
_RESCUED = 1.1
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
        unsafe: The times from which no safe stop was found. A run would slow down there.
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
    unsafe: list[float]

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
        (longer, farther), period = _STIRRED if stirred else _STILL, rehearsal.problem.period
        time, distance, speed = column("duration"), column("distance"), column("speed")
        rescued = _RESCUED * np.array([rescue_time(each, period) for each in time])
        # A stop that lasts longer goes on at about half the speed that the path is gathering.
        soon = np.interp(column("tick") + 200, column("tick"), speed)
        extra = 0.55 * np.maximum(rescued - time, 0.0) * np.maximum(speed, soon)
        wait = _wait(rehearsal) * TICK
        time = np.maximum(longer * time, rescued) + wait + bends * BEND_TIME
        distance = np.maximum(farther * distance, distance + extra)
        distance += wait * speed + bends * BEND_DISTANCE
        if rehearsal.sampled:  # a few cases cannot speak for a region as well as a limit does
            figures = zip((time, distance), cell.limits, strict=True)
            time, distance = (it if math.isinf(most) else 0 * it + most for it, most in figures)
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
            [round(probe.tick * TICK, 3) for probe in probes if not probe.safe],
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


def envelopes(
    transports: Sequence[Sequence[Rehearsal]], bends: bool, processes: int
) -> dict[Rehearsal, Envelope]:
    """Survey each transport's cases, with a progress bar on standard error.

    `bends` says whether a hazard may give a direction, and so bend a stop.
    """
    strides: dict[Rehearsal, int] = {}
    for cases in transports:
        speeds = {case: _top_speed(case) for case in cases}
        for rank, case in enumerate(sorted(cases, key=speeds.__getitem__, reverse=True)):
            kind = 2 if speeds[case] < _SLOW * max(speeds.values()) else int(rank >= _FASTEST)
            strides[case] = min(_STRIDES[kind], strides.get(case, _STRIDES[-1]))
    surveys, found = [_survey(case, stride) for case, stride in strides.items()], {}
    with tqdm(total=sum(len(it.ticks) for it in surveys), unit=" stops", disable=None) as progress:
        for case, probes in zip(strides, _run(surveys, processes), strict=True):
            found[case] = Envelope.of(case, probes, bends)
            progress.update(len(probes))
    return found


def _top_speed(case: Rehearsal) -> float:
    positions = case.problem.chain.poses(case.joints[::20])[:, POSITION]
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).max()) / (20 * TICK)


def _wait(case: Rehearsal) -> int:
    """Ticks from a hazard's firing until its stop begins, at most."""
    assert case.payload.cell is not None
    return BACKUP_EVERY + math.ceil(case.payload.cell.delay / TICK - 1e-9)


def _survey(case: Rehearsal, stride: int) -> Survey:
    payload, ticks = case.payload, range(BACKUP_EVERY, len(case.joints) - 1, stride)
    planner = Method.named("default").backup
    return Survey(
        planner, case.planner, case.reference, case.joints, payload.estimated, ticks, _wait(case)
    )


def _run(surveys: Sequence[Survey], processes: int) -> Iterator[list[Probe]]:
    workers = min(processes, len(surveys))
    if workers < 2 or sum(len(each.ticks) for each in surveys) < _WORTH_SHARING:
        yield from map(Survey.run, surveys)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(Survey.run, surveys)
