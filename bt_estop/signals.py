"""Quantities over time, laid out so that compiled loops take four rows of a motion at once.

*Signals* are an array of shape (quantities, rows + `PAD`); a vector is three quantities in turn.
The last `PAD` columns only give the last quad room, and nothing may depend on what they hold.
Their `times` are padded likewise.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import Vector, brief, inlined, scaled, shifted
from bt_estop.quantities import Array
from bt_estop.simd import WIDTH, Quad, get, lanes, put, quad

PAD = WIDTH - 1
_SINE, _COSINE = (
    tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(11)) for odd in (1, 0)
)


def even_times(rows: int, step: float) -> Array:
    """The times of signals with so many rows."""
    return np.arange(rows + PAD) * float(step)


@brief
def signals_of(rows: Array) -> Array:
    """From the shape (rows, quantities)."""
    out = np.empty((rows.shape[1], len(rows) + PAD))
    for quantity in range(len(out)):
        for row in range(out.shape[1] if len(rows) else 0):
            out[quantity, row] = rows[min(row, len(rows) - 1), quantity]
    return out


@brief
def rows_of(signals: Array) -> Array:
    """Back to the shape (rows, quantities)."""
    out = np.empty((signals.shape[1] - PAD, len(signals)))
    for row in range(len(out)):
        for quantity in range(len(signals)):
            out[row, quantity] = signals[quantity, row]
    return out


@inlined
def same(number: float) -> Quad:
    """Four of it."""
    return quad(number, number, number, number)


@inlined
def total(four: Quad) -> float:
    """The sum of a quad's numbers."""
    a, b, c, d = lanes(four)
    return (a + c) + (b + d)


@inlined
def sin_cos(angle: Quad) -> tuple[Quad, Quad]:
    """Both to the last digit, by Taylor's series of the half angle. The C library takes one."""
    half = angle / 2 - math.pi * math.floor(angle * (1 / math.tau) + 0.5)
    square, sin, cos = half * half, same(0.0), same(0.0)
    for term in range(len(_SINE) - 1, -1, -1):
        sin, cos = sin * square + _SINE[term], cos * square + _COSINE[term]
    sin *= half
    return 2 * sin * cos, 1 - 2 * sin * sin


@inlined
def vector_at(signals: Array, first: int, row: int) -> Vector:
    """The vector that begins with the quantity `first`, on four rows from `row`."""
    return (
        get(signals, (first, row)),
        get(signals, (first + 1, row)),
        get(signals, (first + 2, row)),
    )


@inlined
def put_vector(signals: Array, first: int, row: int, vector: Vector) -> None:
    """The reverse of `vector_at`."""
    put(signals, (first, row), vector[0])
    put(signals, (first + 1, row), vector[1])
    put(signals, (first + 2, row), vector[2])


@inlined
def one_vector(signals: Array, first: int, row: int) -> Vector:
    """As `vector_at`, on that row alone."""
    return signals[first, row], signals[first + 1, row], signals[first + 2, row]


@inlined
def rates_around(times: Array, row: int) -> tuple[Quad, Quad, Quad]:
    """One over the time from the row before, to the next, and between those spans' midpoints."""
    before, now, after = get(times, (row - 1,)), get(times, (row,)), get(times, (row + 1,))
    return 1 / (now - before), 1 / (after - now), 2 / (after - before)


@inlined
def differenced(
    signals: Array, first: int, row: int, rates: tuple[Quad, Quad, Quad]
) -> tuple[Vector, Vector, Vector, Vector]:
    """A vector, its rate from the row before and to the next, and its second derivative."""
    now = vector_at(signals, first, row)
    before = scaled(shifted(now, vector_at(signals, first, row - 1), -1.0), rates[0])
    after = scaled(shifted(vector_at(signals, first, row + 1), now, -1.0), rates[1])
    return now, before, after, scaled(shifted(after, before, -1.0), rates[2])
