"""Compiled loops that find how a stop's channels react to a change in its accelerations.

Variable knot · joints + joint moves that joint by shapes[:, joint, knot]. The motion's channels
are differenced, three rows apart at a time. The liquid is followed by its linearised equations,
with the variables innermost so that the processor takes several at once.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.carrier import ELBOW_JOINT, WRIST_JOINT
from bt_estop.arm.geometry import ELBOW, POSITION, X_AXIS, Z_AXIS
from bt_estop.compiled import compiled, cross, curvature_at, dot, load, shifted, store
from bt_estop.liquid.model import LiquidModel, LiquidState
from bt_estop.liquid.response import (
    DEPTH,
    DRAG,
    RATE,
    SHARE,
    SHORT_SERIES,
    STIFFNESS,
    SURFACE,
    VALUE,
    gauge_frame,
)
from bt_estop.planning.channels import Tables, measure
from bt_estop.quantities import GRAVITY, MIN_SEATING, Array

_NUDGE = 1e-10  # rad; small, as it is differenced twice over a few milliseconds
_FELT, _SWERVE, _AXIAL = 0, 1, 2


@compiled
def _nudge(poses: Array, jacobians: Array, joint: int, first: int, out: Array) -> None:
    """Poses with `joint` nudged on every third row from `first`, but never up to the start."""
    size = jacobians.shape[1] // 2
    for row in range(len(poses)):
        change = _NUDGE if row % 3 == first and row > 1 else 0.0
        linear, angular = load(jacobians, row, joint), load(jacobians, row, size + joint)
        here = load(poses, row, POSITION)
        store(out, row, POSITION, shifted(here, linear, change))
        for axis in range(X_AXIS, Z_AXIS + 1):
            unit = load(poses, row, axis)
            store(out, row, axis, shifted(unit, cross(angular, unit), change))
        for limb in range(ELBOW, poses.shape[1]):
            point = load(poses, row, limb)
            if joint < (ELBOW_JOINT if limb == ELBOW else WRIST_JOINT):
                swing = cross(angular, shifted(point, here, -1.0))
                point = shifted(point, shifted(linear, swing, 1.0), change)
            store(out, row, limb, point)


@compiled
def _difference(moved: Array, base: Array, joint: int, first: int, stencil: Array) -> None:
    for row in range(len(base)):
        into, after, before = stencil[row, (first - row) % 3, joint], moved[row], base[row]
        for channel in range(len(before)):
            for part in range(3):
                into[channel, part] = (after[channel, part] - before[channel, part]) * (1 / _NUDGE)


@compiled
def motion_stencil(
    times: Array,
    joints: Array,
    poses: Array,
    jacobians: Array,
    tables: Tables,
    path: Array,
    values: Array,
) -> Array:
    """Slopes of what `measure` gave, by each joint on the row before, the row and the next.

    The shape is (rows − 2, 3, joints, channels, 3).
    """
    stencil = np.empty((len(values), 3, joints.shape[1], values.shape[1], 3))
    moved_joints, moved_poses, moved = joints.copy(), poses.copy(), values.copy()
    for joint in range(joints.shape[1]):
        for first in range(3):
            _nudge(poses, jacobians, joint, first, moved_poses)
            for row in range(2, len(joints)):
                moved_joints[row, joint] = joints[row, joint] + _NUDGE * (row % 3 == first)
            measure(times, moved_joints, moved_poses, tables, path, moved)
            _difference(moved, values, joint, first, stencil)
        for row in range(len(joints)):
            moved_joints[row, joint] = joints[row, joint]
    return stencil


@compiled
def expand(stencil: Array, shapes: Array, row: int, channel: int, part: int, out: Array) -> None:
    """Add to `out` the slopes of one number by every variable."""
    size = shapes.shape[1]
    for offset in range(3):
        for joint in range(size):
            slope = stencil[row, offset, joint, channel, part]
            if slope != 0.0:
                for knot in range(shapes.shape[2]):
                    out[knot * size + joint] += slope * shapes[row + offset, joint, knot]


@compiled
def _feel(times: Array, poses: Array, turns: bool, out: Array) -> None:
    """The force at the origin and the axis's swerve in the gauges' frame, as in `respond`."""
    for row in range(1, len(times) - 1):
        east, north, axis = gauge_frame(poses, row, turns)
        felt = shifted(curvature_at(poses, times, row, POSITION), (0.0, 0.0, 1.0), GRAVITY)
        swerve = curvature_at(poses, times, row, Z_AXIS)
        store(out, row - 1, _FELT, (dot(felt, east), dot(felt, north), dot(felt, axis)))
        store(out, row - 1, _SWERVE, (dot(swerve, east), dot(swerve, north), dot(swerve, axis)))


@compiled
def liquid_slopes(
    times: Array,
    poses: Array,
    jacobians: Array,
    shapes: Array,
    model: LiquidModel,
    state: LiquidState,
    gauges: Array,
    ringing: Array,
) -> None:
    """Fill zeroed slopes of the gauges and of `ring_down`, with the variable as last index.

    `gauges` has shape (gauges, rows − 2, 2, variables). A pendulum is differentiated as a single
    mode, and what real water adds is held fixed, so the planner cannot learn to play on it.
    """
    rows, size = len(times) - 2, shapes.shape[1]
    drive, moved, moved_poses = np.empty((rows, 2, 3)), np.empty((rows, 2, 3)), poses.copy()
    stencil = np.empty((rows, 3, size, 2, 3))
    _feel(times, poses, model.turns, drive)
    for joint in range(size):
        for first in range(3):
            _nudge(poses, jacobians, joint, first, moved_poses)
            _feel(times, moved_poses, model.turns, moved)
            _difference(moved, drive, joint, first, stencil)
    pushes, counts = np.zeros((rows, 2, 3, gauges.shape[3])), np.zeros(rows, np.int64)
    for row in range(rows):
        for knot in range(shapes.shape[2]):  # a knot that is still to come has moved nothing
            if shapes[row + 2, 0, knot] != 0.0 or shapes[row + 2, size - 1, knot] != 0.0:
                counts[row] = (knot + 1) * size
        for channel in range(2):
            for part in range(3):
                expand(stencil, shapes, row, channel, part, pushes[row, channel, part])

    east, north, _ = gauge_frame(poses, 1, model.turns)
    table, start, count = np.zeros((2, 1, 5)), np.empty((2, 1, 2)), len(model.pendulums)
    for index in range(count):
        stiffness, hinge = model.pendulums[index]
        turning = shifted(load(poses, 1, Z_AXIS), load(poses, 0, Z_AXIS), -1.0)
        rate = shifted(load(state.swings, index, RATE), turning, -1.0 / (times[1] - times[0]))
        for side in range(2):
            unit = east if side == 0 else north
            table[side, 0, STIFFNESS], table[side, 0, SHARE] = stiffness, 1.0
            table[side, 0, DEPTH] = hinge + 1 / stiffness
            start[side, 0, VALUE] = dot(load(state.swings, index, VALUE), unit)
            start[side, 0, RATE] = dot(rate, unit)
        only = gauges[index]
        _series(times, drive, pushes, counts, table, start, only, only, ringing[index])
    for filling in range(len(model.waves)):
        short, whole = gauges[count + 2 * filling], gauges[count + 2 * filling + 1]
        modes, slopes, rung = model.waves[filling], state.slopes[filling], ringing[count + filling]
        _series(times, drive, pushes, counts, modes, slopes, short, whole, rung)


@compiled
def _series(
    times: Array,
    drive: Array,
    pushes: Array,
    counts: NDArray[np.int64],
    table: Array,
    state: Array,
    short: Array,
    whole: Array,
    ringing: Array,
) -> None:
    """The derivative of `respond` for one filling. The last row must be at rest."""
    modes, variables = table.shape[1], pushes.shape[3]
    wall, instant = np.zeros(variables), np.zeros(variables)
    for side in range(2):
        base, surface = state[side].copy(), table[side, 0, SURFACE]
        slopes, rates = np.zeros((modes, variables)), np.zeros((modes, variables))
        for row in range(len(drive)):
            step, kick = times[row + 2] - times[row + 1], (times[row + 2] - times[row]) / 2
            push, swerve = drive[row, _FELT, side], drive[row, _SWERVE, side]
            axial, axial_swerve = drive[row, _FELT, _AXIAL], drive[row, _SWERVE, _AXIAL]
            d_push, d_swerve = pushes[row, _FELT, side], pushes[row, _SWERVE, side]
            d_axial, d_axial_swerve = pushes[row, _FELT, _AXIAL], pushes[row, _SWERVE, _AXIAL]
            per_seating = 1 / max(axial - surface * axial_swerve, MIN_SEATING * GRAVITY)
            lean, live = (push - surface * swerve) * per_seating, counts[row]
            for v in range(live):
                sideways = d_push[v] - surface * d_swerve[v]
                along = d_axial[v] - surface * d_axial_swerve[v]
                wall[v] = instant[v] = (sideways - lean * along) * per_seating
            for mode in range(modes):
                share, depth = table[side, mode, SHARE], table[side, mode, DEPTH]
                gain, kept = kick * table[side, mode, STIFFNESS], 1 - kick * table[side, mode, DRAG]
                slope, seating = base[mode, VALUE], axial - depth * axial_swerve
                d_slope, d_rate = slopes[mode], rates[mode]
                for v in range(live):
                    wall[v] += share * (d_slope[v] - instant[v])
                    net = d_push[v] - depth * d_swerve[v] - seating * d_slope[v]
                    net -= (d_axial[v] - depth * d_axial_swerve[v]) * slope
                    d_rate[v] = kept * d_rate[v] + gain * net
                    d_slope[v] += step * d_rate[v]
                net = push - depth * swerve - seating * slope
                base[mode, RATE] = kept * base[mode, RATE] + gain * net
                base[mode, VALUE] = slope + step * base[mode, RATE]
                if mode == min(SHORT_SERIES, modes) - 1:
                    for v in range(live):
                        short[row, side, v] = wall[v]
            for v in range(live):
                whole[row, side, v] = wall[v]
        for v in range(variables):
            ringing[0, side, v] = instant[v]
        for mode in range(modes):
            share = table[side, mode, SHARE]
            per_turn = share / math.sqrt(GRAVITY * table[side, mode, STIFFNESS])
            for v in range(variables):
                ringing[1 + mode, side, v] = share * (slopes[mode, v] - instant[v])
                ringing[1 + mode, 2 + side, v] = per_turn * rates[mode, v]
