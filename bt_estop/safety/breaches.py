"""The checks of the gate: each way in which a plan may break the rules, tick by tick."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.arm.chain import CARTESIAN_NAMES, rates
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.use import joint_use
from bt_estop.liquid.response import gauge_shares
from bt_estop.quantities import TICK, Array
from bt_estop.safety import actuators
from bt_estop.safety.cell import STOP_LIMITS, Cell
from bt_estop.safety.corners import CornerState
from bt_estop.safety.grip import grip_use
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_TURN_ROUND = 10  # ticks


class Severity(IntEnum):
    """What a breach endangers, least first."""

    STOP_LIMIT = 0
    SPILL = 1
    WALL = 2
    COLLISION = 3
    ACTUATOR = 4
    ARM = 5
    MALFORMED = 6  # it is no plan at all


class Breach(NamedTuple):
    """A rule that is broken by `tick`. `text` says how, to follow the word "would"."""

    severity: Severity
    tick: int
    text: str


def over(severity: Severity, text: str, shares: Array, last: int) -> Iterator[Breach]:
    """The first of `shares` of a bound, which run up to the tick `last`, that is over 1 or NaN."""
    if not (kept := shares <= 1)[first := int(kept.argmin())]:
        yield Breach(severity, last + 1 - len(shares) + first, text)


def of_arm(
    rules: Rules, joints: Array, poses: Array, last: int, taking_over: bool = False
) -> Iterator[Breach]:
    """Yield each breach of the joints' limits, and of the hand's where those bind.

    A stop that is `taking_over` from a motion which is already too fast is not blamed for that, but
    it may not get any faster once it has had a moment to turn its acceleration round.
    """
    limits = rules.chain.limits
    use = [(f"joint {name}", shares) for name, shares in joint_use(limits, joints).items()]
    if rules.chain.cartesian:
        cartesian = np.linalg.norm(rates(poses), axis=2) / limits.cartesian
        use += zip(CARTESIAN_NAMES, cartesian.T, strict=True)
    for name, shares in use:
        inherited = taking_over and name not in ("joint position", "joint jerk")
        rows = _TURN_ROUND if name in ("joint velocity", "speed", "spin") else 1
        allowed = max(shares[:rows].max(), 1.0) if inherited else 1.0
        yield from over(Severity.ARM, f"exceed the {name} limit", shares / allowed, last)


def of_actuators(rules: Rules, joints: Array, last: int) -> Iterator[Breach]:
    """Yield each breach of a real arm's shares of its torque, torque rate and jerk limits."""
    if rules.actuators:
        asked = rules.actuators.along(rules.chain.limits, joints, TICK)
        for name, shares in zip(actuators.NAMES, asked, strict=True):
            yield from over(Severity.ACTUATOR, f"exceed the {name} limit", shares, last)


def of_liquid(
    rules: Rules, share: float, state: CornerState, joints: Array, poses: Array, last: int
) -> Iterator[Breach]:
    """`share` of the slosh limit, from `state` on the second row, and for ever after the last."""
    if not rules.liquid.gauges:
        return
    state, response = rules.liquid.follow(rules.chain, joints, state)
    slosh = gauge_shares(response, np.minimum(share * rules.gauge_limits, rules.full_limits))
    residual = np.array([rules.residual(poses[-1], state) / share])
    # A row's slosh depends on the next row too, so that is the tick to blame.
    lift = 1 + margins.MIN_SEATING - response[0, : len(slosh)]
    yield from over(Severity.SPILL, f"spill{rules.liquid.proviso}", slosh, last)
    yield from over(Severity.SPILL, f"spill once at rest{rules.liquid.proviso}", residual, last)
    yield from over(Severity.SPILL, "throw the liquid out", lift, last)


def of_cups(rules: Rules, poses: Array, last: int) -> Iterator[Breach]:
    """The grip of those on a tray, and the force that holds the liquid in each."""
    if len(rules.liquid.stands):
        use, seating = grip_use(rules.liquid.stands, poses)
        lift = 1 + margins.MIN_SEATING - seating.min(axis=1)
        yield from over(Severity.SPILL, "let a cup slide or tip", use.max(axis=1), last)
        yield from over(Severity.SPILL, "throw the liquid out", lift, last)


def of_walls(rules: Rules, poses: Array, last: int) -> Iterator[Breach]:
    """The walls, for the centre of the surface."""
    for wall in rules.walls:
        beyond = wall.beyond(poses[:, POSITION]) / margins.WALL_TOLERANCE
        yield from over(Severity.WALL, "cross a wall", beyond, last)


def of_solids(cell: Cell, gap: float, joints: Array, last: int) -> Iterator[Breach]:
    """The obstacles and the arm itself, for every link, the hand and the container."""
    if contact := cell.body.contact(joints, gap):
        row, solids = contact
        yield Breach(Severity.COLLISION, last + 1 - len(joints) + row, f"bring {solids}")


def of_stop_limits(rules: Rules, cell: Cell, plan: Plan, hazard: int) -> Iterator[Breach]:
    """The time and the container's travel from the tick `hazard` until `plan` is at rest."""
    if not cell.limited:
        return
    path = rules.chain.poses(plan.between(hazard, plan.end))[:, POSITION]
    taken = (plan.end - hazard) * TICK, np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    for name, share in zip(STOP_LIMITS, np.divide(taken, cell.limits), strict=True):
        yield from over(Severity.STOP_LIMIT, f"exceed {name}", np.array([share]), plan.end)
