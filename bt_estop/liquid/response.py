"""The liquid's equations of motion, integrated along a sequence of container poses.

Two kinds of model run side by side, and each gives a *gauge*: a vector across the container's
axis whose length measures the slosh.

- A spherical pendulum with unit vector n, hinged where acceleration plus gravity is f:
  n̈ = (f − (f · n) n) / rod_length − |ṅ|² n. Its gauge has length sin(slosh angle).
- A series of wave modes, as `Modes` describes. Its gauge has length tan(slosh angle).

A gauge's third component is added to that length: real water's `crest`, and the wave of a
container that is `off_axis`, where those are modelled.

Both are stepped by leapfrog, which keeps the energy of a free swing. A state holds positions at
one row and rates half a step earlier.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from bt_estop.compiled import (
    Vector,
    compiled,
    cross,
    curvature_at,
    dot,
    load,
    scaled,
    shifted,
    slope_after,
    store,
)
from bt_estop.liquid.crest import advance_crest, crest_ringing
from bt_estop.liquid.off_axis import Pair, advance_off_axis, largest_gain, off_axis_amplitude
from bt_estop.quantities import GRAVITY, MIN_SEATING, TICK, Array

if TYPE_CHECKING:
    from bt_estop.liquid.model import LiquidModel, LiquidState

# The modal series converges slowly under sharp pulses, and real water damps its tail by an
# unknown amount. So the limit is held for two cut-offs, a short one and the whole series.
SHORT_SERIES = 5

# Rows of a pose, and last indices of the `waves` table and of a state.
_POSITION, _X_AXIS, _Y_AXIS, _Z_AXIS = range(4)
STIFFNESS, DEPTH, SHARE, DRAG, SURFACE = range(5)
VALUE, RATE = 0, 1


@compiled
def gauge_frame(poses: Array, row: int, turns: bool) -> tuple[Vector, Vector, Vector]:
    """Axes for the gauges: the container's own, or for a round one, axes that ignore its yaw."""
    axis = load(poses, row, _Z_AXIS)
    east = load(poses, row, _X_AXIS)
    if not turns and abs(axis[0]) < 0.999:
        east = shifted((1.0, 0.0, 0.0), axis, -axis[0])
        east = scaled(east, 1.0 / math.sqrt(dot(east, east)))
    return east, cross(axis, east), axis


@compiled
def respond(times: Array, poses: Array, model: LiquidModel, state: LiquidState, out: Array) -> None:
    """Advance `state` from the second row to the last, and record the rows in between.

    `poses` has shape (rows, 4 or more, 3), and `out` (rows − 2, 1 + gauges, 3). Its column 0 gets
    the force at the origin in g, along the axis (the seating) and then across it. The pendulums'
    gauges follow, then for each filling one of the short series and one of the whole.
    """
    pendulums, waves, crests, turns = model.pendulums, model.waves, model.crests, model.turns
    swings, slopes, shifts = state.swings, state.slopes, state.shifts
    for row in range(1, len(times) - 1):
        step, kick = times[row + 1] - times[row], (times[row + 1] - times[row - 1]) / 2
        east, north, axis = gauge_frame(poses, row, turns)
        felt = shifted(curvature_at(poses, times, row, _POSITION), (0.0, 0.0, 1.0), GRAVITY)
        swerve = curvature_at(poses, times, row, _Z_AXIS)  # felt − depth · swerve is felt below
        axial, axial_swerve = dot(felt, axis), dot(swerve, axis)
        swerves = curvature_at(poses, times, row, _X_AXIS), curvature_at(poses, times, row, _Y_AXIS)
        shoves = _along(swerves, east), _along(swerves, north), _along(swerves, axis)
        store(out, row - 1, 0, scaled((axial, dot(felt, east), dot(felt, north)), 1 / GRAVITY))

        for index in range(len(pendulums)):
            normal, rate = load(swings, index, VALUE), load(swings, index, RATE)
            gauge = (dot(normal, east), dot(normal, north), 0.0)
            if dot(normal, axis) < 0:  # past the horizontal, the sine would shrink again
                gauge = scaled(gauge, 1.0 / math.sqrt(dot(gauge, gauge) + 1e-18))
            store(out, row - 1, 1 + index, gauge)
            force = shifted(felt, swerve, -pendulums[index, 1])
            if model.off_axis:
                swing, spans = (pendulums[index, 0], 0.0, dot(force, axis)), (step, kick)
                out[row - 1, 1 + index, 2] = model.off_axis * largest_gain(
                    advance_off_axis(shifts, index, 0, _push(shoves, 0, gauge[0]), swing, spans),
                    advance_off_axis(shifts, index, 1, _push(shoves, 1, gauge[1]), swing, spans),
                )
            rate = shifted(rate, force, kick * pendulums[index, 0])
            rate = shifted(rate, normal, -dot(rate, normal))
            normal = shifted(normal, rate, step)
            store(swings, index, VALUE, scaled(normal, 1.0 / math.sqrt(dot(normal, normal))))
            store(swings, index, RATE, rate)

        for filling in range(len(waves)):
            column = 1 + len(pendulums) + 2 * filling
            if filling < len(crests):
                spin = shifted(
                    slope_after(poses, times, row - 1, _Z_AXIS),
                    slope_after(poses, times, row, _Z_AXIS),
                    1.0,
                )
                rim = (
                    0.5 * complex(dot(spin, east), dot(spin, north)),
                    complex(dot(swerve, east), dot(swerve, north)),
                )
                push = complex(dot(felt, east), dot(felt, north))
                mode = _first_mode(waves, slopes, filling, push, axial, rim, kick)
                out[row - 1, column, 2] = advance_crest(
                    crests, state.crests, filling, mode, rim, axial, (step, kick)
                )
            gains = (0.0, 0.0), (0.0, 0.0)
            for side in range(2):
                unit = east if side == 0 else north
                sideways, sideways_swerve = dot(felt, unit), dot(swerve, unit)
                surface = waves[filling, side, 0, SURFACE]
                seating = max(axial - surface * axial_swerve, MIN_SEATING * GRAVITY)
                wall = instant = (sideways - surface * sideways_swerve) / seating
                if model.off_axis:  # the higher modes follow its push at once
                    share, slope = waves[filling, side, 0, SHARE], slopes[filling, side, 0, VALUE]
                    first = waves[filling, side, 0, STIFFNESS], waves[filling, side, 0, DRAG], axial
                    x, y = advance_off_axis(
                        shifts, len(pendulums) + filling, side, _push(shoves, side, slope), first,
                        (step, kick),
                    )  # fmt: skip
                    rest, pushes = (1 - share) / seating, _push(shoves, side, instant)
                    gains = gains[1], (share * x + rest * pushes[0], share * y + rest * pushes[1])
                for index in range(waves.shape[2]):
                    depth = waves[filling, side, index, DEPTH]
                    slope = slopes[filling, side, index, VALUE]
                    speed = slopes[filling, side, index, RATE]
                    wall += waves[filling, side, index, SHARE] * (slope - instant)
                    if index < SHORT_SERIES:
                        out[row - 1, column, side] = wall
                    net = sideways - depth * sideways_swerve
                    net -= (axial - depth * axial_swerve) * slope
                    net *= waves[filling, side, index, STIFFNESS]
                    speed += kick * (net - waves[filling, side, index, DRAG] * speed)
                    slopes[filling, side, index, VALUE] = slope + step * speed
                    slopes[filling, side, index, RATE] = speed
                out[row - 1, column + 1, side] = wall
            if model.off_axis:
                out[row - 1, column + 1, 2] = model.off_axis * largest_gain(gains[0], gains[1])
                out[row - 1, column, 2] += out[row - 1, column + 1, 2]


