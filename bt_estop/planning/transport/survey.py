"""Stops from points all along a transport, planned as a run would queue them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bt_estop.arm.body import Stance
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.problem import Effort, Stop, StopPlanner, StopProblem
from bt_estop.planning.transport.path_stop import path_stops
from bt_estop.planning.transport.reference import Reference
from bt_estop.planning.transport.tracker import Tracker
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import Corners, CornerState

_RING_DOWN = 400  # ticks
_SETTING_OFF = 50  # ticks for which a transport all but stands
_TURNS = np.radians(np.arange(0, 360, 5))
BEARINGS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


def stops_along(
    planner: StopPlanner,
    transport: Tracker,
    reference: Reference,
    joints: Array,
    ticks: Iterable[int],
    gap: float,
    thorough: bool = True,
    on_path_too: bool = True,
) -> Iterator[tuple[int, Start, Stop]]:
    """The stop from each of `ticks`, which rise from above 0. `joints` are those along `reference`.

    It is tame and keeps the solids `gap` apart, if such a stop is found. Unless `thorough`, no
    more is tried than a run has time for. `on_path_too` falls back on `path_stops`.
    """
    problem, chain, body = transport.problem, transport.chain, transport.body
    state, reached, guess = problem.liquid.still(chain, joints[0]), 1, None

    def will_do(stop: Stop) -> bool:
        return stop.tame and not (body and body.contact(stop.joints, gap))

    for tick in ticks:
        transport.give_way()
        state, reached = problem.liquid.run(chain, joints[reached - 1 : tick + 1], state)[0], tick
        rows = joints[tick - 1 : tick + 2]
        start = Start(rows, state, transport.corridor(reference, tick * TICK, rows))
        moving = guess or tick > _SETTING_OFF
        stop = planner.plan(
            problem.rough, start, guess, Effort.PERSISTENT if moving else Effort.QUICK
        )
        if thorough and not stop.tame:  # a run comes in smaller steps, with better guesses
            stop = planner.plan(problem, start, stop.braking, Effort.THOROUGH)
        guess = (guess or stop.braking).next_guess(stop.braking)
        if on_path_too and not will_do(stop):
            others = path_stops(transport, reference, tick * TICK, problem, start)
            stop = next(filter(will_do, others), stop)
        yield tick, start, stop


@dataclass(frozen=True, eq=False)
class Probe:
    """The stop from one tick of a transport.

    Attributes:
        slosh: An angle, by the richer model; `worst_slosh` is that over the tolerances.
        safe: Whether it is also tame, as a run requires, and touches nothing.
        travel: How far it takes each part of the body, from where that was at the hazard.
        footprint: How far each part then reaches along each of `BEARINGS`, shape (parts, bearings).
    """

    tick: int
    speed: float
    duration: float
    distance: float
    slosh: float
    safe: bool
    stray: float
    worst_slosh: float
    travel: Array
    footprint: Array


def slosh_of(models: Corners, problem: StopProblem, stop: Stop, state: CornerState) -> Array:
    """The nominal and the worst angle of a stop and its ring-down, from `state` at its start."""
    held = np.pad(stop.joints, ((0, _RING_DOWN), (0, 0)), mode="edge")
    response = models.run(problem.chain, held, state)[1]
    cups = models.stated(problem.chain.poses(held[1:-1]), response)
    peaks = [(it.angle.max(), models.worst(response, cup).max()) for cup, it in enumerate(cups)]
    # On a tray, a bare pendulum stands for an empty cup.
    dry = [len(models.stands) and not len(it.waves) for it in models.models[:: models.per_cup]]
    return np.max(peaks * ~np.array(dry, bool)[:, None], axis=0)


@dataclass(frozen=True, eq=False)
class Survey:
    """The work for one transport, which can be sent to another process.

    Attributes:
        joints: The whole transport, from rest.
        judged_by: Models with more modes than the planner's.
        ticks: Where to stop from, evenly spaced and above 0.
        wait: Ticks from a hazard until its stop begins.
    """

    planner: StopPlanner
    transport: Tracker
    reference: Reference
    joints: Array
    judged_by: Corners
    ticks: range
    wait: int

    def run(self) -> list[Probe]:
        """Plan and judge each stop."""
        models, problem, body = self.judged_by, self.transport.problem, self.transport.body
        assert body is not None
        chain, probes = problem.chain, []
        state, reached = models.still(chain, self.joints[0]), 1
        stops = stops_along(
            self.planner,
            self.transport,
            self.reference,
            self.joints,
            self.ticks,
            self.reference.gap,
        )
        for tick, start, stop in stops:
            state = models.run(chain, self.joints[reached - 1 : tick + 1], state)[0]
            reached, before = tick, self.joints[max(tick - self.wait, 0)]
            slosh, worst = slosh_of(models, problem, stop, state).tolist()
            figures = float(start.corridor.speeds[0]), stop.braking.duration, stop.distance, slosh
            safe = stop.tame and not body.contact(stop.joints, self.reference.gap)
            travel = Stance(body, before, [stop.joints]).travel
            footprint = body.reach(before, BEARINGS)
            probes.append(Probe(tick, *figures, safe, stop.stray, worst, travel, footprint))
        return probes
