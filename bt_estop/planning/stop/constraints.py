"""The table of a stop's constraints, and the order in which they give way."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.compiled import brief, inlined
from bt_estop.planning.stop import outputs
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.outputs import GAUGE, LENGTH, NUMBER, Layout, size_of
from bt_estop.quantities import MIN_SEATING, Array
from bt_estop.safety.rules import Rules
from bt_estop.signals import PAD, same
from bt_estop.simd import WIDTH, by_sign, lanes, quad

WALL_OVERSHOOT = 0.6 * margins.WALL_TOLERANCE  # m, that planning lets itself have
_ROUNDED = 0.025  # of a cup's grip, by which each tick of a stride may round a sharp peak off
_SLOSH_AIM = 0.97  # of the accepted slosh; any nearer, and a step often misses it


class Kind(IntEnum):
    """Kinds of constraint. Those of one kind share a slack, and so give way together."""

    ARM = 0
    AXIAL = 1
    SLOSH = 2
    WALL = 3
    TAME = 4  # given up only for the kinds above
    MARGIN = 5  # wanted, but not owed
    APPROACH = 6


# Seconds of stopping time that one unit of excess is worth, and the same for a wall that gives way.
PRICES = {
    Kind.ARM: 5000.0,
    Kind.AXIAL: 100.0,
    Kind.SLOSH: 20.0,
    Kind.WALL: 400.0,
    Kind.TAME: 0.5,
    Kind.MARGIN: 1.0,
    Kind.APPROACH: 0.25,
}
YIELDING_WALL = 1.0
# At a limit that cannot be met these kinds reach hundreds of units, which must not outbid the arm's
# limits. So they are priced by log(1 + excess).
SATURATING = tuple(kind in (Kind.SLOSH, Kind.MARGIN) for kind in Kind)


class Constraint(NamedTuple):
    """On every row, the size of `output` is to be at most `target`, and passes up to `accepted`.

    The gap between the two absorbs the error of linearising. Excess is counted in `unit`s.
    """

    name: str
    kind: Kind
    output: int
    form: int
    target: float
    accepted: float
    unit: float


KIND, OUTPUT, FORM, TARGET, ACCEPTED, UNIT = range(6)  # the columns of `packed`


def packed(constraints: Iterable[Constraint]) -> Array:
    """A row for each, without its name, for the compiled loops."""
    return np.array([each[1:] for each in constraints], float)


def on_arm(rules: Rules, layout: Layout, acceleration_share: float) -> Iterator[Constraint]:
    """In rad, m and seconds. The joints' own limits are accepted by `joint_shares` instead."""
    limits, size = rules.chain.limits, rules.chain.size
    for joint, speed in enumerate(limits.velocity.tolist()):
        for name, output, target, unit in (
            ("range", layout.joints + joint, -0.002, 1.0),
            ("speed upward", layout.joints + size + joint, 0.0, speed),
            ("speed downward", layout.joints + 2 * size + joint, 0.0, speed),
        ):
            name = f"joint {joint + 1}'s {name}"
            yield Constraint(name, Kind.ARM, output, NUMBER, target, math.inf, unit)
    if rules.chain.cartesian:
        speed, acceleration, spin, spin_up = limits.cartesian.tolist()
        for name, output, share, limit in (
            ("Cartesian speed", outputs.VELOCITY, 1.0, speed),
            ("Cartesian acceleration", layout.rates, acceleration_share, acceleration),
            ("spin", layout.rates + 3, 1.0, spin),
            ("spin-up", layout.rates + 6, acceleration_share, spin_up),
        ):
            yield Constraint(name, Kind.ARM, output, LENGTH, 0.985 * share * limit, limit, limit)


