"""Compiled loops that measure everything a stop is bounded by, and how it reacts to a change.

Each bounded quantity is a *channel*, a 3-vector per row. In order: seating, the slosh gauges, the
lean of the force at the surface, displacement, planes, joint positions, joint speeds, and the four
Cartesian rates where they bind. A channel with a sign of 0 is bounded in length, and any other in
sign × its first component.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.carrier import fill_rates
from bt_estop.compiled import compiled, cross, dot, load, scaled, shifted, store
from bt_estop.liquid.model import SHORT_SERIES
from bt_estop.liquid.response import respond, ring_down
from bt_estop.quantities import MIN_SEATING, TICK, Array

SPEED_SHARE = 0.98  # of a joint's allowed speed that a stop aims to stay under

# Pendulums, waves, whether they turn, the planes' normals, and joint limits: rows low, high,
# speed, then the four of the taper.
Tables = tuple[Array, Array, bool, Array, Array]


@compiled
def _allowed(limits: Array, joint: int, room: float) -> float:
    tapered = math.sqrt(limits[4, joint] * max(room, 0.0)) - limits[3, joint]
    return SPEED_SHARE * min(max(tapered, 1e-3), limits[2, joint])


@compiled
def measure(
    times: Array,
    joints: Array,
    poses: Array,
    tables: Tables,
    swings: Array,
    slopes: Array,
    values: Array,
    ringing: Array,
) -> None:
    """Fill `values`, shape (rows − 2, channels, 3), and `ringing`. Overwrites the state."""
    pendulums, waves, turns, normals, limits = tables
    respond(times, poses, pendulums, waves, turns, SHORT_SERIES, swings, slopes, values)
    ring_down(poses, pendulums, waves, turns, swings, slopes, ringing)
    first_plane, size = 3 + len(pendulums) + 2 * len(waves), joints.shape[1]
    first_joint = first_plane + len(normals)
    for row in range(1, len(times) - 1):
        seating, east, north = load(values, row - 1, 0)
        lean = scaled((east, north, 0.0), 1.0 / max(seating, MIN_SEATING))
        store(values, row - 1, first_plane - 2, lean)
        store(
            values, row - 1, first_plane - 1, shifted(load(poses, row, 0), load(poses, 1, 0), -1.0)
        )
        for plane in range(len(normals)):
            normal = (normals[plane, 0], normals[plane, 1], normals[plane, 2])
            values[row - 1, first_plane + plane, 0] = dot(normal, load(poses, row, 0))
        per_second = 1.0 / (times[row + 1] - times[row])
        for joint in range(size):
            place, low, high = joints[row + 1, joint], limits[0, joint], limits[1, joint]
            speed = (place - joints[row, joint]) * per_second
            upward = speed - _allowed(limits, joint, limits[6, joint] - place)
            downward = -speed - _allowed(limits, joint, place - limits[5, joint])
            values[row - 1, first_joint + joint, 0] = max(place - high, low - place)
            values[row - 1, first_joint + size + joint, 0] = max(upward, downward)
    if values.shape[1] > first_joint + 2 * size:
        fill_rates(times, poses, values, first_joint + 2 * size)


@compiled
def differentiate(
    times: Array,
    joints: Array,
    poses: Array,
    jacobians: Array,
    shapes: Array,
    scales: Array,
    tables: Tables,
    swings: Array,
    slopes: Array,
    values: Array,
    ringing: Array,
    value_slopes: Array,
    ringing_slopes: Array,
) -> None:
    """Slopes of `values` and `ringing` as each joint moves by each column of `shapes`.

    Variable knot · joints + joint moves that joint by shapes[:, knot] · scales[joint].
    """
    nudge, size = 1e-6, joints.shape[1]
    moved_joints, moved_poses = joints.copy(), poses.copy()
    for joint in range(size):
        for knot in range(shapes.shape[1]):
            for row in range(len(times)):
                change = nudge * shapes[row, knot] * scales[joint]
                moved_joints[row, joint] = joints[row, joint] + change
                position = shifted(load(poses, row, 0), load(jacobians, row, joint), change)
                store(moved_poses, row, 0, position)
                for axis in range(1, 4):
                    unit = load(poses, row, axis)
                    turn = cross(load(jacobians, row, size + joint), unit)
                    store(moved_poses, row, axis, shifted(unit, turn, change))
            moved, rung = value_slopes[knot * size + joint], ringing_slopes[knot * size + joint]
            measure(
                times, moved_joints, moved_poses, tables, swings.copy(), slopes.copy(), moved, rung
            )
            _difference(moved.ravel(), values.ravel(), nudge)
            _difference(rung.ravel(), ringing.ravel(), nudge)
        for row in range(len(times)):
            moved_joints[row, joint] = joints[row, joint]


@compiled
def _difference(moved: Array, base: Array, nudge: float) -> None:
    factor = 1.0 / nudge
    for index in range(len(base)):
        moved[index] = (moved[index] - base[index]) * factor


@compiled
def _size(values: Array, row: int, channel: int, sign: float) -> float:
    vector = load(values, row, channel)
    return math.sqrt(dot(vector, vector)) if sign == 0 else sign * vector[0]


@compiled
def sizes(values: Array, signs: Array) -> Array:
    """The bounded size of every channel on every row, shape (rows, channels)."""
    out = np.empty(values.shape[:2])
    for row in range(len(values)):
        for channel in range(len(signs)):
            out[row, channel] = _size(values, row, channel, signs[channel])
    return out


@compiled
def resample(fine: Array, signs: Array, times: Array, coarse: Array, hidden: Array) -> None:
    """Interpolate per-tick values at `times`, and note how far peaks between them stick out."""
    last = len(fine) - 1
    for row in range(len(times)):
        tick = min(int(times[row] / TICK), last - 1)
        part = min(times[row] / TICK - tick, 1.0)
        for channel in range(len(signs)):
            before = load(fine, tick, channel)
            change = shifted(load(fine, tick + 1, channel), before, -1.0)
            store(coarse, row, channel, shifted(before, change, part))
    for row in range(len(times) - 1):
        for channel in range(len(signs)):
            sign = signs[channel]
            ends = max(_size(coarse, row, channel, sign), _size(coarse, row + 1, channel, sign))
            peak = ends
            for tick in range(
                int(times[row] / TICK) + 1, min(int(times[row + 1] / TICK), last) + 1
            ):
                peak = max(peak, _size(fine, tick, channel, sign))
            hidden[row, channel] = max(hidden[row, channel], peak - ends)
            hidden[row + 1, channel] = peak - ends
