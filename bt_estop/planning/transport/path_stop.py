"""A stop that needs no search: the transport's own reference, with the clock run down to a halt.

It stays on the path, and the container tilts with the acceleration as it does in the transport, so
on a vertical line it does not tilt at all. It stands in wherever the search for the shortest stop,
which knows no obstacles, finds none that will do.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bt_estop.arm.tracking import track
from bt_estop.planning.stop.braking import Braking, Start
from bt_estop.planning.stop.problem import Stop, StopProblem
from bt_estop.planning.transport.reference import Reference
from bt_estop.planning.transport.route import smooth_ramp
from bt_estop.planning.transport.tracker import Tracker
from bt_estop.quantities import Array

# Seconds. The longest covers as much of the path as a `Corridor` holds.
_DURATIONS = (0.2, 0.3, 0.42, 0.56, 0.72, 0.9, 1.12, 1.4)
_KNOT_SPACING = 0.01  # s
_CUBE_PER_SPEED = 0.2  # s⁴/m; a shorter stop from that speed would take twice a transport's snap


def path_stops(
    planner: Tracker, reference: Reference, time: float, problem: StopProblem, start: Start
) -> Iterator[Stop]:
    """Such stops from `start`, which is at `time` on `reference`, shortest first."""
    forecast = reference.forecast()
    for duration in _DURATIONS:
        if duration**3 < _CUBE_PER_SPEED * start.corridor.speeds[0]:
            continue
        rows = _halting(planner, forecast, time, start.joints[1], duration)
        if rows is not None:
            yield problem.adopt(start, _through(rows, start))


def _halting(
    planner: Tracker, reference: Reference, time: float, joints: Array, duration: float
) -> Array | None:
    """Joints at each knot as `reference` comes to a halt from `time`; None if out of reach."""

    def targets(times: Array) -> Array:
        return reference.targets(times - duration * smooth_ramp((times - time) / duration))

    times = time + _KNOT_SPACING * np.arange(round(duration / _KNOT_SPACING) + 2)
    poses, postures = planner.poses(targets, times, reference.in_joints)
    rows = np.vstack([joints, track(planner.chain, joints, poses, _KNOT_SPACING, postures)])
    return rows if len(rows) == len(times) else None


def _through(rows: Array, start: Start) -> Braking:
    """The cubic B-spline from `start` through `rows`, whose acceleration is piecewise linear."""
    control, bend = np.vstack([rows, rows[-1], rows[-1]]), start.acceleration * _KNOT_SPACING**2
    control[1:-1] -= np.diff(control, 2, axis=0) / 6
    control[0] = rows[0] - bend / 6
    control[1] = control[0] + _KNOT_SPACING * start.velocity + bend / 2
    accelerations = np.vstack([bend, np.diff(control, 2, axis=0)]) / _KNOT_SPACING**2
    accelerations[-1] = 0.0
    return Braking(_KNOT_SPACING * np.arange(len(accelerations)), accelerations)
