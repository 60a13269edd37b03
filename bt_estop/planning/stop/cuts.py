"""Rows and curvature for the QP, from a linearisation.

The constraints are cones. Cutting them where they are touched holds the true length with far fewer
rows than a fixed polygon would.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import brief, dot, inlined, scaled
from bt_estop.planning.qp import add_product
from bt_estop.planning.stop.braking import JERK_AIM
from bt_estop.planning.stop.constraints import FORM, KIND, OUTPUT, TARGET, UNIT, Kind
from bt_estop.planning.stop.linearisation import Linearisation, add_slopes
from bt_estop.planning.stop.outputs import GAUGE, NUMBER, TWIST, size_of
from bt_estop.quantities import Array
from bt_estop.signals import PAD, one_vector, same, total
from bt_estop.simd import WIDTH, get, put

_ARM, _MARGIN = int(Kind.ARM), int(Kind.MARGIN)
# The corners' gauges are much alike, so only the worst few get a row in each pass.
_GAUGES_A_ROW, _RESIDUAL_ROWS = 2, 4


@brief
def output_cuts(
    linear: Linearisation, table: Array, values: Array, x: Array, threshold: float
) -> tuple[Array, Array]:
    """Tangent planes, rows · x ≤ upper, of the constraints that are over by `threshold` units.

    `values` are the outputs that are `predicted` for `x`.
    """
    rows, slacks = len(linear.gauges), linear.stretch + 1
    over = np.empty((len(table), rows + PAD))
    for index in range(len(table)):
        output, form = int(table[index, OUTPUT]), int(table[index, FORM])
        slack = x[slacks + int(table[index, KIND])]
        for row in range(0, rows, WIDTH):
            size = size_of(values, output, form, row) + get(linear.hidden, (index, row))
            put(over, (index, row), (size - table[index, TARGET]) / table[index, UNIT] - slack)
    chosen, count = np.empty((over.size, 2), np.int64), 0
    # Nothing can change the first row, and on the last two the arm is at rest.
    for row in range(1, rows - 2):
        for turn in range(_GAUGES_A_ROW):
            worst, most = -1, threshold
            for index in range(len(table)):
                if over[index, row] > most and table[index, FORM] == GAUGE:
                    worst, most = index, over[index, row]
                elif over[index, row] > threshold and table[index, FORM] != GAUGE and not turn:
                    chosen[count, 0], chosen[count, 1], count = index, row, count + 1
            if worst >= 0:
                chosen[count, 0], chosen[count, 1], count = worst, row, count + 1
                over[worst, row] = -np.inf

    planes, upper = np.zeros((count, len(x))), np.empty(count)
    for cut in range(count):
        index, row = chosen[cut, 0], chosen[cut, 1]
        output, form, unit = int(table[index, OUTPUT]), table[index, FORM], table[index, UNIT]
        normal, upper[cut] = (
            (1.0, 0.0, 0.0),
            (table[index, TARGET] - linear.hidden[index, row]) / unit,
        )
        if form != NUMBER:
            east, north, third = one_vector(values, output, row)
            normal = east, north, 0.0 if form == GAUGE else third
            normal = scaled(normal, 1 / (math.sqrt(dot(normal, normal)) + 1e-12))
            upper[cut] -= third / unit if form == GAUGE else 0.0
        for part in range(3):
            if normal[part]:
                add_slopes(linear, output + part, row, normal[part] / unit, planes, cut)
                upper[cut] -= normal[part] / unit * linear.values[output + part, row]
        planes[cut, slacks + int(table[index, KIND])] = -1.0
    return planes, upper


@brief
def residual_cuts(
    linear: Linearisation, limits: Array, share: float, x: Array, threshold: float
) -> tuple[Array, Array]:
    """The same for the residual slosh, which is to be at most `share` of its `limits`."""
    residual, slopes, slack = linear.residual, linear.residual_slopes, linear.stretch + 1 + _MARGIN
    normals, over = residual.copy(), np.full(len(residual), -share - x[slack])
    for index in range(len(residual)):
        for term in range(residual.shape[1]):
            for part in range(4):
                change = same(0.0)
                for first in range(0, len(x), WIDTH):
                    change += get(slopes, (index, term, part, first)) * get(x, (first,))
                normals[index, term, part] += total(change)
            vector = get(normals, (index, term, 0))
            length = math.sqrt(total(vector * vector) + 1e-18)
            put(normals, (index, term, 0), vector / (length * limits[index]))
            over[index] += length / limits[index]
    planes, upper = np.zeros((_RESIDUAL_ROWS, len(x))), np.full(_RESIDUAL_ROWS, share)
    for count in range(_RESIDUAL_ROWS):
        index, most = -1, threshold
        for each in range(len(over)):
            index, most = (each, over[each]) if over[each] > most else (index, most)
        if index < 0:
            return planes[:count], upper[:count]
        for term in range(residual.shape[1]):
            for part in range(4):
                upper[count] -= normals[index, term, part] * residual[index, term, part]
                _add(slopes[index, term, part], normals[index, term, part], planes[count])
        over[index], planes[count, slack] = -np.inf, -1.0
    return planes, upper


@brief
def jerk_cuts(
    times: Array, accelerations: Array, scale: Array, jerk: Array, x: Array, threshold: float
) -> tuple[Array, Array]:
    """The same for |change in acceleration| ≤ jerk · span, between the inner knots.

    `scale` is the acceleration that each joint's variables are shares of.
    """
    size, spans = len(jerk), len(times) - 3
    planes, upper, count = np.zeros((spans * size, len(x))), np.empty(spans * size), 0
    stretch = (spans + 1) * size
    for index in range(spans * size):
        knot, joint = 1 + index // size, index % size
        most = JERK_AIM * jerk[joint] * (times[knot + 1] - times[knot])
        share = (accelerations[knot + 1, joint] - accelerations[knot, joint]) / most
        reached = share + (x[index + size] - x[index]) * scale[joint] / most
        if abs(reached) - 1 - x[stretch] > threshold:
            side = math.copysign(1.0, reached)
            planes[count, index + size] = side * scale[joint] / most
            planes[count, index] = -planes[count, index + size]
            planes[count, stretch] = planes[count, stretch + 1 + _ARM] = -1.0
            upper[count], count = 1 - side * share, count + 1
    return planes[:count], upper[:count]


@inlined
def _add(slopes: Array, weight: float, out: Array) -> None:
    for first in range(0, len(out), WIDTH):
        put(out, (first,), get(out, (first,)) + weight * get(slopes, (first,)))


@brief
def add_mean_squares(
    linear: Linearisation, outputs: Array, hessian: Array, gradient: Array
) -> None:
    """Add the Gauss-Newton Hessians of half the mean squares of outputs over time.

    `outputs` has the rows (output, weight). Only the twist's is a cost, and adds its `gradient`.
    """
    times, rows = linear.times, len(linear.gauges) - 3
    slopes, count = np.zeros((len(outputs) * rows, len(gradient))), 0
    for row in range(1, rows + 1):
        share = (times[row + 2] - times[row]) / 2 / times[rows + 1]
        for index in range(len(outputs)):
            output = int(outputs[index, 0])
            stride = 1 if output == TWIST else 2  # every other row does for the rest
            if row % stride == 0:
                root = math.sqrt(outputs[index, 1] * share * stride)
                add_slopes(linear, output, row, root, slopes, count)
                if output == TWIST:
                    _add(slopes[count], root * linear.values[output, row], gradient)
                count += 1
    slopes = slopes[:count]
    add_product(slopes.T, slopes, hessian, True)


@brief
def add_residual_curvature(
    linear: Linearisation, index: int, limit: float, weight: float, hessian: Array
) -> None:
    """The same for the sum of the lengths of one model's residual, as a share of `limit`."""
    slopes = np.zeros((4 * linear.residual.shape[1], len(hessian)))
    for term in range(linear.residual.shape[1]):
        vector = get(linear.residual, (index, term, 0))
        root = math.sqrt(weight / (math.sqrt(total(vector * vector)) / limit + 0.05)) / limit
        for part in range(4):
            _add(linear.residual_slopes[index, term, part], root, slopes[4 * term + part])
    add_product(slopes.T, slopes, hessian, True)
