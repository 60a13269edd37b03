"""A stop's outputs as linear functions of a change to it.

The variables are those of `slopes`, then the relative change in duration, then a slack for each
kind of constraint. Values come from the tick-by-tick check and only the slopes from a coarser grid,
so the iteration settles on a stop that passes the check itself.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bt_estop.compiled import brief, inlined
from bt_estop.planning.stop.braking import Braking, Start, integrate
from bt_estop.planning.stop.constraints import FORM, OUTPUT, Kind, peak
from bt_estop.planning.stop.outputs import size_of
from bt_estop.planning.stop.problem import Stop, StopProblem
from bt_estop.planning.stop.slopes import MotionSlopes, add_motion_slopes, liquid_slopes, stencil_of
from bt_estop.quantities import TICK, Array
from bt_estop.signals import PAD, same, total
from bt_estop.simd import WIDTH, get, put

_LONGEST_STEP, _LONGEST_TURN = 0.015, 0.35  # s, and rad of the first mode
_NUDGE = 1e-6


class Linearisation(NamedTuple):
    """The outputs and the residual slosh at a stop, and their slopes.

    Attributes:
        times: Those of the grid, with a row before the outputs' first and one after their last.
        values: Signals of the outputs, and `stretching` of their slopes by the duration.
        hidden: For each constraint and row, how far the peaks between the rows stick out.
        gauges: See `liquid_slopes`.
        residual: As `ring_down` has it. `residual_slopes` has the variable as one more index.
        stretch: Which variable is the duration's.
    """

    times: Array
    values: Array
    stretching: Array
    hidden: Array
    motion: MotionSlopes
    gauges: Array
    residual: Array
    residual_slopes: Array
    stretch: int


def linearise(problem: StopProblem, start: Start, stop: Stop) -> Linearisation:
    """Linearise, keeping the coupling to axial acceleration and to the tilt."""
    braking, chain, lag = stop.braking, problem.chain, problem.liquid.lag
    longer, longest = braking.stretched(_NUDGE), _LONGEST_TURN / max(problem.frequency, 1.0)
    times, longer_times, step = _grids(
        braking.times, longer.times, min(longest, _LONGEST_STEP), lag
    )
    liquid = problem.liquid.for_step(math.ceil(step / TICK) * TICK, linear=True)

    def played(braking: Braking, times: Array) -> tuple[Array, Array, Array]:
        joints, late = braking.signals(start, times), braking.signals(start, times - lag)
        return joints, *problem.outputs(liquid, start, times, joints, late)

    joints, base, residual = played(braking, times)
    _, stretched, stretched_residual = played(longer, longer_times)
    stencil = stencil_of(
        chain.links, chain.sliding, times, joints, problem.layout, start.corridor.path, base
    )
    motion = MotionSlopes(stencil, *_shapes(braking.times, times, lag))
    stretch = (len(braking.times) - 2) * chain.size
    variables = WIDTH * math.ceil((stretch + 1 + len(Kind)) / WIDTH)
    # By far the largest arrays, and a slope needs few digits.
    gauges = np.empty((len(times) - PAD - 2, liquid.gauges, 2, variables), np.float32)
    residual_slopes = np.zeros((*residual.shape, variables), np.float32)
    models = liquid.whole, liquid.parts, liquid.lags, np.repeat(problem.layout.felt, liquid.per_cup)
    liquid_slopes(times, base, motion, *models, gauges, residual_slopes)
    _difference(stretched, base)
    residual_slopes[..., stretch] = (stretched_residual - residual) / _NUDGE
    values, hidden = _resampled(stop.outputs, stop.times, stop.constraints, times)
    return Linearisation(
        times, values, stretched, hidden, motion, gauges, stop.residual, residual_slopes, stretch
    )


@brief
def _difference(nudged: Array, base: Array) -> None:
    for i in range(len(base)):
        for j in range(base.shape[1]):
            nudged[i, j] = (nudged[i, j] - base[i, j]) * (1 / _NUDGE)


@brief
def _grids(knots: Array, nudged: Array, longest: float, lag: float) -> tuple[Array, Array, float]:
    """Times that divide each span of `knots` evenly; the same for `nudged`; and the longest step.

    They run from the tick before the start until even a joint that lags is at rest.
    """
    grids, count, step = np.full((2, 8 * len(knots) + 2 * PAD), -TICK), 1, 0.0
    for knot in range(len(knots) - 1):
        parts = min(max(math.ceil((knots[knot + 1] - knots[knot]) / longest), 2), 8)
        step = max(step, (knots[knot + 1] - knots[knot]) / parts)
        for part in range(parts):
            grids[0, count] = knots[knot] + (knots[knot + 1] - knots[knot]) * part / parts
            grids[1, count] = nudged[knot] + (nudged[knot + 1] - nudged[knot]) * part / parts
            count += 1
    for row in range(4 + PAD):
        later = lag + row * TICK if row else 0.0
        grids[0, count + row], grids[1, count + row] = knots[-1] + later, nudged[-1] + later
    return grids[0, : count + 4 + PAD], grids[1, : count + 4 + PAD], step


def _shapes(knots: Array, times: Array, lag: float) -> tuple[Array, NDArray[np.int64]]:
    """`MotionSlopes.shapes` and `begun`."""
    hats, rest = np.eye(len(knots), len(knots) - 2, -1), np.zeros(len(knots) - 2)
    shapes = np.array([integrate(knots, hats, rest, rest, each).T for each in (times, times - lag)])
    return shapes, knots[:-2].searchsorted(times[2:])


@brief
def _resampled(
    fine: Array, fine_times: Array, constraints: Array, times: Array
) -> tuple[Array, Array]:
    """`Linearisation.values` and `hidden`, from the outputs that were checked."""
    rows, last = len(times) - PAD - 2, fine.shape[1] - PAD - 1
    values, hidden = np.zeros((len(fine), rows + PAD)), np.zeros((len(constraints), rows + PAD))
    ticks, sizes, tick = np.empty(rows, np.int64), np.empty(rows + PAD), 0
    for row in range(rows):
        while tick < last - 1 and fine_times[tick + 2] <= times[row + 1]:
            tick += 1
        ticks[row], since = tick, times[row + 1] - fine_times[tick + 1]
        part = min(since / (fine_times[tick + 2] - fine_times[tick + 1]), 1.0)
        for output in range(len(fine)):
            before = fine[output, tick]
            values[output, row] = before + part * (fine[output, tick + 1] - before)
    for index in range(len(constraints)):
        output, form = int(constraints[index, OUTPUT]), int(constraints[index, FORM])
        for row in range(0, rows, WIDTH):
            put(sizes, (row,), size_of(values, output, form, row))
        for row in range(rows - 1):
            between = peak(fine, output, form, ticks[row] + 1, ticks[row + 1] + 1)
            hidden[index, row + 1] = max(between - max(sizes[row], sizes[row + 1]), 0.0)
            hidden[index, row] = max(hidden[index, row], hidden[index, row + 1])
    return values, hidden


@inlined
def add_slopes(
    linear: Linearisation, output: int, row: int, weight: float, out: Array, at: int
) -> None:
    """Add `weight` times one output's slopes by every variable to `out[at]`."""
    motion = linear.motion
    gauge, side = divmod(output - motion.stencil.shape[2] - 3, 3)
    if gauge < 0:
        add_motion_slopes(motion, output, row, weight, 0.0, out, at)
    else:
        for first in range(0, motion.begun[row] * len(motion.stencil), WIDTH):
            slopes = get(linear.gauges, (row, gauge, side, first))
            put(out, (at, first), get(out, (at, first)) + weight * slopes)
    out[at, linear.stretch] += weight * linear.stretching[output, row]


