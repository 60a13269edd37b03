"""A stop's constraints as linear functions of a change to it.

The variables are the changes in the inner knots' accelerations, as shares of their limits, then
the relative change in duration. Values come from the tick-by-tick check and only the slopes from
a coarser grid, so the iteration settles on a stop that passes the check itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bt_estop.liquid.response import respond
from bt_estop.planning.braking import Braking, Start, integrate
from bt_estop.planning.channels import measure, resample
from bt_estop.planning.problem import Stop, StopProblem
from bt_estop.planning.slopes import liquid_slopes, motion_stencil
from bt_estop.quantities import TICK, Array

_LONGEST_STEP, _LONGEST_TURN = 0.015, 0.35  # s, and rad of the first mode
_NUDGE = 1e-6


class Linearisation(NamedTuple):
    """Channels and ringing at a stop, and their slopes.

    Attributes:
        values: Shape (rows, channels, 3).
        hidden: How far the peaks between the rows stick out, shape (rows, channels).
        shapes: How each knot moves each joint, shape (rows + 2, joints, knots).
        stencil: Slopes of the motion's channels; see `motion_stencil`.
        stretching: Their slopes by the duration, shape (rows, channels of the motion, 3).
        gauge_slopes: Shape (gauges, rows, 2, variables).
        ringing: Shape (models, terms, 4). `ringing_slopes` has the variable as one more index.
    """

    values: Array
    hidden: Array
    shapes: Array
    stencil: Array
    stretching: Array
    gauge_slopes: Array
    ringing: Array
    ringing_slopes: Array


def linearise(problem: StopProblem, start: Start, stop: Stop) -> Linearisation:
    """Linearise, keeping the coupling to vertical acceleration and to the tilt."""
    braking, carrier, corners = stop.braking, problem.carrier, problem.liquid
    spans, knots, lag = np.diff(braking.times), len(braking.times) - 2, max(corners.lags)
    step = min(_LONGEST_STEP, _LONGEST_TURN / max(problem.frequency, 1.0))
    parts = np.clip(np.ceil(spans / step), 2, 8).astype(int)
    places = np.append(0.0, np.cumsum(np.repeat(1 / parts, parts)))
    tail = lag + TICK * np.arange(1.0, 4.0)  # so that the last row of values is at rest

    def grid(braking: Braking) -> Array:
        inner = np.interp(places, np.arange(knots + 2), braking.times)
        return np.concatenate([[-TICK], inner, braking.duration + tail])

    def shapes_at(times: Array) -> Array:
        out, rest = np.empty((len(times), knots)), np.zeros(knots)
        integrate(braking.times, np.eye(knots + 2, knots, -1), rest, rest, times, out)
        return out[:, None, :] * carrier.limits.acceleration[:, None]

    longer = braking.stretched(_NUDGE)
    times, longer_times = grid(braking), grid(longer)
    # Joints and shapes as they are, and as a joint that lags has them.
    joints, late = (braking.positions(start, times - delay) for delay in (0.0, lag))
    moved, moved_late = (longer.positions(start, longer_times - delay) for delay in (0.0, lag))
    shapes, late_shapes = shapes_at(times), shapes_at(times - lag)

    poses, jacobians = carrier.kinematics(joints, limbs=True)
    path, tables = start.lane.path, problem.tables
    values, stretched = np.zeros((2, len(times) - 2, problem.motion_channels, 3))
    measure(times, joints, poses, tables, path, values)
    measure(longer_times, moved, carrier.kinematics(moved, limbs=True)[0], tables, path, stretched)
    stencil = motion_stencil(times, joints, poses, jacobians, tables, path, values)

    variables = knots * carrier.size + 1
    # By far the largest array, and a slope needs few digits.
    gauge_slopes = np.zeros((corners.gauges, len(values), 2, variables), np.float32)
    ringing_slopes = np.zeros((*stop.ringing.shape, variables))
    gauges, rung = gauge_slopes, ringing_slopes
    models = problem.coarse_models(float((spans / parts).max()))
    for model, behind, state in zip(models, corners.lags, start.liquid.states, strict=True):
        played, lagging = (
            [each.copy() for each in (joints, moved, shapes)],
            corners.late_joints(behind),
        )
        for rows, late_rows in zip(played, (late, moved_late, late_shapes), strict=True):
            rows[:, lagging] = late_rows[:, lagging] if behind else rows[:, lagging]
        poses, jacobians = carrier.kinematics(played[0])
        liquid_slopes(times, poses, jacobians, played[2], model, state, gauges, rung)
        out, ends = np.zeros((2, len(values), 1 + model.gauges, 3)), []
        for index, (at, where) in enumerate(
            [(times, poses), (longer_times, carrier.poses(played[1]))]
        ):
            respond(at, where, model, after := state.copy(), out[index])
            ends.append(model.ringing(where[-1], after))
        gauges[: model.gauges, ..., -1] = (out[1] - out[0])[:, 1:, :2].swapaxes(0, 1) / _NUDGE
        rung[: len(ends[0]), ..., -1] = (ends[1] - ends[0]) / _NUDGE
        gauges, rung = gauges[model.gauges :], rung[len(ends[0]) :]

    return Linearisation(
        *resample(stop.values, stop.sizes, problem.bounds.form, times[1:-1]),
        shapes, stencil, (stretched - values) / _NUDGE, gauge_slopes, stop.ringing, ringing_slopes,
    )  # fmt: skip