@compiled
def _along(pair: tuple[Vector, Vector], unit: Vector) -> Pair:
    return dot(pair[0], unit), dot(pair[1], unit)


@compiled
def _push(shoves: tuple[Pair, Pair, Pair], side: int, slope: float) -> Pair:
    """The `pushes` of `advance_off_axis`, from ë along the two sides and along the axis."""
    return shoves[side][0] - shoves[2][0] * slope, shoves[side][1] - shoves[2][1] * slope


@compiled
def _first_mode(
    waves: Array,
    slopes: Array,
    filling: int,
    push: complex,
    axial: float,
    rim: tuple[complex, complex],
    kick: float,
) -> tuple[complex, complex, complex, complex]:
    """The first mode's height at the wall, its two derivatives, and its potential."""
    stiffness, depth = waves[filling, 0, 0, STIFFNESS], waves[filling, 0, 0, DEPTH]
    share, below = waves[filling, 0, 0, SHARE], depth - waves[filling, 0, 0, SURFACE]
    slope = complex(slopes[filling, 0, 0, VALUE], slopes[filling, 1, 0, VALUE])
    change = stiffness * (push - depth * rim[1] - axial * slope)
    rate = complex(slopes[filling, 0, 0, RATE], slopes[filling, 1, 0, RATE]) + kick / 2 * change
    potential = rate * (1 / stiffness) + below * rim[0]
    return share * slope, share * rate, share * change, share * potential


@compiled
def ring_down(poses: Array, model: LiquidModel, state: LiquidState, out: Array) -> None:
    """Vectors whose lengths add up to a bound on a gauge for as long as the last pose is held.

    `out` has shape (pendulums + fillings, 2 + modes, 4). Column 0 is the container's tilt, and the
    last bounds the gauge's third component. Each other one holds an oscillator's offset from level
    and its rate over its frequency, so its length is the amplitude that its energy allows.
    """
    pendulums, waves, swings, slopes = model.pendulums, model.waves, state.swings, state.slopes
    east, north, axis = gauge_frame(poses, len(poses) - 1, model.turns)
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
        if model.off_axis:
            out[index, -1, 0] = model.off_axis * off_axis_amplitude(state.shifts, index, frequency)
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
        if filling < len(model.crests):
            amplitude = math.sqrt((out[index, 1] ** 2).sum())
            out[index, -1, 0] = crest_ringing(model.crests, state.crests, filling, amplitude)
        if model.off_axis:
            stiffness = min(waves[filling, 0, 0, STIFFNESS], waves[filling, 1, 0, STIFFNESS])
            gain = off_axis_amplitude(state.shifts, index, math.sqrt(GRAVITY * stiffness))
            out[index, -1, 0] += model.off_axis * gain
