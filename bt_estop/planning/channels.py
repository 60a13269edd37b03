"""Compiled loops that measure the motion that a stop is bounded by.

Each bounded quantity is a *channel*, a 3-vector per row. A channel of the motion depends on its
own row and the two beside it, and on nothing else: `slopes` differentiates any such channel by
itself, provided that it has no kink at rest. The liquid's gauges follow the motion's channels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.arm.carrier import fill_rates
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST, Z_AXIS
from bt_estop.compiled import (
    Vector,
    compiled,
    curvature_at,
    dot,
    load,
    scaled,
    shifted,
    slope_after,
    store,
)
from bt_estop.quantities import GRAVITY, MIN_SEATING, TICK, Array

SPEED_SHARE = 0.98  # of a joint's allowed speed that a stop aims to stay under

# The first channels. Then come the planes, the joints' positions, their speeds up and down, and the
# four Cartesian rates where those bind.
SEATING, UNLOADING, LEAN, STRAY, SPEED, ELBOW_SPEED, WRIST_SPEED, DISPLACEMENT, PLANES = range(9)
# What is bounded: a channel's first component, its length, or `gauge_lengths`.
FIRST, LENGTH, GAUGE = range(3)


class Tables(NamedTuple):
    """The planes' normals, shape (planes, 3), and `Limits` with its taper spelled out."""

    normals: Array
    low: Array
    high: Array
    speed: Array
    taper_offset: Array
    taper_gain: Array
    taper_low: Array
    taper_high: Array


@compiled
def _allowed(tables: Tables, joint: int, room: float) -> float:
    tapered = math.sqrt(tables.taper_gain[joint] * max(room, 0.0)) - tables.taper_offset[joint]
    return SPEED_SHARE * min(max(tapered, 1e-3), tables.speed[joint])


@compiled
def _off_segment(path: Array, index: int, point: Vector) -> Vector:
    first = (path[index, 0], path[index, 1], path[index, 2])
    along = shifted((path[index + 1, 0], path[index + 1, 1], path[index + 1, 2]), first, -1.0)
    offset = shifted(point, first, -1.0)
    share = dot(offset, along) / (dot(along, along) + 1e-18)
    return shifted(offset, along, -min(max(share, 0.0), 1.0))


@compiled
def off_path(path: Array, index: int, point: Vector) -> tuple[Vector, int]:
    """From `path` to `point`, and the nearest segment.

    The search goes on from the segment `index`, so a path that crosses itself offers no short cut.
    """
    best = _off_segment(path, index, point)
    for direction in (1, -1):
        while 0 <= index + direction < len(path) - 1:
            offset = _off_segment(path, index + direction, point)
            if not dot(offset, offset) < dot(best, best):
                break
            best, index = offset, index + direction
    return best, index


@compiled
def measure(
    times: Array, joints: Array, poses: Array, tables: Tables, path: Array, values: Array
) -> None:
    """Fill `values`, shape (rows − 2, channels of the motion, 3). `poses` have their limbs."""
    normals, size, segment = tables.normals, joints.shape[1], 0
    first_joint = PLANES + len(normals)
    for row in range(1, len(times) - 1):
        here, axis = load(poses, row, POSITION), load(poses, row, Z_AXIS)
        felt = shifted((0.0, 0.0, 1.0), curvature_at(poses, times, row, POSITION), 1 / GRAVITY)
        seating = dot(felt, axis)
        values[row - 1, SEATING, 0] = values[row - 1, UNLOADING, 0] = -seating
        lean = scaled(shifted(felt, axis, -seating), 1.0 / max(seating, MIN_SEATING))
        store(values, row - 1, LEAN, lean)
        stray, segment = off_path(path, segment, here)
        store(values, row - 1, STRAY, stray)
        store(values, row - 1, SPEED, slope_after(poses, times, row, POSITION))
        store(values, row - 1, ELBOW_SPEED, slope_after(poses, times, row, ELBOW))
        store(values, row - 1, WRIST_SPEED, slope_after(poses, times, row, WRIST))
        store(values, row - 1, DISPLACEMENT, shifted(here, load(poses, 1, POSITION), -1.0))
        for plane in range(len(normals)):
            normal = (normals[plane, 0], normals[plane, 1], normals[plane, 2])
            values[row - 1, PLANES + plane, 0] = dot(normal, here)
        per_second = 1.0 / (times[row + 1] - times[row])
        for joint in range(size):
            place = joints[row + 1, joint]
            speed = (place - joints[row, joint]) * per_second
            upward = speed - _allowed(tables, joint, tables.taper_high[joint] - place)
            downward = -speed - _allowed(tables, joint, place - tables.taper_low[joint])
            beyond = max(place - tables.high[joint], tables.low[joint] - place)
            values[row - 1, first_joint + joint, 0] = beyond
            values[row - 1, first_joint + size + joint, 0] = upward
            values[row - 1, first_joint + 2 * size + joint, 0] = downward
    if values.shape[1] > first_joint + 3 * size:
        fill_rates(times, poses, values, first_joint + 3 * size)


@compiled
def size_of(vector: Vector, form: float) -> float:
    """The number that a channel's bound applies to."""
    if form == FIRST:
        return vector[0]
    if form == LENGTH:
        return math.sqrt(dot(vector, vector))
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2) + vector[2]


@compiled
def sizes(values: Array, forms: Array) -> Array:
    """The size of every channel on every row, shape (rows, channels)."""
    out = np.empty(values.shape[:2])
    for row in range(len(values)):
        for channel in range(len(forms)):
            out[row, channel] = size_of(load(values, row, channel), forms[channel])
    return out


@compiled
def resample(fine: Array, fine_sizes: Array, forms: Array, times: Array) -> tuple[Array, Array]:
    """Per-tick values at `times`, and how far the peaks between those stick out beside each."""
    last = len(fine) - 1
    coarse, hidden = np.empty((len(times), len(forms), 3)), np.zeros((len(times), len(forms)))
    for row in range(len(times)):
        tick = min(int(times[row] / TICK), last - 1)
        part = min(times[row] / TICK - tick, 1.0)
        for channel in range(len(forms)):
            before = load(fine, tick, channel)
            change = shifted(load(fine, tick + 1, channel), before, -1.0)
            store(coarse, row, channel, shifted(before, change, part))
    ends, peaks = sizes(coarse, forms), np.empty(len(forms))
    for row in range(len(times) - 1):
        peaks[:] = -np.inf
        for tick in range(int(times[row] / TICK) + 1, min(int(times[row + 1] / TICK), last) + 1):
            for channel in range(len(forms)):
                peaks[channel] = max(peaks[channel], fine_sizes[tick, channel])
        for channel in range(len(forms)):
            over = max(peaks[channel] - max(ends[row, channel], ends[row + 1, channel]), 0.0)
            hidden[row, channel] = max(hidden[row, channel], over)
            hidden[row + 1, channel] = over
    return coarse, hidden
