"""A wave whose size is known, but not its phase or its direction.

Such a wave is what remains when the fill or the container changes while the liquid swings. It is
taken to be in the first mode, which decays most slowly. Sideways force does not act on a free
wave, but the force along the container's axis does, so each side follows two free swings

    s̈ = −stiffness · f_axial · s,

which begin a quarter of a period apart, each with the wave's size. Every phase is a mixture of the
two, so none is ever higher than √(s₁² + s₂²). That is added to the length of the model's gauges.

Drag shrinks each value and each rate alike. A wave therefore decays at the liquid's own rate even
if its phase is forgotten again on every tick.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import called, inlined
from bt_estop.liquid.drive import spans_at
from bt_estop.liquid.groups import (
    ADDED,
    AXIAL,
    CREST,
    RATE,
    SHARE,
    SLOPE,
    STIFFNESS,
    VALUE,
    Group,
    gathered,
    scatter,
)
from bt_estop.liquid.off_axis import largest_gain
from bt_estop.quantities import GRAVITY, TICK, Array
from bt_estop.signals import same
from bt_estop.simd import Quad, get, put


def unphased_waves(sizes: Array, stiffness: Array) -> Array:
    """Return `LiquidState.unphased` for waves of these `sizes`, as slopes, shape (models,).

    `stiffness` is that of each model's first mode along each side, shape (models, 2).
    """
    frequency = np.sqrt(GRAVITY * stiffness)
    state = np.zeros((len(sizes), 4, 2))
    state[:, 0::2, VALUE] = 1.0
    state[:, 0::2, RATE] = frequency**2 * TICK / 2  # rates are kept half a step behind
    state[:, 1::2, RATE] = frequency
    return sizes[:, None, None] * state


@called
def follow_unphased(
    times: Array, modes: Array, drag: Quad, state: Array, group: Group, past: Array
) -> None:
    """Step the swings of four models by leapfrog, and add their worst phase to `past[ADDED]`.

    It also adds the crest that is bound to the higher wave to `past[CREST]`.

    Args:
        modes: The models' modes, `gathered`.
        drag: 2 ζ ω of their first modes.
        state: The two swings of each side and their rates, shape (models, 4, 2).
        past: What the first mode has done; see `groups`.
    """
    if not state[group[0] : group[1]].any():
        return
    swings, share = gathered(state, group), get(modes, (0, SHARE, 0))
    for row in range(past.shape[1]):
        (step, kick), square = spans_at(times, row), same(0.0)
        kept = 1 / (1 + drag * (step / 2))
        for side in range(2):
            stiffness = get(modes, (side * (len(modes) >> 1), STIFFNESS, 0))
            pull, both = stiffness * get(past, (AXIAL, row, 0)), same(0.0)
            for swing in range(2 * side, 2 * side + 2):
                value = get(swings, (swing, VALUE, 0))
                rate = get(swings, (swing, RATE, 0)) - kick * pull * value
                put(swings, (swing, VALUE, 0), kept * (value + step * rate))
                put(swings, (swing, RATE, 0), kept * rate)
                both += value * value
            square = max(square, both)
        size = math.sqrt(square)
        east, north = get(past, (SLOPE, row, 0)), get(past, (SLOPE + 1, row, 0))
        known = share * math.sqrt(east * east + north * north)
        put(past, (ADDED, row, 0), get(past, (ADDED, row, 0)) + size)
        put(past, (CREST, row, 0), get(past, (CREST, row, 0)) + size * (size + 2 * known))
    scatter(swings, group, state)


@inlined
def unphased_amplitude(state: Array, index: int, side: int, stiffness: float) -> float:
    """The largest slope that a model's wave can reach along one side, in a container at rest."""
    frequency = math.sqrt(GRAVITY * stiffness)
    first, second = state[index, 2 * side], state[index, 2 * side + 1]
    return largest_gain(
        first[VALUE],
        second[VALUE],
        first[RATE] / frequency - frequency * first[VALUE] * TICK / 2,
        second[RATE] / frequency - frequency * second[VALUE] * TICK / 2,
    )