@brief
def predicted(linear: Linearisation, x: Array) -> Array:
    """The outputs after the change `x`."""
    out, (stencil, shapes, begun) = linear.values.copy(), linear.motion
    rows, size, first_gauge = len(linear.gauges), len(stencil), stencil.shape[2] + 3
    moves = np.zeros((size, 3, out.shape[1]))
    for joint in range(size):
        for row in range(rows + 2):
            moved = 0.0
            for knot in range(shapes.shape[2]):
                moved += shapes[0, row, knot] * x[knot * size + joint]
            for affected in range(max(row - 2, 0), min(row + 1, rows)):
                moves[joint, row % 3, affected] = moved
    for output in range(len(out)):
        for row in range(0, rows, WIDTH):
            value = get(out, (output, row)) + x[linear.stretch] * get(
                linear.stretching, (output, row)
            )
            for joint in range(size if output < stencil.shape[2] else 0):
                for phase in range(3):
                    value += get(stencil, (joint, phase, output, row)) * get(
                        moves, (joint, phase, row)
                    )
            put(out, (output, row), value)
    for row in range(rows):
        for gauge in range(linear.gauges.shape[1]):
            east = north = same(0.0)
            for first in range(0, begun[row] * size, WIDTH):
                east += get(linear.gauges, (row, gauge, 0, first)) * get(x, (first,))
                north += get(linear.gauges, (row, gauge, 1, first)) * get(x, (first,))
            out[first_gauge + 3 * gauge, row] += total(east)
            out[first_gauge + 3 * gauge + 1, row] += total(north)
    return out
