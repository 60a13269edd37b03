"""Compiled loops that find how a stop's outputs react to a change in its accelerations.

Variable knot · joints + joint is the change in that joint's acceleration at that inner knot, as a
share of its limit. The outputs of the motion are differenced, every third row at a time. The liquid
is followed by its linearised equations, four variables at a time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.chain import POSE, place
from bt_estop.compiled import brief, called, compiled, inlined
from bt_estop.liquid.groups import DEPTH, DRAG, SHARE, STIFFNESS, SURFACE, Oscillators
from bt_estop.liquid.response import SHORT_SERIES
from bt_estop.planning.stop.outputs import FORCE, SWERVE, Layout, measure
from bt_estop.quantities import GRAVITY, MIN_SEATING, Array
from bt_estop.safety.corners import is_late
from bt_estop.signals import PAD, same
from bt_estop.simd import WIDTH, get, put

_NUDGE = 1e-10  # rad; small, as it is differenced twice over a few milliseconds


class MotionSlopes(NamedTuple):
    """Those of the motion's outputs.

    Attributes:
        stencil: Signals of their slopes by a joint's position, on whichever of the three rows that
            they depend on has the phase row mod 3. Its shape is (joints, 3, outputs, rows + PAD).
        shapes: How far each knot moves a joint, and a joint that lags, per unit of acceleration,
            shape (2, rows + 2 + PAD, knots). `stencil` is scaled by the joint's limit.
        begun: For each row, how many knots have moved anything by then.
    """

    stencil: Array
    shapes: Array
    begun: NDArray[np.int64]


@brief
def stencil_of(
    links: Array,
    sliding: int,
    times: Array,
    joints: Array,
    layout: Layout,
    path: Array,
    base: Array,
) -> Array:
    """`MotionSlopes.stencil` about the signals `joints`, whose outputs are `base`."""
    stencil = np.empty((len(joints), 3, layout.liquid, base.shape[1]), np.float32)
    moved, poses, after = joints.copy(), np.empty((POSE, len(times))), base.copy()
    for joint in range(len(joints)):
        for phase in range(3):
            for row in range(2, len(times)):  # the start is given
                moved[joint, row] = joints[joint, row] + _NUDGE * (row % 3 == phase)
            place(links, sliding, moved, poses)
            measure(times, moved, poses, layout, path, after)
            for output in range(layout.liquid):
                for row in range(0, base.shape[1] - PAD, WIDTH):
                    change = get(after, (output, row)) - get(base, (output, row))
                    scale = layout.limits[joint, 3] / _NUDGE
                    put(stencil, (joint, phase, output, row), change * scale)
        for row in range(len(times)):
            moved[joint, row] = joints[joint, row]
    return stencil


@inlined
def add_motion_slopes(
    motion: MotionSlopes, output: int, row: int, weight: float, lag: float, out: Array, at: int
) -> None:
    """Add `weight` times an output's slopes by every knot to `out[at]`, for this `lag`."""
    stencil, shapes, size, into = motion.stencil, motion.shapes, len(motion.stencil), out[at]
    for joint in range(size):
        before = weight * stencil[joint, row % 3, output, row]
        now = weight * stencil[joint, (row + 1) % 3, output, row]
        after = weight * stencil[joint, (row + 2) % 3, output, row]
        late = int(is_late(joint, size, lag))
        a, b, c = shapes[late, row], shapes[late, row + 1], shapes[late, row + 2]
        for knot in range(np.uint64(motion.begun[row])):
            variable = knot * np.uint64(size) + np.uint64(joint)
            into[variable] += before * a[knot] + now * b[knot] + after * c[knot]


@compiled
def liquid_slopes(
    times: Array,
    base: Array,
    motion: MotionSlopes,
    whole: Oscillators,
    parts: NDArray[np.int64],
    lags: Array,
    felt: NDArray[np.int64],
    gauges: Array,
    residual: Array,
) -> None:
    """Fill the slopes of the gauges, up to the knots that have begun, and those of `ring_down`.

    `felt` has for each model the output at which what it feels begins.
    `gauges` has the shape (rows, gauges, 2, variables), and `residual` is zeroed. A pendulum is
    differentiated as a single mode. What is added to a gauge is held fixed, so that the planner
    cannot learn to play on it.
    """
    rows, count, first = len(gauges), len(whole.pendulums), motion.stencil.shape[2] + 3
    pendulum, gauge = np.zeros((1, 5)), base[first:]
    for index in range(len(lags)):
        pushes = np.zeros((rows, SWERVE + 3, gauges.shape[3]))
        _push(motion, lags[index], felt[index], pushes)
        given = times, base[felt[index] :], pushes, motion.begun, len(motion.stencil)
        for side in range(2):
            for at in range(parts[index, 0], parts[index + 1, 0]):
                stiffness, hinge = whole.pendulums[at, 0], whole.pendulums[at, 1]
                pendulum[0, STIFFNESS], pendulum[0, SHARE] = stiffness, 1.0
                pendulum[0, DEPTH] = hinge + 1 / stiffness
                _series(given, pendulum, side, gauge[3 * at + side], gauges, (at, at), residual[at])
            for at in range(parts[index, 1], parts[index + 1, 1]):
                short, modes = count + 2 * at, whole.waves[at, side]
                wave, columns = gauge[3 * short + side], (short, short + 1)
                _series(given, modes, side, wave, gauges, columns, residual[count + at])


