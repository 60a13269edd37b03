"""Tries a transport's stops before it sets off, wherever the cell may object to them."""

from __future__ import annotations

import numpy as np

from bt_estop.arm.distance import PRECISION
from bt_estop.errors import InputError
from bt_estop.planning.cell import STOP_LIMITS, Cell
from bt_estop.planning.minimum_time import MinimumTime
from bt_estop.planning.problem import Stop, StopProblem
from bt_estop.planning.survey import stops_along
from bt_estop.planning.transport.trial import Needs, where
from bt_estop.quantities import TICK, Array

_STRIDE, _MOST_STOPS = 60, 50  # ticks between the stops that are tried, unless that makes too many
_SWING = 0.015  # rad of every joint, about as far as a stop takes the body off the path
_LONGEST = 600  # ticks of path that a stop may reach along
_CLEARANCES = (0.006, 0.003, 0.001)  # m
# A run's stops start on other ticks, so these keep some of each limit in hand, and more if the
# liquid is stirred.
_USABLE = {False: np.array([0.92, 0.9]), True: np.array([0.75, 0.75])}
# A stop's time and distance grow about as these powers of the speed.
_GROWTH = np.array([0.6, 1.4])
_BOLDEST = 4.0  # factor
_WAIT = 0.02  # s for the next queued stop
_REMEMBERED = 500


def vet(problem: StopProblem, cell: Cell, stirred: bool, joints: Array) -> Needs:
    """Where the transport with `joints` on each tick must be slower for the sake of its stops."""
    setting = repr(
        (cell.outline, cell.surface_depth, problem.slosh_share, stirred and cell.limited)
    )
    key = setting, len(joints), (joints[::200].round(2) + 0.0).tobytes()
    if key not in cell.vetted:
        if len(cell.vetted) >= _REMEMBERED:
            cell.vetted.clear()
        cell.vetted[key] = _needs(problem, cell, _USABLE[stirred], joints)
    return cell.vetted[key]


def _needs(problem: StopProblem, cell: Cell, usable: Array, joints: Array) -> Needs:
    stride = max(_STRIDE, len(joints) // _MOST_STOPS)
    ticks = np.arange(stride // 2, len(joints) - 1, stride)
    if not cell.limited:
        near = cell.body.near(joints, PRECISION, _SWING)
        ticks = ticks[
            np.searchsorted(near, ticks + _LONGEST) > np.searchsorted(near, ticks - stride)
        ]
    needs, worst = np.zeros(len(ticks)), ("", "")
    found = stops_along(MinimumTime(), problem, cell.body, joints, ticks.tolist())
    for index, (tick, _, stop) in enumerate(found):
        path = joints[tick : tick + len(stop.joints)]
        needs[index], limit, fault = max(_faults(problem, cell, usable, stop, path))
        if needs[index] >= needs.max():
            worst = limit, f"a stop near {where(problem.carrier.poses(path[:1])[0])} {fault}"
    needs, (limit, fault) = np.minimum(needs, _BOLDEST), worst
    return Needs(
        ticks * TICK, needs, np.cbrt(needs), limit, InputError(f"at any useful speed, {fault}")
    )


def _faults(
    problem: StopProblem, cell: Cell, usable: Array, stop: Stop, path: Array
) -> list[tuple[float, str, str]]:
    """For each thing that may be wrong: a factor to slow by, its name, and the fault."""
    if not stop.tame:
        return [(1.25, "a safe stop", f"is not both safe and tame{problem.liquid.proviso}")]
    taken = cell.taken(stop, _WAIT)
    factors = (taken / (usable * cell.limits)) ** (1 / _GROWTH)
    faults = [
        (float(factor), name, f"exceeds {name} of {limit:g} {unit}")
        for factor, name, limit, unit in zip(factors, STOP_LIMITS, cell.limits, "sm", strict=True)
    ]
    # It may come nearer to things than the path does, by half.
    gap = next((gap for gap in _CLEARANCES if not cell.body.contact(path, gap)), 0.0)
    if contact := cell.body.contact(stop.joints, max(gap / 2, PRECISION)):
        faults.append((1.3, "room to stop", f"brings {contact[1]}"))
    return faults
