"""The worst stop in every case of a tree's transports, and the separation that follows."""

from __future__ import annotations

import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from bt_estop.behaviours.rehearsal import Rehearsal
from bt_estop.execution.deciding.solver_thread import BACKUP_EVERY
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import BEND_DISTANCE, BEND_TIME
from bt_estop.planning.survey import BEARINGS, Probe, Survey
from bt_estop.quantities import TICK, Array

_STRIDE = 40  # ticks between the stops that are planned
_WAIT = BACKUP_EVERY + 5  # ticks from a hazard's firing until its stop begins, at most
_WORTH_SHARING = 600  # stops, for which it pays to start other processes
# A run's stops come from the same search but are not the same to the digit, as they start on other
# ticks, from other postures, and with the liquid stirred. These factors cover that, for liquid that
# was still and for liquid that a stop may have left ringing.
_TIME = {False: 1.1, True: 1.2}
_DISTANCE = {False: 1.12, True: 1.2}
_SLOSH = 1.03


@dataclass(frozen=True)
class Approach:
    """How someone comes near: at `speed`, unseen for `delay` seconds, and to stay `margin` away."""

    speed: float
    margin: float
    delay: float


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on a stop from each point of one case, counted from the hazard's firing.

    Attributes:
        times: The points, in seconds along the transport. The arrays have a row for each.
        travel: How far each part of the body may get, shape (points, parts).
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
    footprint: Array
    limit_deg: float | None
    unsafe: list[float]

    @classmethod
    def of(cls, rehearsal: Rehearsal, probes: Sequence[Probe]) -> Envelope:
        """Add to each probe the wait for the next queued stop, a bend, and the allowances."""

        def column(name: str) -> Array:
            return np.array([getattr(probe, name) for probe in probes])

        def held(values: Array, limit: float, factor: float) -> Array:
            """The planner keeps to `limit`, so the allowance does not reach past it."""
            return np.maximum(np.minimum(factor * values, limit), values)

        cell, ringing, wait = rehearsal.payload.cell, rehearsal.ringing, _WAIT * TICK
        assert cell is not None
        limit = rehearsal.payload.planned.allowed_slosh
        time = _TIME[ringing] * column("duration") + wait + BEND_TIME
        distance = _DISTANCE[ringing] * column("distance") + wait * column("speed") + BEND_DISTANCE
        stirred = math.inf if ringing else _SLOSH
        return cls(
            column("tick") * TICK,
            column("speed"),
            np.minimum(time, cell.limits[0]),  # a run queues no stop that would break a limit
            np.minimum(distance, cell.limits[1]),
            np.degrees(held(column("slosh") + 1e-12, limit, stirred)),
            np.degrees(held(column("worst_slosh") + 1e-12, limit, stirred)),
            np.maximum(column("stray"), rehearsal.problem.stray),
            _DISTANCE[ringing] * column("travel") + 2 * BEND_DISTANCE,
            column("footprint"),
            None if math.isinf(limit) else math.degrees(limit),
            [round(probe.tick * TICK, 3) for probe in probes if not probe.safe],
        )

    def separation(self, approach: Approach) -> float:
        """The largest separation from the container that any point needs, in metres."""
        travel = self.stop_distance + approach.delay * self.speed
        return float((self._walked(approach) + travel).max())

    def arm_separation(self, approach: Approach) -> Array:
        """The same from each part of the body at each point, shape (points, parts)."""
        # A part goes about twice as fast at the hazard as it does over its stop, or less.
        unseen = approach.delay * 3 * self.travel / self.stop_time[:, None]
        return self._walked(approach)[:, None] + self.travel + unseen

    def floor(self, approach: Approach | None) -> Array:
        """How far along each of `BEARINGS` a person must be seen; without one, the body reaches."""
        added = self.travel if approach is None else self.arm_separation(approach)
        return (self.footprint + added[:, :, None]).max(axis=(0, 1))

    def _walked(self, approach: Approach) -> Array:
        return approach.speed * (approach.delay + self.stop_time) + approach.margin


def outline(reach: Array) -> Array:
    """The corners of the convex area that reaches so far along each of `BEARINGS`."""
    sides = np.stack([BEARINGS, np.roll(BEARINGS, -1, axis=0)], axis=1)
    return np.linalg.solve(sides, np.column_stack([reach, np.roll(reach, -1)])[..., None])[..., 0]


def area(corners: Array) -> float:
    """Square metres inside an `outline`."""
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def survey(rehearsal: Rehearsal) -> Survey:
    """The stops to plan for one case."""
    payload, joints = rehearsal.payload, rehearsal.joints
    ticks = range(1, len(joints) - 1, _STRIDE)
    return Survey(
        Method.named("default").backup, rehearsal.problem, payload.body, joints, payload.estimated,
        ticks, _WAIT,
    )  # fmt: skip


def envelopes(rehearsals: Sequence[Rehearsal]) -> dict[Rehearsal, Envelope]:
    """Survey every case, on all cores if there are many, with a progress bar on standard error."""
    surveys, found = list(map(survey, rehearsals)), {}
    with tqdm(total=sum(len(each.ticks) for each in surveys), unit=" stops") as progress:
        for rehearsal, probes in zip(rehearsals, _run(surveys), strict=True):
            found[rehearsal] = Envelope.of(rehearsal, probes)
            progress.update(len(probes))
    return found


def _run(surveys: Sequence[Survey]) -> Iterator[list[Probe]]:
    workers = min(os.cpu_count() or 1, len(surveys))
    if workers < 2 or sum(len(each.ticks) for each in surveys) < _WORTH_SHARING:
        yield from map(Survey.run, surveys)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(Survey.run, surveys)
