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

from bt_estop.compiled import called, inlined
from bt_estop.liquid.drive import FORCE, SPIN, SWERVE, spans_at
from bt_estop.liquid.groups import (
    CREST,
    DEPTH,
    RATE,
    SHARE,
    SLOPE,
    SLOPE_RATE,
    STIFFNESS,
    SURFACE,
    VALUE,
    Group,
    gathered,
    scatter,
)
from bt_estop.liquid.modes import Modes
from bt_estop.quantities import GRAVITY, Array
from bt_estop.signals import PAD, same
from bt_estop.simd import Quad, get, put

FIRST_ROOT = 1.84118  # of J₁′
ROOTS = (3.83171, 3.05424)  # of J₀′ and J₂′
# For orders 0 and 2: wave, mixed, tilt, slope and flow.
COEFFICIENTS = (
    (0.14452, 0.14173, 0.13622, -0.57099, 1.06089),
    (0.50408, 0.43282, 0.37535, -0.64231, 2.35112),
)
# Columns of a table's row, which is one for each order.
_REACH, _STIFFNESS, _DRAG = range(3)


def crest_table(modes: Modes) -> Array:
    """The two waves of a filling, shape (2, 3), as in a cylinder with the same first mode."""
    deep = min(modes.reach / (FIRST_ROOT * float(modes.rod_length[:, 0].max())), 1 - 1e-9)
    roots = np.array(ROOTS)
    stiffness = roots / modes.reach * np.tanh(roots / FIRST_ROOT * math.atanh(deep))
    drag = 2 * modes.damping * np.sqrt(GRAVITY * stiffness)
    return np.column_stack([np.full(2, modes.reach), stiffness, drag])


@inlined
def _product(wave: int, a: tuple[Quad, Quad], b: tuple[Quad, Quad]) -> Quad:
    """Of two complex numbers: as order 0 takes it, or order 2's real or its imaginary part."""
    if wave == 2:
        return a[0] * b[1] + a[1] * b[0]
    return a[0] * b[0] - a[1] * b[1] if wave else a[0] * b[0] + a[1] * b[1]


@called
def follow_crest(
    times: Array, drive: Array, modes: Array, table: Array, state: Array, group: Group, past: Array
) -> None:
    """Step the waves of four fillings by leapfrog, and write what they add to `past[CREST]`.

    Args:
        modes: The fillings' modes, `gathered`.
        table: `crest_table` for each filling.
        state: a and b of order 0 and of order 2's two parts, shape (fillings, 3, 2).
        past: What the first mode has done; see `groups`.
    """
    orders, waves = gathered(table, group), gathered(state, group)
    stiffness, depth = get(modes, (0, STIFFNESS, 0)), get(modes, (0, DEPTH, 0))
    share, below = get(modes, (0, SHARE, 0)), depth - get(modes, (0, SURFACE, 0))
    reach = get(orders, (0, _REACH, 0))
    per_reach, rod = 1 / reach, 1 / stiffness
    for row in range(len(times) - PAD - 2):
        (step, kick), axial = spans_at(times, row), drive[FORCE + 2, row]
        real, imaginary = get(waves, (1, VALUE, 0)), get(waves, (2, VALUE, 0))
        added = get(waves, (0, VALUE, 0)) + math.sqrt(real * real + imaginary * imaginary)
        put(past, (CREST, row, 0), max(added, 0.0))
        rim = same(drive[SPIN, row]), same(drive[SPIN + 1, row])
        rim_change = same(drive[SWERVE, row]), same(drive[SWERVE + 1, row])
        mode = stiffness, depth, share, rod, below
        east = _first_mode(drive, past, 0, row, mode, axial, kick)
        north = _first_mode(drive, past, 1, row, mode, axial, kick)
        height, rate = (east[0], north[0]), (east[1], north[1])
        acceleration, potential = (east[2], north[2]), (east[3], north[3])
        for index in range(3):
            order = min(index, 1)
            wave, mixed, tilt, slope, flow = COEFFICIENTS[order]
            push = reach * (
                tilt / 2 * _product(index, rim, rim)
                - wave * (_product(index, height, acceleration) + _product(index, rate, rate) * 0.5)
                - mixed * _product(index, height, rim_change)
            ) - slope / 2 * per_reach * _product(index, potential, potential)
            a, b = get(waves, (index, VALUE, 0)), get(waves, (index, RATE, 0))
            b += kick * (push - axial * a - get(orders, (order, _DRAG, 0)) * b)
            inflow = flow * per_reach * _product(index, height, potential)
            rise = get(orders, (order, _STIFFNESS, 0)) * b + inflow
            put(waves, (index, VALUE, 0), a + step * rise)
            put(waves, (index, RATE, 0), b)
    scatter(waves, group, state)


@inlined
def _first_mode(
    drive: Array,
    past: Array,
    side: int,
    row: int,
    mode: tuple[Quad, ...],
    axial: float,
    kick: float,
) -> tuple[Quad, Quad, Quad, Quad]:
    """One side's part of η, η̇, η̈ and ψ."""
    stiffness, depth, share, rod, below = mode
    slope = get(past, (SLOPE + side, row, 0))
    push = drive[FORCE + side, row] - depth * drive[SWERVE + side, row]
    change = stiffness * (push - axial * slope)
    rate = get(past, (SLOPE_RATE + side, row, 0)) + kick / 2 * change
    potential = rate * rod + below * drive[SPIN + side, row]
    return share * slope, share * rate, share * change, share * potential


@inlined
def crest_amplitude(table: Array, state: Array, filling: int, amplitude: float) -> float:
    """What the two waves can still add at rest, beside a first mode of that height."""
    energies = 0.0, 0.0
    for index in range(3):
        a, b = state[filling, index, VALUE], state[filling, index, RATE]
        energy = a * a + b * b * table[filling, min(index, 1), _STIFFNESS] / GRAVITY
        energies = (energies[0], energies[1] + energy) if index else (energy, 0.0)
    # The first part is bound to the first mode.
    return amplitude**2 + math.sqrt(energies[0]) + math.sqrt(energies[1])
