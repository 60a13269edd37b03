"""The liquid's equations of motion, integrated along a sequence of container poses.

Two kinds of model run side by side, and each gives a *gauge*: a vector across the container's
axis whose length measures the slosh.

- A spherical pendulum with unit vector n, hinged where acceleration plus gravity is f:
  n̈ = (f − (f · n) n) / rod_length − |ṅ|² n. Its gauge has length sin(slosh angle).
- A series of wave modes, as `Modes` describes. Its gauge has length tan(slosh angle).

A gauge's third component is added to that length: real water's `crest`, the wave of a container
that is `off_axis`, and an `unphased` wave, where there are such.

Both are stepped by leapfrog, which keeps the energy of a free swing. A state holds positions at
one row and rates half a step earlier.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bt_estop.compiled import brief, called, compiled, dot, inlined, scaled, shifted
from bt_estop.liquid.crest import crest_amplitude, follow_crest
from bt_estop.liquid.drive import (
    AXIS,
    DRIVE,
    EAST,
    FORCE,
    NORTH,
    SWERVE,
    feel,
    gauge_frame,
    in_frame,
    spans_at,
)
from bt_estop.liquid.groups import (
    ADDED,
    AXIAL,
    COMPLIANCE,
    CREST,
    DEPTH,
    DRAG,
    INSTANT,
    PAST,
    RATE,
    SHARE,
    SHORT,
    SLOPE,
    SLOPE_RATE,
    STIFFNESS,
    SURFACE,
    VALUE,
    WHOLE,
    Group,
    LiquidState,
    Oscillators,
    gathered,
    scatter,
)
from bt_estop.liquid.off_axis import follow_off_axis, off_axis_amplitude
from bt_estop.liquid.unphased import follow_unphased, unphased_amplitude
from bt_estop.quantities import GRAVITY, MIN_SEATING, TICK, Array
from bt_estop.signals import PAD, one_vector, put_vector, same, total, vector_at
from bt_estop.simd import WIDTH, by_sign, get, lanes, put

# The modal series converges slowly under sharp pulses, and real water damps its tail by an
# unknown amount. So the limit is held for two cut-offs, a short one and the whole series.
SHORT_SERIES = 5


@compiled
def respond(
    times: Array,
    poses: Array,
    model: Oscillators,
    parts: NDArray[np.int64],
    off_axis: Array,
    state: LiquidState,
    out: Array,
) -> None:
    """Advance `state` from the second row to the last, and record the rows in between.

    Args:
        poses: Signals for each of several motions, shape (motions, quantities, rows + PAD).
        parts: The first pendulum and the first filling that each motion drives, then the ends.
        off_axis: For each motion.
        out: Signals. The first vector gets the first motion's force at the origin in g, along the
            axis and then across it. The pendulums' gauges follow, then for each filling one of the
            short series and one of the whole.
    """
    rows, count, waves = len(times) - PAD - 2, len(model.pendulums), model.waves
    drive, past = np.empty((DRIVE, rows + PAD)), np.empty((PAST, rows, WIDTH))
    shape, pendulums = (len(waves), 2 * waves.shape[2]), model.pendulums.reshape(count, 1, 3)
    table, slopes = waves.reshape(*shape, waves.shape[3]), state.slopes.reshape(*shape, 2)
    for motion in range(len(poses)):
        turns = parts[motion + 1, 1] > parts[motion, 1] and model.turning[parts[motion, 1]] > 0
        feel(times, poses[motion], turns, drive)
        for row in range(0, 0 if motion else rows, WIDTH):
            east, north, axial = scaled(vector_at(drive, FORCE, row), 1 / GRAVITY)
            put_vector(out, 0, row, (axial, east, north))
        for first in range(parts[motion, 0], parts[motion + 1, 0], WIDTH):
            group = first, min(first + WIDTH, parts[motion + 1, 0])
            modes = _swing(times, drive, pendulums, state.swings, group, past)
            follow_off_axis(times, drive, modes, off_axis[motion], state.shifts, group, past)
            drag = get(gathered(pendulums, group), (0, 2, 0))
            follow_unphased(times, modes, drag, state.unphased, group, past)
            for lane in range(group[1] - first):
                _record(past, SLOPE, lane, False, out, 1 + first + lane)
        for first in range(parts[motion, 1], parts[motion + 1, 1], WIDTH):
            group, crests = (first, min(first + WIDTH, parts[motion + 1, 1])), len(model.crests) > 0
            modes = gathered(table, group)
            _slosh(times, drive, modes, slopes, group, past)
            follow_off_axis(
                times, drive, modes, off_axis[motion], state.shifts[count:], group, past
            )
            if crests:
                follow_crest(times, drive, modes, model.crests, state.crests, group, past)
            drag = min(get(modes, (0, DRAG, 0)), get(modes, (waves.shape[2], DRAG, 0)))
            follow_unphased(times, modes, drag, state.unphased[count:], group, past)
            for lane in range(group[1] - first):
                _record(past, SHORT, lane, crests, out, 1 + count + 2 * (first + lane))
                _record(past, WHOLE, lane, False, out, 2 + count + 2 * (first + lane))


@inlined
def _record(past: Array, gauge: int, lane: int, crest: bool, out: Array, vector: int) -> None:
    for row in range(past.shape[1]):
        out[3 * vector, row] = past[gauge, row, lane]
        out[3 * vector + 1, row] = past[gauge + 1, row, lane]
        out[3 * vector + 2, row] = past[ADDED, row, lane] + (
            past[CREST, row, lane] if crest else 0.0
        )


@called
def _swing(
    times: Array, drive: Array, pendulums: Array, state: Array, group: Group, past: Array
) -> Array:
    """Follow four pendulums. Returns them as a table of modes."""
    own, swings = gathered(pendulums, group), gathered(state, group)
    stiffness, hinge = get(own, (0, 0, 0)), get(own, (0, 1, 0))
    normal, rate = vector_at(swings[VALUE], 0, 0), vector_at(swings[RATE], 0, 0)
    for row in range(past.shape[1]):
        step, kick = spans_at(times, row)
        frame = (
            one_vector(drive, EAST, row),
            one_vector(drive, NORTH, row),
            one_vector(drive, AXIS, row),
        )
        east, north, upward = in_frame(normal, frame)
        # Past the horizontal, the sine would shrink again.
        grown = by_sign(upward, 1.0 / math.sqrt(east * east + north * north + 1e-18), 1.0)
        felt = shifted(one_vector(drive, FORCE, row), one_vector(drive, SWERVE, row), -hinge)
        put(past, (SLOPE, row, 0), grown * east)
        put(past, (SLOPE + 1, row, 0), grown * north)
        put(past, (AXIAL, row, 0), felt[2])
        for unused in (INSTANT, INSTANT + 1, COMPLIANCE, CREST):
            put(past, (unused, row, 0), same(0.0))
        force = shifted(shifted(scaled(frame[0], felt[0]), frame[1], felt[1]), frame[2], felt[2])
        rate = shifted(rate, force, kick * stiffness)
        rate = shifted(rate, normal, -dot(rate, normal))
        normal = shifted(normal, rate, step)
        normal = scaled(normal, 1.0 / math.sqrt(dot(normal, normal)))
    put_vector(swings[VALUE], 0, 0, normal)
    put_vector(swings[RATE], 0, 0, rate)
    scatter(swings, group, state)
    modes = np.empty((1, SURFACE, WIDTH))
    put(modes, (0, STIFFNESS, 0), stiffness)
    put(modes, (0, SHARE, 0), same(1.0))
    put(modes, (0, DRAG, 0), same(0.0))
    return modes


@called
def _slosh(
    times: Array, drive: Array, modes: Array, state: Array, group: Group, past: Array
) -> None:
    """Follow the series of four fillings. `modes` has one side's and then the other's."""
    slopes, count, surface = gathered(state, group), len(modes) // 2, get(modes, (0, SURFACE, 0))
    for row in range(past.shape[1]):
        step, kick = spans_at(times, row)
        axial, axial_swerve = drive[FORCE + 2, row], drive[SWERVE + 2, row]
        compliance = 1 / max(axial - surface * axial_swerve, MIN_SEATING * GRAVITY)
        put(past, (AXIAL, row, 0), same(axial))
        put(past, (COMPLIANCE, row, 0), compliance)
        put(past, (CREST, row, 0), same(0.0))
        for side in range(2):
            push, swerve, first = drive[FORCE + side, row], drive[SWERVE + side, row], side * count
            wall = instant = (push - surface * swerve) * compliance
            put(past, (INSTANT + side, row, 0), instant)
            put(past, (SLOPE + side, row, 0), get(slopes, (first, VALUE, 0)))
            put(past, (SLOPE_RATE + side, row, 0), get(slopes, (first, RATE, 0)))
            for mode in range(first, first + count):
                depth = get(modes, (mode, DEPTH, 0))
                slope, rate = get(slopes, (mode, VALUE, 0)), get(slopes, (mode, RATE, 0))
                wall += get(modes, (mode, SHARE, 0)) * (slope - instant)
                if mode < first + SHORT_SERIES:
                    put(past, (SHORT + side, row, 0), wall)
                net = push - depth * swerve - (axial - depth * axial_swerve) * slope
                net *= get(modes, (mode, STIFFNESS, 0))
                rate += kick * (net - get(modes, (mode, DRAG, 0)) * rate)
                put(slopes, (mode, VALUE, 0), slope + step * rate)
                put(slopes, (mode, RATE, 0), rate)
            put(past, (WHOLE + side, row, 0), wall)
    scatter(slopes, group, state)


@brief
def gauge_shares(response: Array, limits: Array) -> Array:
    """The largest share of its limit that a gauge has, on each row of `respond`'s signals."""
    out = np.zeros(response.shape[1])
    for gauge in range(len(limits)):
        for row in range(0, len(out) - PAD, WIDTH):
            east, north, added = vector_at(response, 3 + 3 * gauge, row)
            length = math.sqrt(east * east + north * north) + added
            put(out, (row,), max(get(out, (row,)), length * (1 / limits[gauge])))
    return out[: len(out) - PAD]


