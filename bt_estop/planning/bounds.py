"""The bounds on a stop's channels, and the order in which they give way."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.planning.channels import FIRST, GAUGE, LENGTH
from bt_estop.quantities import MIN_SEATING, Array

if TYPE_CHECKING:
    from bt_estop.planning.problem import StopProblem

_AIM = 0.97  # of the accepted slosh; any nearer, and a step often has to be mended


class Kind(IntEnum):
    """Kinds of bound. The bounds of one kind give way together."""

    ARM = 0
    SEATING = 1
    SLOSH = 2
    WALL = 3
    TAME = 4  # stray and speeds: given up only for the kinds above
    MARGIN = 5  # ringing, lean, unloading and displacement: wanted, but not owed
    APPROACH = 6


# At a limit that cannot be met these kinds reach hundreds of units, which must not outbid the arm's
# limits. So they are priced by log(1 + excess).
SATURATING = np.isin(np.arange(len(Kind)), [Kind.SLOSH, Kind.MARGIN])


class Bound(NamedTuple):
    """On one channel: size ≤ `target` is aimed for, and size ≤ `accepted` passes the check.

    The gap between the two absorbs linearisation error. Excess is counted in `unit`s.
    """

    kind: Kind
    form: int
    target: float
    accepted: float
    unit: float


class Bounds(NamedTuple):
    """Every `Bound`'s fields as arrays, and the ringing that may be left.

    Attributes:
        ringing: The accepted slosh for each row of `ring_down`.
        ring_share: The share of it that is aimed for.
    """

    kind: Array
    form: Array
    target: Array
    accepted: Array
    unit: Array
    ringing: Array
    ring_share: float


def bounds_of(problem: StopProblem) -> Bounds:
    """A bound for each channel of the motion, then for each gauge."""
    slosh = problem.slosh_share * problem.gauge_limits
    rows = _on_motion(problem)
    rows += [Bound(Kind.SLOSH, GAUGE, _AIM * limit, limit, limit) for limit in slosh.tolist()]
    kind, form, target, accepted, unit = np.array(rows, dtype=float).T.copy()
    ringing = problem.slosh_share * problem.residual_limits
    return Bounds(kind, form, target, accepted, unit, ringing, problem.ring_share)


def stray_bound(stray: float) -> Bound:
    """That on the metres by which a stop leaves its path."""
    return Bound(Kind.TAME, LENGTH, 0.88 * stray, 0.96 * stray, min(stray, 0.01))


def _on_motion(problem: StopProblem) -> list[Bound]:
    """In the order of `channels`."""
    never, limits, liquid = math.inf, problem.carrier.limits, problem.liquid.nominal
    seating = -MIN_SEATING if liquid.gauges else never
    load = -margins.LEAST_LOAD if len(liquid.crests) else never
    lean = margins.MOST_LEAN * liquid.allowed_slosh if len(liquid.waves) else never
    rows = [
        Bound(Kind.SEATING, FIRST, seating - 0.04, seating - 0.01, 1.0),
        Bound(Kind.MARGIN, FIRST, load - 0.03, load, 1.0),
        Bound(Kind.MARGIN, LENGTH, 0.95 * lean, lean, min(lean, 1.0)),
        stray_bound(problem.stray),
        *[Bound(Kind.TAME, LENGTH, never, never, unit) for unit in (0.1, 0.4, 0.4)],
        Bound(Kind.MARGIN, LENGTH, problem.farthest, problem.farthest + 0.005, 0.02),
    ]
    for wall in problem.walls:
        offset = wall.half_space()[1]
        rows += [Bound(Kind.WALL, FIRST, offset, offset + 0.6 * margins.WALL_TOLERANCE, 0.01)]
    if problem.avoid is not None:  # measured from the start; see `StopProblem.check`
        rows += [Bound(Kind.APPROACH, FIRST, 0.0, 0.0, 0.01)]
    rows += [Bound(Kind.ARM, FIRST, -0.002, never, 1.0)] * problem.carrier.size
    rows += [Bound(Kind.ARM, FIRST, 0.0, never, speed) for speed in limits.velocity] * 2
    if problem.carrier.cartesian:
        shares = np.array([1.0, problem.acceleration_share] * 2) * 0.985
        for share, limit in zip(shares, limits.cartesian, strict=True):
            rows += [Bound(Kind.ARM, LENGTH, share * limit, never, limit)]
    return rows
