"""Tries a transport's stops before it sets off, wherever the cell may object to them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bt_estop.arm.geometry import POSITION
from bt_estop.errors import InputError
from bt_estop.planning.cell import STOP_LIMITS, Cell
from bt_estop.planning.minimum_time import MinimumTime
from bt_estop.planning.problem import Stop
from bt_estop.planning.survey import stops_along
from bt_estop.planning.transport.course import RouteCourse
from bt_estop.planning.transport.path_stop import durations_from, halting
from bt_estop.planning.transport.trial import TRIAL_STEP, Blocked, Needs, where
from bt_estop.quantities import TICK, Array

if TYPE_CHECKING:
    from bt_estop.planning.transport.planner import TransportPlanner

_STRIDE, _MOST_STOPS = 60, 50  # ticks between the stops that are tried, unless that makes too many
_NEAR = 0.03  # m, about as far as a stop's tilt takes the body off the path
_LONGEST = 0.75  # s of a stop along the path that is counted on; a run can fall back on longer ones
_LOOK, _CLEARANCE = 0.02, 1e-4  # s between the rows of such a stop, and m kept for those between
# A run's stops start on other ticks, so these keep some of each limit in hand, and more if the
# liquid is stirred.
_USABLE = {False: np.array([0.92, 0.9]), True: np.array([0.75, 0.75])}
# A stop's time and distance grow about as these powers of the speed.
_GROWTH = np.array([0.6, 1.4])
_BOLDEST = 4.0  # factor
_WAIT = 0.02  # s for the next queued stop
_REMEMBERED = 500


def vet(
    planner: TransportPlanner, course: RouteCourse, times: Array, joints: Array
) -> Iterator[Needs]:
    """Where `course`, which has `joints` at `times`, must be slower for the sake of its stops."""
    if not (cell := planner.cell):
        return
    yield _room_to_stop(planner, cell, course, times, joints)
    if cell.limited:
        setting = cell.outline, cell.surface_depth, planner.problem.slosh_share, planner.stirred
        key = repr(setting), len(joints), (joints[::50].round(2) + 0.0).tobytes()
        if key not in cell.vetted:
            if len(cell.vetted) >= _REMEMBERED:
                cell.vetted.clear()
            cell.vetted[key] = _stop_limits(planner, cell, course)
        yield cell.vetted[key]


def _room_to_stop(
    planner: TransportPlanner, cell: Cell, course: RouteCourse, times: Array, joints: Array
) -> Needs:
    """Near an obstacle or a wall, a stop along the path must be clear of it."""
    carrier, walls = planner.carrier, planner.problem.walls
    poses, stride = carrier.poses(joints), round(_STRIDE * TICK / TRIAL_STEP)
    near = np.zeros(len(joints), bool)
    near[cell.body.near(joints, _NEAR)] = True
    for wall in walls:
        near |= wall.beyond(poses[:, POSITION]) > -_NEAR
    cramped = cell.body.contact(joints[:1], course.gap + _CLEARANCE)
    margin = course.gap + _CLEARANCE * (not cramped)

    def clear(row: int, duration: float) -> bool:
        rows = halting(planner, course, times[row], joints[row], duration, _LOOK)
        if rows is None or cell.body.contact(rows, margin):
            return False
        return all(wall.beyond(carrier.poses(rows)[:, POSITION]).max() < 2e-4 for wall in walls)

    speeds = np.linalg.norm(np.diff(poses[:, POSITION], axis=0), axis=1) / TRIAL_STEP
    blocked = []
    for row in range(stride // 2, len(speeds), stride):
        if near[row : row + round(_LONGEST / 2 / TRIAL_STEP)].any():
            durations = durations_from(speeds[row])
            tried = [each for each in durations if each <= _LONGEST] or durations[:1]
            blocked += [] if any(clear(row, each) for each in reversed(tried)) else [row]
    factors, row = np.full(len(blocked), 1.3), [*blocked, 0][0]
    message = f"at any useful speed, a stop near {where(poses[row])} has no room"
    refusal = Blocked(message, row / len(joints), collides=True)
    return Needs(times[blocked], factors, np.cbrt(factors), "room to stop", refusal)


def _stop_limits(planner: TransportPlanner, cell: Cell, course: RouteCourse) -> Needs:
    joints = planner.joints_along(course)
    stride = max(_STRIDE, len(joints) // _MOST_STOPS)
    ticks = np.arange(stride // 2, len(joints) - 1, stride)
    needs, worst = np.zeros(len(ticks)), ("", "")
    found = stops_along(MinimumTime(), planner, course, joints, ticks.tolist())
    for index, (tick, _, stop) in enumerate(found):
        needs[index], limit, fault = max(_faults(planner, cell, stop, course.gap))
        if needs[index] >= needs.max():
            pose = planner.carrier.poses(joints[tick : tick + 1])[0]
            worst = limit, f"a stop near {where(pose)} {fault}"
    needs, (limit, fault) = np.minimum(needs, _BOLDEST), worst
    return Needs(
        ticks * TICK, needs, np.cbrt(needs), limit, InputError(f"at any useful speed, {fault}")
    )


def _faults(
    planner: TransportPlanner, cell: Cell, stop: Stop, gap: float
) -> list[tuple[float, str, str]]:
    """For each thing that may be wrong: a factor to slow by, its name, and the fault."""
    if not stop.tame or cell.body.contact(stop.joints, gap):
        proviso = planner.problem.liquid.proviso
        return [(1.25, "a safe stop", f"is not safe, tame and clear{proviso}")]
    factors = (cell.taken(stop, _WAIT) / (_USABLE[planner.stirred] * cell.limits)) ** (1 / _GROWTH)
    return [
        (float(factor), name, f"exceeds {name} of {limit:g} {unit}")
        for factor, name, limit, unit in zip(factors, STOP_LIMITS, cell.limits, "sm", strict=True)
    ]
