"""Rows and curvature for the QP, from a linearisation.

The bounds are cones. Cutting them where they are touched holds the true length with far fewer rows
than a fixed polygon would.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import compiled, dot, load, scaled
from bt_estop.planning.bounds import Bounds, Kind
from bt_estop.planning.channels import FIRST, GAUGE, size_of, sizes
from bt_estop.planning.linearisation import Linearisation
from bt_estop.planning.slopes import expand
from bt_estop.quantities import Array

_MARGIN = int(Kind.MARGIN)
# The corners' gauges are much alike, so only the worst few get a row in each pass.
_GAUGES_A_ROW, _RINGING_ROWS = 2, 4


def cuts(linear: Linearisation, bounds: Bounds, x: Array, threshold: float) -> tuple[Array, Array]:
    """Tangent planes, rows · x ≤ upper, of the bounds whose excess at `x` is over `threshold`.

    `x` ends with a slack for each kind of bound.
    """
    room = len(linear.values) * (linear.stencil.shape[3] + _GAUGES_A_ROW) + _RINGING_ROWS
    rows, upper = np.empty((room, len(x))), np.empty(room)
    count = _cut_channels(linear, bounds, x, threshold, rows, upper)
    count += _cut_ringing(linear, bounds, x, threshold, rows[count:], upper[count:])
    return rows[:count], upper[:count]


@compiled
def predicted(linear: Linearisation, x: Array) -> Array:
    """The channels after the change `x`."""
    out, shapes, stencil = linear.values.copy(), linear.shapes, linear.stencil
    size, variables = shapes.shape[1], linear.gauge_slopes.shape[3]
    if not x[:variables].any():
        return out
    moves = np.zeros(shapes.shape[:2])
    for row in range(len(shapes)):
        for joint in range(size):
            for knot in range(shapes.shape[2]):
                moves[row, joint] += shapes[row, joint, knot] * x[knot * size + joint]
    for row in range(len(out)):
        flat, stretching = out[row].ravel(), linear.stretching[row].ravel()
        for index in range(len(stretching)):
            flat[index] += x[variables - 1] * stretching[index]
        for offset in range(3):
            for joint in range(size):
                slopes, move = stencil[row, offset, joint].ravel(), moves[row + offset, joint]
                for index in range(len(slopes)):
                    flat[index] += move * slopes[index]
        for gauge in range(len(linear.gauge_slopes)):
            for side in range(2):
                change = _inner(linear.gauge_slopes[gauge, row, side], x)
                out[row, stencil.shape[3] + gauge, side] += change
    return out


@compiled
def _inner(first: Array, second: Array) -> float:
    """A dot product over the length of `first`, without waking a BLAS thread pool."""
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@compiled
def slopes_of(linear: Linearisation, row: int, channel: int, part: int, out: Array) -> None:
    """Write the slopes of one of the values by every variable."""
    gauge = channel - linear.stencil.shape[3]
    if gauge >= 0:
        for variable in range(len(out)):
            out[variable] = linear.gauge_slopes[gauge, row, part, variable]
        return
    out[:] = 0.0
    expand(linear.stencil, linear.shapes, row, channel, part, out)
    out[-1] = linear.stretching[row, channel, part]


@compiled
def _cut_channels(
    linear: Linearisation, bounds: Bounds, x: Array, threshold: float, rows: Array, upper: Array
) -> int:
    values, variables, count = predicted(linear, x), linear.gauge_slopes.shape[3], 0
    excess, slopes = sizes(values, bounds.form), np.empty(variables)
    motion = linear.stencil.shape[3]
    # Nothing can change the first row, and on the last two the arm is at rest.
    for row in range(1, len(values) - 2):
        over = excess[row]
        for channel in range(len(over)):
            over[channel] += linear.hidden[row, channel] - bounds.target[channel]
            over[channel] /= bounds.unit[channel]
            over[channel] -= x[variables + int(bounds.kind[channel])]
        for turn in range(motion + min(_GAUGES_A_ROW, len(over) - motion)):
            channel = turn if turn < motion else motion + over[motion:].argmax()
            if not over[channel] > threshold:
                continue
            over[channel] = -np.inf
            form, unit = bounds.form[channel], bounds.unit[channel]
            vector, now = load(values, row, channel), load(linear.values, row, channel)
            added = vector[2] if form == GAUGE else 0.0
            normal = (1.0, 0.0, 0.0)
            if form != FIRST:
                vector = (vector[0], vector[1], vector[2] - added)
                normal = scaled(vector, 1.0 / (size_of(vector, form) + 1e-12))
            rows[count] = 0.0
            for part in range(3):
                if normal[part] != 0.0:
                    slopes_of(linear, row, channel, part, slopes)
                    for variable in range(variables):
                        rows[count, variable] += normal[part] / unit * slopes[variable]
            rows[count, variables + int(bounds.kind[channel])] = -1.0
            target = bounds.target[channel] - linear.hidden[row, channel] - added
            upper[count] = (target - dot(normal, now)) / unit
            count += 1
    return count


@compiled
def _cut_ringing(
    linear: Linearisation, bounds: Bounds, x: Array, threshold: float, rows: Array, upper: Array
) -> int:
    ringing, slopes, limits = linear.ringing, linear.ringing_slopes, bounds.ringing
    variables, values = slopes.shape[3], ringing.copy()
    lengths, totals = np.full(ringing.shape[:2], 1e-18), np.zeros(len(ringing))
    for index in range(len(ringing)):
        for term in range(ringing.shape[1]):
            for part in range(4):
                values[index, term, part] += _inner(slopes[index, term, part], x)
                lengths[index, term] += values[index, term, part] ** 2
            lengths[index, term] = math.sqrt(lengths[index, term])
            totals[index] += lengths[index, term] / limits[index]
    for count in range(min(_RINGING_ROWS, len(ringing))):
        index = int(totals.argmax())
        if not totals[index] - bounds.ring_share - x[variables + _MARGIN] > threshold:
            return count
        totals[index], rows[count], upper[count] = -np.inf, 0.0, bounds.ring_share
        rows[count, variables + _MARGIN] = -1.0
        for term in range(ringing.shape[1]):
            for part in range(4):
                weight = values[index, term, part] / lengths[index, term] / limits[index]
                upper[count] -= weight * ringing[index, term, part]
                for variable in range(variables):
                    rows[count, variable] += weight * slopes[index, term, part, variable]
    return min(_RINGING_ROWS, len(ringing))


@compiled
def add_channel_curvature(linear: Linearisation, channel: int, weight: float, out: Array) -> None:
    """Add `weight` times the Gauss-Newton Hessian of half a channel's mean square."""
    parts = 2 if channel >= linear.stencil.shape[3] else 3
    slopes = np.empty(len(out))
    for row in range(1, len(linear.values)):
        for part in range(parts):
            slopes_of(linear, row, channel, part, slopes)
            _add_outer(slopes, weight / len(linear.values), out)


@compiled
def add_ringing_curvature(
    linear: Linearisation, index: int, limit: float, weight: float, out: Array
) -> None:
    """The same for the sum of the lengths of one model's ringing, as a share of `limit`."""
    for term in range(linear.ringing.shape[1]):
        length = math.sqrt(_inner(linear.ringing[index, term], linear.ringing[index, term])) / limit
        for part in range(4):
            _add_outer(
                linear.ringing_slopes[index, term, part], weight / (length + 0.05) / limit**2, out
            )


@compiled
def _add_outer(slopes: Array, weight: float, out: Array) -> None:
    for i in range(len(slopes)):
        factor, into = weight * slopes[i], out[i]
        if factor != 0.0:
            for j in range(len(slopes)):
                into[j] += factor * slopes[j]
