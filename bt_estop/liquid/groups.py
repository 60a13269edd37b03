"""The tables of the liquid's models, and how four models are followed at once, one in each lane.

The first mode is followed first. It leaves its `past`, of shape (`PAST`, rows, 4 lanes), for the
waves that it drives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bt_estop.compiled import called, inlined
from bt_estop.quantities import Array
from bt_estop.simd import WIDTH

# The last index of a table of modes, and that of a state.
STIFFNESS, DEPTH, SHARE, DRAG, SURFACE = range(5)
VALUE, RATE = 0, 1

# What `past` holds for each of the two sides: the first mode's slope and rate, the slope of a
# liquid that followed the force at once, and the short and the whole series.
SLOPE, SLOPE_RATE, INSTANT, SHORT, WHOLE = range(0, 10, 2)
# And once: the force along the axis, one over that at the surface, what is added to the length of
# the short series' gauge, and what is added to that of every gauge.
AXIAL, COMPLIANCE, CREST, ADDED, PAST = range(10, 15)

Group = tuple[int, int]  # the first row of a table, and the row after the last; at most four


class LiquidState(NamedTuple):
    """The liquid at one tick. Each oscillator has a value, and a rate half a step earlier.

    Attributes:
        swings: The pendulums' unit vectors, shape (pendulums, 2, 3).
        slopes: The modes', shape (fillings, 2 sides, modes, 2).
        crests: The second-order waves', shape (fillings or 0, 3, 2).
        shifts: Z of `off_axis`, shape (pendulums + fillings, 4, 2).
        unphased: The swings of `unphased`, with the same shape.
    """

    swings: Array
    slopes: Array
    crests: Array
    shifts: Array
    unphased: Array

    def copy(self) -> LiquidState:
        """A state that the integrator may overwrite."""
        return LiquidState(*map(np.ndarray.copy, self))

    def lowest(self, modes: int) -> LiquidState:
        """The state as a model with only the lowest `modes` modes sees it."""
        return self._replace(slopes=np.ascontiguousarray(self.slopes[:, :, :modes]))


class Oscillators(NamedTuple):
    """What the equations of motion take of a `LiquidModel`.

    Attributes:
        pendulums: 1 / rod length, hinge depth, and the drag 2 ζ ω of the liquid that each stands
            for, shape (pendulums, 3). That drag acts only on a wave of unknown phase.
        waves: The modes, shape (fillings, 2 sides, modes, 5).
        crests: `crest_table` for each filling, or for none if the liquid is taken as linear.
        turning: For each filling, 1 if its modes turn with the container, and else 0.
        off_axis: Metres by which the container may sit off its axis, in any direction.
    """

    pendulums: Array
    waves: Array
    crests: Array
    turning: Array
    allowed_slosh: float
    off_axis: float


@called
def gathered(table: Array, group: Group) -> Array:
    """A group's rows of a table with three indices, moved to the last. Spare lanes repeat one."""
    out = np.empty((table.shape[1], table.shape[2], WIDTH))
    for lane in range(WIDTH):
        for i in range(table.shape[1]):
            for j in range(table.shape[2]):
                out[i, j, lane] = table[min(group[0] + lane, group[1] - 1), i, j]
    return out


@inlined
def scatter(lanes: Array, group: Group, table: Array) -> None:
    """Write back what was `gathered`."""
    for lane in range(group[1] - group[0]):
        for i in range(table.shape[1]):
            for j in range(table.shape[2]):
                table[group[0] + lane, i, j] = lanes[i, j, lane]