@inlined
def _push(motion: MotionSlopes, lag: float, first: int, pushes: Array) -> None:
    for row in range(len(pushes)):
        for output in range(FORCE, SWERVE + 3):
            add_motion_slopes(motion, first + output, row, 1.0, lag, pushes[row], output)


@called
def _series(
    given: tuple[Array, Array, Array, NDArray[np.int64], int],
    modes: Array,
    side: int,
    wave: Array,
    gauges: Array,
    columns: tuple[int, int],
    residual: Array,
) -> None:
    """The derivative of one side of a series, whose short gauge is `wave`. It must end at rest.

    Axial acceleration couples to a mode by its slope. For that alone, the higher modes are taken
    to follow the force at once.
    """
    times, base, pushes, begun, size = given
    count, surface = len(modes), modes[0, SURFACE]
    state, terms = np.zeros((gauges.shape[3] // WIDTH, count, 2 * WIDTH)), np.empty((count, 5))
    for row in range(len(gauges)):
        step, kick = times[row + 2] - times[row + 1], (times[row + 2] - times[row]) / 2
        axial, axial_swerve = base[FORCE + 2, row], base[SWERVE + 2, row]
        compliance = 1 / max(axial - surface * axial_swerve, MIN_SEATING * GRAVITY)
        lean = (base[FORCE + side, row] - surface * base[SWERVE + side, row]) * compliance
        ahead = (wave[row] - lean) / modes[0, SHARE]  # of the first mode's slope, beyond `lean`
        for mode in range(count):
            gain, depth = kick * modes[mode, STIFFNESS], modes[mode, DEPTH]
            terms[mode, 0], terms[mode, 1] = gain, gain * depth
            terms[mode, 2] = gain * (axial - depth * axial_swerve)
            terms[mode, 3], terms[mode, 4] = 1 - kick * modes[mode, DRAG], modes[mode, SHARE]
        for first in range(0, begun[row] * size, WIDTH):
            lift, tip = get(pushes, (row, FORCE + 2, first)), get(pushes, (row, SWERVE + 2, first))
            push = get(pushes, (row, FORCE + side, first)) - lean * lift
            swerve = get(pushes, (row, SWERVE + side, first)) - lean * tip
            wall = instant = (push - surface * swerve) * compliance
            coupled, block = ahead * (terms[0, 1] * tip - terms[0, 0] * lift), first // WIDTH
            for mode in range(np.uint64(count)):
                slope, rate = get(state, (block, mode, 0)), get(state, (block, mode, WIDTH))
                wall += terms[mode, 4] * (slope - instant)
                rate = terms[mode, 3] * rate + terms[mode, 0] * push - terms[mode, 1] * swerve
                rate += coupled - terms[mode, 2] * slope
                put(state, (block, mode, 0), slope + step * rate)
                put(state, (block, mode, WIDTH), rate)
                coupled = same(0.0)
                if mode == SHORT_SERIES - 1:
                    put(gauges, (row, columns[0], side, first), wall)
            put(gauges, (row, columns[1], side, first), wall)
            if count < SHORT_SERIES:
                put(gauges, (row, columns[0], side, first), wall)
            if row == len(gauges) - 1:
                put(residual, (0, side, first), instant)
    for mode in range(count):
        share = modes[mode, SHARE]
        per_turn = share / math.sqrt(GRAVITY * modes[mode, STIFFNESS])
        for block in range(len(state)):
            offset = get(state, (block, mode, 0)) - get(residual, (0, side, WIDTH * block))
            put(residual, (1 + mode, side, WIDTH * block), share * offset)
            rate = get(state, (block, mode, WIDTH))
            put(residual, (1 + mode, 2 + side, WIDTH * block), per_turn * rate)
