"""The liquid's equations of motion, integrated along a sequence of container poses.

Two kinds of model run side by side, and each gives a *gauge*: a vector across the container's
axis whose length measures the slosh.

- A spherical pendulum with unit vector n, hinged where acceleration plus gravity is f:
  n̈ = (f − (f · n) n) / rod_length − |ṅ|² n. Its gauge has length sin(slosh angle).
- A series of wave modes, as `Modes` describes. Its gauge has length tan(slosh angle).

Both are stepped by leapfrog, which keeps the energy of a free swing. A state holds positions at
one row and rates half a step earlier.
"""

from __future__ import annotations

import math

from bt_estop.compiled import (
    Vector,
    compiled,
    cross,
    curvature_at,
    dot,
    load,
    scaled,
    shifted,
    store,
)
from bt_estop.quantities import GRAVITY, MIN_SEATING, TICK, Array

# Rows of a pose, and last indices of the `waves` table and of a state.
_POSITION, _X_AXIS, _Z_AXIS = 0, 1, 3
STIFFNESS, DEPTH, SHARE, DRAG, SURFACE = range(5)
VALUE, RATE = 0, 1


@compiled
def _frame(poses: Array, row: int, turns: bool) -> tuple[Vector, Vector, Vector]:
    """Axes for the gauges: the container's own, or for a round one, axes that ignore its yaw."""
    axis = load(poses, row, _Z_AXIS)
    east = load(poses, row, _X_AXIS)
    if not turns and abs(axis[0]) < 0.999:
        east = shifted((1.0, 0.0, 0.0), axis, -axis[0])
        east = scaled(east, 1.0 / math.sqrt(dot(east, east)))
    return east, cross(axis, east), axis


@compiled
def respond(
    times: Array,
    poses: Array,
    pendulums: Array,
    waves: Array,
    turns: bool,
    short: int,
    swings: Array,
    slopes: Array,
    out: Array,
) -> None:
    """Advance the state from the second row to the last, and record the rows in between.

    Args:
        times: Shape (rows,).
        poses: Shape (rows, 4, 3).
        pendulums: 1 / rod length and hinge depth, shape (pendulums, 2).
        waves: Shape (fillings, 2, modes, 5).
        turns: Whether the modes turn with the container.
        short: Each filling gets a gauge cut off after this many modes, then one with all.
        swings: The pendulums' state, changed in place, shape (pendulums, 2, 3).
        slopes: The modes' state, changed in place, shape (fillings, 2, modes, 2).
        out: Shape (rows − 2, 1 + gauges or more, 3). Column 0 gets the force at the origin in
            g, along the axis (the seating) and then across it. The gauges follow, pendulums first.
    """
    for row in range(1, len(times) - 1):
        step, kick = times[row + 1] - times[row], (times[row + 1] - times[row - 1]) / 2
        east, north, axis = _frame(poses, row, turns)
        felt = shifted(curvature_at(poses, times, row, _POSITION), (0.0, 0.0, 1.0), GRAVITY)
        swerve = curvature_at(poses, times, row, _Z_AXIS)  # felt − depth · swerve is felt below
        axial, axial_swerve = dot(felt, axis), dot(swerve, axis)
        store(out, row - 1, 0, scaled((axial, dot(felt, east), dot(felt, north)), 1 / GRAVITY))

        for index in range(len(pendulums)):
            normal, rate = load(swings, index, VALUE), load(swings, index, RATE)
            gauge = (dot(normal, east), dot(normal, north), 0.0)
            if dot(normal, axis) < 0:  # past the horizontal, the sine would shrink again
                gauge = scaled(gauge, 1.0 / math.sqrt(dot(gauge, gauge) + 1e-18))
            store(out, row - 1, 1 + index, gauge)
            force = shifted(felt, swerve, -pendulums[index, 1])
            rate = shifted(rate, force, kick * pendulums[index, 0])
            rate = shifted(rate, normal, -dot(rate, normal))
            normal = shifted(normal, rate, step)
            store(swings, index, VALUE, scaled(normal, 1.0 / math.sqrt(dot(normal, normal))))
            store(swings, index, RATE, rate)

        for filling in range(len(waves)):
            column = 1 + len(pendulums) + 2 * filling
            for side in range(2):
                unit = east if side == 0 else north
                push, push_swerve = dot(felt, unit), dot(swerve, unit)
                surface = waves[filling, side, 0, SURFACE]
                seating = max(axial - surface * axial_swerve, MIN_SEATING * GRAVITY)
                wall = instant = (push - surface * push_swerve) / seating
                for mode in range(waves.shape[2]):
                    depth = waves[filling, side, mode, DEPTH]
                    slope = slopes[filling, side, mode, VALUE]
                    speed = slopes[filling, side, mode, RATE]
                    wall += waves[filling, side, mode, SHARE] * (slope - instant)
                    if mode < short:
                        out[row - 1, column, side] = wall
                    net = push - depth * push_swerve - (axial - depth * axial_swerve) * slope
                    net *= waves[filling, side, mode, STIFFNESS]
                    speed += kick * (net - waves[filling, side, mode, DRAG] * speed)
                    slopes[filling, side, mode, VALUE] = slope + step * speed
                    slopes[filling, side, mode, RATE] = speed
                out[row - 1, column + 1, side] = wall


@compiled
def ring_down(
    poses: Array,
    pendulums: Array,
    waves: Array,
    turns: bool,
    swings: Array,
    slopes: Array,
    out: Array,
) -> None:
    """Vectors whose lengths add up to a bound on a gauge for as long as the last pose is held.

    `out` has shape (pendulums + fillings, 1 + modes, 4), and at least two columns. Column 0 is
    the container's tilt. Each other one holds an oscillator's offset from level and its rate
    over its frequency, so its length is the amplitude that the oscillator's energy allows.
    """
    east, north, axis = _frame(poses, len(poses) - 1, turns)
    for index in range(len(out)):
        upright = 1.0 if index < len(pendulums) else max(axis[2], MIN_SEATING)
        out[index, 0, 0], out[index, 0, 1] = east[2] / upright, north[2] / upright
    for index in range(len(pendulums)):
        frequency = math.sqrt(GRAVITY * pendulums[index, 0])
        chord = math.sqrt(2.0 / (1.0 + swings[index, VALUE, 2]))  # sin θ to 2 sin(θ / 2)
        for side in range(2):
            offset, rate = swings[index, VALUE, side] * chord, swings[index, RATE, side] * chord
            out[index, 1, side] = offset
            out[index, 1, 2 + side] = rate / frequency - frequency * offset * TICK / 2
    for filling in range(len(waves)):
        index = len(pendulums) + filling
        for side in range(2):
            for mode in range(waves.shape[2]):
                frequency = math.sqrt(GRAVITY * waves[filling, side, mode, STIFFNESS])
                share = waves[filling, side, mode, SHARE]
                offset = slopes[filling, side, mode, VALUE] - out[index, 0, side]
                rate = slopes[filling, side, mode, RATE] / frequency - frequency * offset * TICK / 2
                out[index, 1 + mode, side] = share * offset
                out[index, 1 + mode, 2 + side] = share * rate
