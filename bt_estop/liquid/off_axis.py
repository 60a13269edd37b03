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

from bt_estop.compiled import compiled
from bt_estop.quantities import Array

Pair = tuple[float, float]
_VALUE, _RATE = 0, 1


@compiled
def largest_gain(first: Pair, second: Pair) -> float:
    """The larger singular value of the 2 × 2 matrix with these rows."""
    (a, b), (c, d) = first, second
    return (math.sqrt((a + d) ** 2 + (b - c) ** 2) + math.sqrt((a - d) ** 2 + (b + c) ** 2)) / 2


@compiled
def advance_off_axis(
    state: Array, index: int, side: int, pushes: Pair, mode: tuple[float, float, float], spans: Pair
) -> Pair:
    """Step one side's row of Z by leapfrog, and return it as it was.

    Args:
        state: Z and its rate, changed in place, shape (models, 2 sides, 2 axes, 2).
        pushes: ë · u − (ë · axis) · slope, for each of the two axes.
        mode: The first mode's stiffness and drag, and f_axial.
        spans: The time to the next row, and between the midpoints on either side of this one.
    """
    (stiffness, drag, axial), (step, kick) = mode, spans
    row = state[index, side, 0, _VALUE], state[index, side, 1, _VALUE]
    for axis in range(2):
        rate = state[index, side, axis, _RATE]
        rate += kick * (stiffness * (pushes[axis] - axial * row[axis]) - drag * rate)
        state[index, side, axis, _VALUE] = row[axis] + step * rate
        state[index, side, axis, _RATE] = rate
    return row


@compiled
def off_axis_amplitude(state: Array, index: int, frequency: float) -> float:
    """The most that Z's gain can reach at rest, if neither side's frequency is below this."""
    z = state[index]
    value = largest_gain((z[0, 0, 0], z[0, 1, 0]), (z[1, 0, 0], z[1, 1, 0]))
    rate = largest_gain((z[0, 0, 1], z[0, 1, 1]), (z[1, 0, 1], z[1, 1, 1]))
    return math.hypot(value, rate / frequency)