@brief
def ring_down(pose: Array, model: Oscillators, state: LiquidState) -> Array:
    """Vectors whose lengths add up to a bound on a gauge for as long as `pose` is held.

    Their shape is (pendulums + fillings, 2 + modes, 4). Column 0 is the container's tilt, and the
    last bounds the gauge's third component. Each other one holds an oscillator's offset from level
    and its rate over its frequency, so its length is the amplitude that its energy allows.
    """
    pendulums, waves, swings, slopes = model.pendulums, model.waves, state.swings, state.slopes
    out = np.zeros((len(pendulums) + len(waves), 2 + waves.shape[2], 4))
    x_axis, axis = (pose[1, 0], pose[1, 1], pose[1, 2]), (pose[3, 0], pose[3, 1], pose[3, 2])
    for index in range(len(out)):
        turns = index >= len(pendulums) and model.turning[index - len(pendulums)] > 0
        east, north, _ = gauge_frame(scaled(x_axis, same(1.0)), scaled(axis, same(1.0)), turns)
        tilt = lanes(east[2])[0], lanes(north[2])[0]
        upright = 1.0 if index < len(pendulums) else max(axis[2], MIN_SEATING)
        out[index, 0, 0], out[index, 0, 1] = tilt[0] / upright, tilt[1] / upright
    for index in range(len(pendulums)):
        frequency = math.sqrt(GRAVITY * pendulums[index, 0])
        chord = math.sqrt(2.0 / (1.0 + swings[index, VALUE, 2]))  # sin θ to 2 sin(θ / 2)
        for side in range(2):
            offset, rate = swings[index, VALUE, side] * chord, swings[index, RATE, side] * chord
            out[index, 1, side] = offset
            out[index, 1, 2 + side] = rate / frequency - frequency * offset * TICK / 2
        out[index, -1, 0] = model.off_axis * off_axis_amplitude(state.shifts, index, frequency)
        out[index, -1, 0] += unphased_amplitude(state.unphased, index, 0, pendulums[index, 0])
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
        out[index, -1, 0] = unphased = max(
            unphased_amplitude(state.unphased, index, 0, waves[filling, 0, 0, STIFFNESS]),
            unphased_amplitude(state.unphased, index, 1, waves[filling, 1, 0, STIFFNESS]),
        )
        if len(model.crests):
            amplitude = _length(out, index, 1) + unphased
            out[index, -1, 0] += crest_amplitude(model.crests, state.crests, filling, amplitude)
        stiffness = min(waves[filling, 0, 0, STIFFNESS], waves[filling, 1, 0, STIFFNESS])
        gain = off_axis_amplitude(state.shifts, index, math.sqrt(GRAVITY * stiffness))
        out[index, -1, 0] += model.off_axis * gain
    return out


@inlined
def _length(vectors: Array, index: int, term: int) -> float:
    four = get(vectors, (index, term, 0))
    return math.sqrt(total(four * four))


@brief
def amplitudes(vectors: Array) -> Array:
    """The bound that the vectors of `ring_down` give for each pendulum and filling."""
    out = np.zeros(len(vectors))
    for index in range(len(vectors)):
        for term in range(vectors.shape[1]):
            out[index] += _length(vectors, index, term)
    return out
