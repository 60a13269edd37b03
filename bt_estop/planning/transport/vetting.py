"""Tries a transport's stops before it sets off, wherever there may be none that will do.

In free space, with room in the joints, the usual tolerance and no tray, the slosh that
a transport keeps in hand is enough for a stop: benchmarks/availability.py shows that. Anywhere else
the stops are planned beforehand as a run would plan them, and it is slowed until they exist.
"""

from __future__ import annotations

import math
from dataclasses import astuple

import numpy as np

from bt_estop.arm.geometry import POSITION
from bt_estop.errors import InputError
from bt_estop.liquid.tolerance import USUAL
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.stop.problem import Stop, StopProblem
from bt_estop.planning.transport.postures import TILT, discomfort
from bt_estop.planning.transport.reference import RouteReference
from bt_estop.planning.transport.survey import stops_along
from bt_estop.planning.transport.tracker import Tracker
from bt_estop.planning.transport.trial import TRIAL_STEP, Blocked, Needs, where
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import STOP_LIMITS, Cell

_STRIDE, _MOST_STOPS = 60, 50  # ticks between the stops that are tried, unless that makes too many
_REACH = 300  # ticks of path that a stop covers
_NEAR, _SWING = 0.02, 0.006  # m, and rad of every joint: about as far as a stop leaves the path
_AWKWARD = 1.2  # of `discomfort`: a joint within 0.2 rad of its end
_LEAST_LIMIT = math.radians(2.99)  # of slosh, that the benchmark covers
_LONGEST = 0.95  # s; between the ticks that are tried, a run has longer ones to fall back on
_CLEARANCE = 1e-4  # m more than a run asks for
# A run's stops start on other ticks, so these keep some of each limit in hand, and more if the
# liquid is stirred.
_USABLE = {False: np.array([0.92, 0.9]), True: np.array([0.75, 0.75])}
# A stop's time and distance grow about as these powers of the speed.
_GROWTH = np.array([0.6, 1.4])
_BOLDEST = 4.0  # factor
_WAIT = 0.02  # s for the next queued stop
_FASTER_BEFORE = 0.05  # m/s that the container may have had more, just before a stop's start
_REMEMBERED = 500


def stream_speed(cell: Cell) -> float:
    """A speed at which stops are likely to keep the limits, for a path that cannot be tried."""
    time, distance = cell.limits
    return min(0.5 * ((time - cell.reaction) / 0.75) ** 2, distance / (0.4 + cell.reaction))


def vet(planner: Tracker, cell: Cell, reference: RouteReference, trial: Array) -> Needs:
    """Where `reference`, with the joints `trial`, must be slower for the sake of its stops."""
    stirred = planner.stirred and cell.limited
    problem = planner.problem
    setting = cell.setting, problem.liquid.stands.tobytes(), problem.slosh_share, stirred
    key = setting, len(trial), (trial[::50].round(2) + 0.0).tobytes()
    if (needs := cell.vetted.get(key)) is None:
        if len(cell.vetted) >= _REMEMBERED:
            cell.vetted.clear()
        needs = cell.vetted[key] = _needs(planner, cell, reference, _doubtful(problem, cell, trial))
    return needs


def _doubtful(problem: StopProblem, cell: Cell, trial: Array) -> list[int]:
    """The ticks from which to try a stop."""
    liquid, tolerance = problem.liquid, problem.liquid.tolerance or USUAL
    wider = np.greater(astuple(tolerance), astuple(USUAL)).any()
    unusual = wider or liquid.allowed_slosh < _LEAST_LIMIT or problem.stray < StopProblem.stray
    unusual |= bool(len(liquid.stands))
    doubts = (discomfort(problem.chain, trial) > _AWKWARD) | cell.limited | unusual
    doubts[cell.body.near(trial, _SWING, TILT)] = True
    for wall in problem.walls:
        doubts |= wall.beyond(problem.chain.poses(trial)[:, POSITION]) > -_NEAR
    marked, last = np.flatnonzero(doubts) * TRIAL_STEP / TICK, (len(trial) - 8) * TRIAL_STEP / TICK
    ticks = np.arange(_STRIDE // 2, int(last), _STRIDE)
    ticks = ticks[
        np.searchsorted(marked, ticks + _REACH) > np.searchsorted(marked, ticks - _STRIDE)
    ]
    return ticks[:: len(ticks) // _MOST_STOPS + 1].tolist()


def _needs(planner: Tracker, cell: Cell, reference: RouteReference, ticks: list[int]) -> Needs:
    needs, worst = np.zeros(len(ticks)), ("", "")
    joints = planner.joints_along(reference) if ticks else planner.joints[None]
    cramped = cell.body.contact(joints[:1], reference.gap + _CLEARANCE)
    gap = reference.gap + _CLEARANCE * (not cramped)
    for index, (tick, _, stop) in enumerate(
        stops_along(MinimumTime(), planner, reference, joints, ticks, gap, thorough=cell.limited)
    ):
        needs[index], limit, fault = max(_faults(planner, cell, stop, gap))
        if needs[index] >= needs.max():
            pose = planner.chain.poses(joints[tick : tick + 1])[0]
            worst = limit, f"a stop near {where(pose)} {fault}"
    needs, (limit, fault) = np.minimum(needs, _BOLDEST), worst
    # Another posture may have room to stop, but none keeps a limit that no speed does.
    refusal = (InputError if limit in STOP_LIMITS else Blocked)(f"at any useful speed, {fault}")
    return Needs(np.array(ticks) * TICK, needs, np.cbrt(needs), limit, refusal)


def _taken(cell: Cell, stop: Stop) -> Array:
    """Seconds and metres from a hazard to rest."""
    wait, speed = cell.reaction + _WAIT, stop.corridor.speeds[0]
    before = wait * min(speed + _FASTER_BEFORE, 2 * speed)
    return np.array([wait + stop.braking.duration, before + stop.distance])


def _faults(planner: Tracker, cell: Cell, stop: Stop, gap: float) -> list[tuple[float, str, str]]:
    """For each thing that may be wrong: a factor to slow by, its name, and the fault."""
    if not stop.tame:
        return [(1.25, "a safe stop", f"is not both safe and tame{planner.problem.liquid.proviso}")]
    if stop.braking.duration > _LONGEST:
        return [(1.25, "a prompt stop", f"takes over {_LONGEST:g} s")]
    if contact := cell.body.contact(stop.joints, gap):
        return [(1.3, "room to stop", f"brings {contact[1]}")]
    factors = (_taken(cell, stop) / (_USABLE[planner.stirred] * cell.limits)) ** (1 / _GROWTH)
    ticking = f"with {cell.unseen:g} s between the tree's ticks"
    return [
        (float(factor), name, f"exceeds {name} of {limit:g} {unit}, {ticking}")
        for factor, name, limit, unit in zip(factors, STOP_LIMITS, cell.limits, "sm", strict=True)
    ]
