"""The worst stop along each of a tree's transports, and the separation distance that follows."""

from __future__ import annotations

import math
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from bt_estop.behaviours.rehearsal import Rehearsal
from bt_estop.execution.deciding.solver_thread import BACKUP_EVERY
from bt_estop.hazards.proximity import separation_distance
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import DETOUR_DISTANCE, DETOUR_TIME
from bt_estop.planning.survey import Probe, Survey
from bt_estop.quantities import TICK, Array

_SHARE = 60  # stops for one process at a time
# A run's stops come from the same search but are not the same to the digit, as they start on other
# ticks. These factors on the time, the distance and the slosh cover that.
_ALLOWANCE = (1.06, 1.15, 1.03)


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on a stop from each point of one transport, counted from the hazard's firing.

    Attributes:
        times: The points, in seconds along the transport. The next four have the same shape.
        unsafe: The times from which no safe stop was found. A run would slow down there.
    """

    name: str
    times: Array
    speed: Array
    stop_time: Array
    stop_distance: Array
    slosh_deg: Array
    limit_deg: float | None
    unsafe: list[float]

    @classmethod
    def of(cls, rehearsal: Rehearsal, probes: Sequence[Probe], detour: bool) -> Envelope:
        """Add to each probe the wait for the next queued stop, the allowance and any detour."""
        wait = BACKUP_EVERY * TICK
        table = np.array([(each.duration, each.distance, each.slosh) for each in probes])
        time, distance, slosh = (table * _ALLOWANCE).T
        limit = rehearsal.payload.planned.allowed_slosh
        # The planner keeps to the limit, so the allowance does not reach past it.
        slosh = np.maximum(np.minimum(slosh, limit), table[:, 2])
        speed = np.array([probe.speed for probe in probes])
        return cls(
            rehearsal.name,
            np.array([probe.tick * TICK for probe in probes]),
            speed,
            time + wait + detour * DETOUR_TIME,
            distance + wait * speed + detour * DETOUR_DISTANCE,
            np.degrees(slosh),
            None if math.isinf(limit) else math.degrees(limit),
            [round(probe.tick * TICK, 3) for probe in probes if not probe.safe],
        )

    def separation(self, approach_speed: float, margin: float, delay: float) -> float:
        """The largest separation distance that any point needs, in metres.

        `delay` is the time before the hazard fires, in which the container travels too.
        """
        travel = self.stop_distance + delay * self.speed
        return max(
            separation_distance(time, distance, approach_speed, margin, delay)
            for time, distance in zip(self.stop_time.tolist(), travel.tolist(), strict=True)
        )


def envelopes(rehearsals: Sequence[Rehearsal], detour: bool) -> list[Envelope]:
    """Survey every rehearsal on all cores, with a progress bar on standard error."""
    planner = Method.named("default").backup
    shares = []
    for rehearsal in rehearsals:
        ticks = range(1, len(rehearsal.joints) - 1, BACKUP_EVERY)
        for first in range(0, len(ticks), _SHARE):
            part = ticks[first : first + _SHARE]
            joints = rehearsal.joints[: part[-1] + 2]
            shares.append(
                (
                    rehearsal,
                    Survey(planner, rehearsal.problem, joints, rehearsal.payload.estimated, part),
                )
            )
    probes: dict[Rehearsal, list[Probe]] = {rehearsal: [] for rehearsal in rehearsals}
    workers = min(os.cpu_count() or 1, len(shares))
    with (
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool,
        tqdm(total=sum(len(survey.ticks) for _, survey in shares), unit=" stops") as progress,
    ):
        results = pool.map(Survey.run, [survey for _, survey in shares])
        for (rehearsal, _), found in zip(shares, results, strict=True):
            probes[rehearsal] += found
            progress.update(len(found))
    return [Envelope.of(rehearsal, probes[rehearsal], detour) for rehearsal in rehearsals]
