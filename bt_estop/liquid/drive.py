"""What the liquid feels of the container's motion, on each row but the first and the last."""

from __future__ import annotations

import math

from bt_estop.compiled import Vector, cross, dot, inlined, scaled, shifted
from bt_estop.quantities import GRAVITY, Array
from bt_estop.signals import PAD, differenced, put_vector, rates_around
from bt_estop.simd import WIDTH, by_sign

# The vectors among its signals. In the gauges' frame: acceleration plus gravity at the origin; the
# second derivative of the axis, so that FORCE − depth · SWERVE is felt further down; its first; and
# the second derivatives of the container's x and y axes. Then that frame's axes, in the world.
FORCE, SWERVE, SPIN, SHOVE, _, EAST, NORTH, AXIS, DRIVE = range(0, 27, 3)
_POSITION, _X_AXIS, _Y_AXIS, _Z_AXIS = range(0, 12, 3)

Axes = tuple[Vector, Vector, Vector]


@inlined
def gauge_frame(x_axis: Vector, axis: Vector, turns: bool) -> Axes:
    """Axes for the gauges: the container's own, or for a round one, axes that ignore its yaw."""
    east = x_axis
    if not turns:
        level, upright = shifted((1.0, 0.0, 0.0), axis, -axis[0]), abs(axis[0]) - 0.999
        level = scaled(level, 1.0 / math.sqrt(dot(level, level)))
        east = (
            by_sign(upright, level[0], east[0]),
            by_sign(upright, level[1], east[1]),
            by_sign(upright, level[2], east[2]),
        )
    return east, cross(axis, east), axis


@inlined
def in_frame(vector: Vector, frame: Axes) -> Vector:
    """Its components along the axes."""
    return dot(vector, frame[0]), dot(vector, frame[1]), dot(vector, frame[2])


@inlined
def with_gravity(acceleration: Vector) -> Vector:
    """The force on a kilogram that is carried at this acceleration."""
    return acceleration[0], acceleration[1], acceleration[2] + GRAVITY


@inlined
def spans_at(times: Array, row: int) -> tuple[float, float]:
    """For a row of the drive: the time to the next, and between the midpoints beside it."""
    return times[row + 2] - times[row + 1], (times[row + 2] - times[row]) / 2


@inlined
def feel(times: Array, poses: Array, turns: bool, drive: Array) -> None:
    """Fill the signals `drive`, `DRIVE` quantities, from the signals `poses`."""
    for row in range(0, len(times) - PAD - 2, WIDTH):
        spans = rates_around(times, row + 1)
        x_axis, _, _, x_swerve = differenced(poses, _X_AXIS, row + 1, spans)
        axis, before, after, swerve = differenced(poses, _Z_AXIS, row + 1, spans)
        frame = gauge_frame(x_axis, axis, turns)
        force = with_gravity(differenced(poses, _POSITION, row + 1, spans)[3])
        y_swerve = differenced(poses, _Y_AXIS, row + 1, spans)[3]
        put_vector(drive, FORCE, row, in_frame(force, frame))
        put_vector(drive, SWERVE, row, in_frame(swerve, frame))
        put_vector(drive, SPIN, row, in_frame(scaled(shifted(before, after, 1.0), 0.5), frame))
        put_vector(drive, SHOVE, row, in_frame(x_swerve, frame))
        put_vector(drive, SHOVE + 3, row, in_frame(y_swerve, frame))
        put_vector(drive, EAST, row, frame[0])
        put_vector(drive, NORTH, row, frame[1])
        put_vector(drive, AXIS, row, axis)
