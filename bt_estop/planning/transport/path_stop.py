"""The stop that every transport has: its own course, with the clock run down to a halt.

It stays on the path, and the container tilts with the acceleration as it does in the transport. The
longer it takes, the more it is like the transport itself, which was checked. So it needs no search,
and stands in wherever the search for the shortest stop finds none that will do.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from bt_estop.arm.tracking import track
from bt_estop.planning.braking import Braking, Start
from bt_estop.planning.problem import Stop, StopProblem
from bt_estop.planning.transport.course import Course
from bt_estop.planning.transport.route import smooth_ramp
from bt_estop.quantities import Array

if TYPE_CHECKING:
    from bt_estop.planning.transport.planner import TransportPlanner

# Seconds. The longest covers as much of the path as a `Lane` holds.
DURATIONS = (0.2, 0.3, 0.42, 0.56, 0.72, 0.9, 1.12, 1.4)
_KNOT_SPACING = 0.01  # s
_CUBE_PER_SPEED = 0.2  # s⁴/m; a shorter stop from that speed would take twice a transport's snap


def durations_from(speed: float) -> list[float]:
    """Those of `DURATIONS` that are worth trying."""
    return [each for each in DURATIONS if each**3 >= _CUBE_PER_SPEED * speed]


def halting(
    planner: TransportPlanner,
    course: Course,
    time: float,
    joints: Array,
    duration: float,
    step: float,
) -> Array | None:
    """Joints every `step` seconds as `course` comes to a halt from `time`; None if out of reach."""

    def targets(times: Array) -> Array:
        return course.targets(times - duration * smooth_ramp((times - time) / duration))

    times = time + step * np.arange(math.ceil(duration / step) + 2)
    poses, reference = planner.poses(targets, times, course.in_joints)
    rows = np.vstack([joints, track(planner.carrier, joints, poses, step, reference)])
    return rows if len(rows) == len(times) else None


def path_stop(
    planner: TransportPlanner,
    course: Course,
    time: float,
    problem: StopProblem,
    start: Start,
    will_do: Callable[[Stop], bool],
) -> Stop | None:
    """The shortest such stop from `start`, which is at `time` on `course`, that `will_do`."""
    stops = (problem.check(start, each) for each in _brakings(planner, course, time, start))
    return next(filter(will_do, stops), None)


def _brakings(
    planner: TransportPlanner, course: Course, time: float, start: Start
) -> Iterator[Braking]:
    """Each is the cubic B-spline through `halting`, and so has piecewise-linear acceleration."""
    step, forecast = _KNOT_SPACING, course.forecast()
    for duration in durations_from(start.lane.speeds[0]):
        rows = halting(planner, forecast, time, start.joints[1], duration, step)
        if rows is None:
            continue
        control = np.vstack([rows, rows[-1], rows[-1]])
        control[1:-1] -= np.diff(control, 2, axis=0) / 6
        bend = start.acceleration * step**2
        control[0] = rows[0] - bend / 6
        control[1] = control[0] + step * start.velocity + bend / 2
        accelerations = np.vstack([bend, np.diff(control, 2, axis=0)]) / step**2
        braking = Braking(step * np.arange(len(accelerations)), accelerations)
        yield braking.fitted(start, *planner.problem.acceleration_box(start, braking))
