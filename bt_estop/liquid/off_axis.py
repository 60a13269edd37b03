"""The wave that is added when a container sits off the axis that it is taken to have.

A shift r across the axis adds r̈ to the force on the liquid: twisting about the axis pushes it
sideways, and tilting lifts it. To first order the added slope of the first mode is Z r, where for
each side u of the container and each of its horizontal axes e

    Z̈ = stiffness · (ë · u − (ë · axis) · slope − f_axial · Z) − drag · Ż.

The most that this adds to a gauge, whichever way the shift goes, is |r| times Z's largest singular
value. So two columns of Z stand for every direction, with no more corners of the tolerance.
"""

from __future__ import annotations

import math

from bt_estop.compiled import called, inlined
from bt_estop.liquid.drive import SHOVE, spans_at
from bt_estop.liquid.groups import (
    ADDED,
    AXIAL,
    COMPLIANCE,
    DRAG,
    INSTANT,
    RATE,
    SHARE,
    SLOPE,
    STIFFNESS,
    VALUE,
    Group,
    gathered,
    scatter,
)
from bt_estop.quantities import Array
from bt_estop.signals import PAD, same
from bt_estop.simd import Quad, get, put


@inlined
def largest_gain(a: Quad, b: Quad, c: Quad, d: Quad) -> Quad:
    """The larger singular value of the matrix with the rows (a, b) and (c, d)."""
    turning, mirroring = (
        (a + d) * (a + d) + (b - c) * (b - c),
        (a - d) * (a - d) + (b + c) * (b + c),
    )
    return (math.sqrt(turning) + math.sqrt(mirroring)) * 0.5


@called
def follow_off_axis(
    times: Array, drive: Array, modes: Array, shift: float, state: Array, group: Group, past: Array
) -> None:
    """Step Z for four models by leapfrog, and write what `shift` metres add to `past[ADDED]`.

    Args:
        modes: Their modes, `gathered`. The higher ones follow the push at once.
        state: Z by side and then axis, and its rate, shape (models, 4, 2).
        past: What the first mode has done; see `groups`.
    """
    z = gathered(state, group)
    for row in range(len(times) - PAD - 2):
        if not shift:
            put(past, (ADDED, row, 0), same(0.0))
            continue
        spans = spans_at(times, row)
        gain = largest_gain(
            _advanced(drive, modes, past, z, 0, 0, row, spans),
            _advanced(drive, modes, past, z, 0, 1, row, spans),
            _advanced(drive, modes, past, z, 1, 0, row, spans),
            _advanced(drive, modes, past, z, 1, 1, row, spans),
        )
        put(past, (ADDED, row, 0), shift * gain)
    scatter(z, group, state)


@inlined
def _advanced(
    drive: Array,
    modes: Array,
    past: Array,
    z: Array,
    side: int,
    axis: int,
    row: int,
    spans: tuple[float, float],
) -> Quad:
    """Step one entry of Z, and return the slope that it stood for, with the higher modes'."""
    (step, kick), entry, first = spans, 2 * side + axis, side * (len(modes) >> 1)
    across, along = drive[SHOVE + 3 * axis + side, row], drive[SHOVE + 3 * axis + 2, row]
    value, rate = get(z, (entry, VALUE, 0)), get(z, (entry, RATE, 0))
    push = across - along * get(past, (SLOPE + side, row, 0)) - get(past, (AXIAL, row, 0)) * value
    rate += kick * (get(modes, (first, STIFFNESS, 0)) * push - get(modes, (first, DRAG, 0)) * rate)
    put(z, (entry, VALUE, 0), value + step * rate)
    put(z, (entry, RATE, 0), rate)
    share, instant = get(modes, (first, SHARE, 0)), get(past, (INSTANT + side, row, 0))
    return share * value + (1 - share) * get(past, (COMPLIANCE, row, 0)) * (
        across - along * instant
    )


@inlined
def off_axis_amplitude(state: Array, index: int, frequency: float) -> float:
    """The most that Z's gain can reach at rest, if neither side's frequency is below this."""
    z = state[index]
    value = largest_gain(z[0, VALUE], z[1, VALUE], z[2, VALUE], z[3, VALUE])
    rate = largest_gain(z[0, RATE], z[1, RATE], z[2, RATE], z[3, RATE])
    return math.hypot(value, rate / frequency)
