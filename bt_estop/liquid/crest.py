"""What real water adds to the crest of the linear wave: potential flow to second order.

The first mode and the container's tilting drive two waves that no sideways force can: one that
lifts the whole rim (order 0) and one with two crests (order 2). With heights in radii, each has a
height a and a surface potential b, which obey

    ȧ = κ b + flow · η ψ / R,
    ḃ = −f_axial a − R (wave · (η η̈ + η̇² / 2) + mixed · η u̇ − tilt · u² / 2) − slope · ψ² / 2R.

η is the first mode's height at the wall, ψ its potential and u the rim's rate of rise, each a
complex number that gives its direction. Order 2 takes their products as they are, and order 0
takes the real part with one factor conjugated. The five coefficients project the products onto
the two waves' shapes in a cylinder; other shapes borrow them.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import compiled
from bt_estop.liquid.modes import Modes
from bt_estop.quantities import GRAVITY, Array

FIRST_ROOT = 1.84118  # of J₁′
ROOTS = (3.83171, 3.05424)  # of J₀′ and J₂′
# For orders 0 and 2: wave, mixed, tilt, slope and flow.
COEFFICIENTS = (
    (0.14452, 0.14173, 0.13622, -0.57099, 1.06089),
    (0.50408, 0.43282, 0.37535, -0.64231, 2.35112),
)
# Columns of a table's row, which is one for each order.
_REACH, _STIFFNESS, _DRAG = range(3)
_HEIGHT, _POTENTIAL = 0, 1


def crest_table(modes: Modes) -> Array:
    """The two waves of a filling, shape (2, 3), as in a cylinder with the same first mode."""
    deep = min(modes.reach / (FIRST_ROOT * float(modes.rod_length[:, 0].max())), 1 - 1e-9)
    roots = np.array(ROOTS)
    stiffness = roots / modes.reach * np.tanh(roots / FIRST_ROOT * math.atanh(deep))
    drag = 2 * modes.damping * np.sqrt(GRAVITY * stiffness)
    return np.column_stack([np.full(2, modes.reach), stiffness, drag])


@compiled
def _product(order: int, first: complex, second: complex) -> complex:
    return first * second if order else complex((first * second.conjugate()).real, 0.0)


@compiled
def advance_crest(
    table: Array,
    state: Array,
    filling: int,
    mode: tuple[complex, complex, complex, complex],
    rim: tuple[complex, complex],
    axial: float,
    spans: tuple[float, float],
) -> float:
    """Step a filling's two waves by leapfrog. Returns the most that they add to its crest now.

    Args:
        table: `crest_table` for each filling.
        state: Complex a and b, changed in place, shape (fillings, 2, 2).
        mode: η, η̇, η̈ and ψ.
        rim: u and u̇.
        axial: Acceleration plus gravity along the container's axis.
        spans: The time to the next row, and between the midpoints on either side of this one.
    """
    height, rate, acceleration, potential = mode
    step, kick = spans
    twin = state[filling, 1, _HEIGHT]
    added = state[filling, 0, _HEIGHT].real + math.sqrt(twin.real**2 + twin.imag**2)
    for order in range(2):
        wave, mixed, tilt, slope, flow = COEFFICIENTS[order]
        reach = table[filling, order, _REACH]
        push = reach * (
            tilt / 2 * _product(order, rim[0], rim[0])
            - wave * (_product(order, height, acceleration) + _product(order, rate, rate) * 0.5)
            - mixed * _product(order, height, rim[1])
        ) - slope / (2 * reach) * _product(order, potential, potential)
        a, b = state[filling, order, _HEIGHT], state[filling, order, _POTENTIAL]
        b += kick * (push - axial * a - table[filling, order, _DRAG] * b)
        inflow = flow / reach * _product(order, height, potential)
        state[filling, order, _HEIGHT] = a + step * (table[filling, order, _STIFFNESS] * b + inflow)
        state[filling, order, _POTENTIAL] = b
    return max(added, 0.0)


@compiled
def crest_ringing(table: Array, state: Array, filling: int, amplitude: float) -> float:
    """What the two waves can still add at rest, beside a first mode of that height."""
    added = amplitude**2  # the part that is bound to the first mode
    for order in range(2):
        rate = abs(state[filling, order, _POTENTIAL])
        swing = rate * math.sqrt(table[filling, order, _STIFFNESS] / GRAVITY)
        added += math.hypot(abs(state[filling, order, _HEIGHT]), swing)
    return added