def on_liquid(rules: Rules, layout: Layout, stride: int) -> Iterator[Constraint]:
    """No spill, and the range in which the models hold. Lift is in g, and the rest are slopes."""
    grip = 0.99 - _ROUNDED * (stride - 1)
    for cup, first in enumerate(layout.felt):
        liquid, of = (
            rules.liquid.models[cup * rules.liquid.per_cup],
            f" of cup {cup + 1}" * bool(cup),
        )
        lift, lean = (first + outputs.LIFT, NUMBER), (first + outputs.LEAN, LENGTH)
        if liquid.gauges:
            most = -MIN_SEATING
            yield Constraint(
                f"axial acceleration{of}", Kind.AXIAL, *lift, most - 0.04, most - 0.01, 1
            )
        if len(liquid.crests):
            most = -margins.LEAST_LOAD
            yield Constraint(f"unloading{of}", Kind.MARGIN, *lift, most - 0.03, most, 1.0)
        if len(liquid.waves):
            most = margins.MOST_LEAN * liquid.allowed_slosh
            yield Constraint(f"lean{of}", Kind.MARGIN, *lean, 0.95 * most, most, min(most, 1))
        for slip in outputs.SLIPS if len(layout.stands) else ():
            yield Constraint(
                f"grip {first + slip}", Kind.SLOSH, first + slip, LENGTH, grip - 0.05, grip, 1
            )
    for gauge, most in enumerate((rules.slosh_share * rules.gauge_limits).tolist()):
        output = layout.liquid + 3 + 3 * gauge
        yield Constraint(f"slosh {gauge}", Kind.SLOSH, output, GAUGE, _SLOSH_AIM * most, most, most)


def on_travel(rules: Rules, farthest: float, avoiding: bool) -> Iterator[Constraint]:
    """Where the container may go, in metres."""
    for index, wall in enumerate(rules.walls):
        output, most = outputs.WALLS + index, wall.half_space()[1]
        yield Constraint(
            f"wall {index}", Kind.WALL, output, NUMBER, most, most + WALL_OVERSHOOT, 0.01
        )
    if math.isfinite(farthest):
        output, most = outputs.DISPLACEMENT, farthest + 0.005
        yield Constraint("displacement", Kind.MARGIN, output, LENGTH, farthest, most, 0.02)
    if avoiding:
        yield Constraint("approach", Kind.APPROACH, outputs.APPROACH, NUMBER, 0.0, 0.0, 0.01)


def in_corridor(corridor: Corridor, stray: float, limbs: bool) -> Iterator[Constraint]:
    """Tameness, in m and m/s. Only an arm has `limbs`."""
    if math.isfinite(most := min(stray, corridor.room)):
        aims = 0.88 * most, 0.96 * most, min(most, 0.01)
        yield Constraint("stray", Kind.TAME, outputs.STRAY, LENGTH, *aims)
    container, elbow, wrist = corridor.top_speeds
    for name, output, most, unit in (
        ("speed", outputs.VELOCITY, container, 0.1),
        ("elbow's speed", outputs.ELBOW_VELOCITY, elbow, 0.4),
        ("wrist's speed", outputs.WRIST_VELOCITY, wrist, 0.4),
    )[: 3 if limbs else 1]:
        yield Constraint(name, Kind.TAME, output, LENGTH, most - 0.07 * unit, most, unit)


@inlined
def peak(values: Array, first: int, form: int, row: int, end: int) -> float:
    """The largest size of an output from `row` to just before `end`. NaN is passed on."""
    most = same(-math.inf)
    for at in range(row, end, WIDTH):
        inside = quad(0, 1, 2, 3) + (at - end)
        most = max(most, by_sign(inside, size_of(values, first, form, at), most))
    a, b, c, d = lanes(most)
    return np.maximum(np.maximum(a, b), np.maximum(c, d))


@brief
def excesses(values: Array, table: Array) -> tuple[Array, Array]:
    """How far past acceptance each kind is, or 0; and the same for each row of `table`, signed."""
    kinds, each = np.zeros(len(SATURATING)), np.empty(len(table))
    for index in range(len(table)):
        output, form, kind = (
            int(table[index, OUTPUT]),
            int(table[index, FORM]),
            int(table[index, KIND]),
        )
        most = peak(values, output, form, 0, values.shape[1] - PAD)
        each[index] = (most - table[index, ACCEPTED]) / table[index, UNIT]
        kinds[kind] = np.maximum(kinds[kind], each[index])
    return kinds, each
