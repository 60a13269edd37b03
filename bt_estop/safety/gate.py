"""The gate: the one judge of motion, and the only maker of what an executor accepts.

It is given joint positions as they will be played, and knows nothing of how they were found.
Whatever it passes joins the running plan smoothly, ends at rest, and has none of the `breaches`,
unless it is marked as the least bad stop.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.arm.body import GAP
from bt_estop.arm.distance import PRECISION
from bt_estop.errors import EstopError
from bt_estop.quantities import TICK, Array
from bt_estop.safety import breaches
from bt_estop.safety.breaches import Breach, Severity
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import CornerState
from bt_estop.safety.headroom import NO_HEADROOM, Headroom
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_SEAL = object()
_SEAM = 2  # rows on either side of a join that its jerk depends on


class Refused(EstopError):
    """The gate does not pass a motion, for its earliest `breach`."""

    def __init__(self, breach: Breach) -> None:
        super().__init__(f"the motion would {breach.text}")
        self.breach = breach


def _refuse(found: Iterable[Breach]) -> None:
    if earliest := min(found, key=lambda breach: breach.tick, default=None):
        raise Refused(earliest)


def _require(holds: object, text: str, tick: int) -> None:
    """Refuse what is no plan at all, and so is not even the least bad."""
    if not holds:
        raise Refused(Breach(Severity.MALFORMED, tick, text))


class Terms(NamedTuple):
    """What a transport was held to, and so is each stop that leaves it.

    Attributes:
        slosh_share: Of the slosh limit.
        hazard: The earliest tick of a hazard that this plan would be the answer to.
        standing: Whether the container may stand on an obstacle.
        taking_over: Whether it follows a motion that the gate never saw.
    """

    slosh_share: float
    hazard: int
    standing: bool
    taking_over: bool = False


@dataclass(frozen=True, eq=False)
class Checked(Plan):
    """A plan that has passed the gate. Only the least bad stop has `breaches`."""

    terms: Terms
    breaches: tuple[Breach, ...]
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only the gate makes a checked plan")
        self.joints.flags.writeable = False

    def follows(self, running: Plan, parts_at: int) -> bool:
        """Whether to switch from `running` after `parts_at` is to play just what was checked."""
        first = max(self.start, running.start)
        apart = self.between(first, parts_at) - running.between(first, parts_at)
        return first <= parts_at and np.abs(apart).max() <= margins.NEGLIGIBLE_TURN


@dataclass(frozen=True, eq=False)
class Gate:
    """The gate at one moment. Each check raises `Refused`, or returns the whole plan.

    A check takes the last tick `parts_at` on which the running plan is kept, and the `joints` for
    the ticks after it, shape (ticks, joints).

    Attributes:
        rules: Plain `Rules`. A subclass, such as the planner's, could change what is checked.
        cell: None for a container with no arm.
        running: The plan that the arm holds. If that is not `Checked`, it is at rest, or else an
            external motion that has no stop.
        liquid: Its state at `tick`.
        comparing: Whether the user has chosen a reference method, whose stops are let spill.
        headroom: The slosh that the arm's own moves did not cause.
    """

    rules: Rules
    cell: Cell | None
    running: Plan
    tick: int
    liquid: CornerState
    comparing: bool = False
    headroom: Headroom = NO_HEADROOM
    _foreseen: dict[int, CornerState] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if type(self.rules) is not Rules:
            raise TypeError(f"the gate takes plain Rules, not a {type(self.rules).__name__}")

    def liquid_at(self, tick: int) -> CornerState:
        """The liquid at a later tick of the running plan."""
        if tick not in self._foreseen:
            rules, joints = self.rules, self.running.between(self.tick - 1, tick)
            self._foreseen[tick] = rules.liquid.follow(rules.chain, joints, self.liquid)[0]
        return self._foreseen[tick]

    @property
    def slosh_share(self) -> float:
        """The share of the slosh limit that a transport and its stops may use."""
        return self.headroom.share(self.rules.slosh_share)

    def preview(self, parts_at: int, joints: Array) -> CornerState:
        """The liquid on the last row but one of a motion that has no end yet, if the arm can do it.

        This passes nothing. It spares a planner the search for a stop from nonsense.
        """
        rows = self._joined(parts_at, joints)
        poses, last = self.rules.chain.poses(rows), parts_at + len(joints)
        _refuse(breaches.of_arm(self.rules, rows, poses, last))
        return self.rules.liquid.follow(self.rules.chain, rows[1:-1], self.liquid_at(parts_at))[0]

    def transport(self, parts_at: int, joints: Array, standing: bool = False) -> Checked:
        """Check more of a motion, with the stop or the arrival that it ends in."""
        self._require_rest(parts_at, joints)
        terms = Terms(self.slosh_share, self._earliest_hazard(parts_at), standing)
        return self._judged(parts_at, joints, terms, set())

    def stop(self, parts_at: int, joints: Array) -> Checked:
        """Check a stop. It may only have breaches if the arm holds no good one.

        Even then, it keeps the arm's limits.
        """
        self._require_rest(parts_at, joints)
        if not isinstance(self.running, Checked):
            hazard = self._earliest_hazard(parts_at)
            terms = Terms(self.rules.slosh_share, hazard, standing=True, taking_over=True)
            tolerated = {each for each in Severity if each < Severity.ARM}
            return self._judged(parts_at, joints, terms, tolerated)
        tolerated = {breach.severity for breach in self.running.breaches}
        if tolerated or self.comparing:
            tolerated |= {Severity.STOP_LIMIT, Severity.SPILL, Severity.WALL}
        return self._judged(parts_at, joints, self.running.terms, tolerated)

    def _earliest_hazard(self, parts_at: int) -> int:
        return parts_at - math.ceil(self.cell.reaction / TICK) if self.cell else parts_at

    def _joined(self, parts_at: int, joints: Array) -> Array:
        """`joints` after the running plan's last rows."""
        limits, shape = self.rules.chain.limits, joints.shape[1:]
        _require(parts_at >= self.tick, "begin in the past", parts_at)
        _require(len(joints) and shape == limits.jerk.shape, "have the wrong shape", parts_at)
        _require(np.isfinite(joints).all(), "hold numbers that are not finite", parts_at)
        rows = np.concatenate([self.running.between(parts_at - _SEAM, parts_at), joints])
        jerk = (rows[3] - rows[0] - 3 * (rows[2] - rows[1])) / TICK**3
        _require((abs(jerk) <= limits.jerk).all(), "not join the running plan smoothly", parts_at)
        return rows

    def _require_rest(self, parts_at: int, joints: Array) -> None:
        before, last = self._joined(parts_at, joints)[-2:]
        at_rest = np.abs(last - before).max() <= margins.NEGLIGIBLE_TURN
        _require(at_rest, "not end at rest", parts_at + len(joints))

    def _judged(
        self, parts_at: int, joints: Array, terms: Terms, tolerated: set[Severity]
    ) -> Checked:
        rules, cell = self.rules, self.cell
        plan = self.running.continued(min(self.tick - 1, terms.hazard), parts_at + 1, joints)
        # The end is held for as long as a joint may lag, and for a jerk there to show.
        last = plan.end + rules.liquid.memory + _SEAM
        rows = plan.between(parts_at - 1, last)
        poses, liquid = rules.chain.poses(rows), self.liquid_at(parts_at)
        found = [
            *breaches.of_arm(rules, rows, poses, last, terms.taking_over),
            *breaches.of_actuators(rules, rows, last),
            *breaches.of_liquid(rules, terms.slosh_share, liquid, rows, poses, last),
            *breaches.of_cups(rules, poses, last),
            *breaches.of_walls(rules, poses, last),
        ]
        if cell:
            found += breaches.of_solids(cell, PRECISION if terms.standing else GAP, rows, last)
            found += breaches.of_stop_limits(rules, cell, plan, terms.hazard)
        _refuse(each for each in found if each.severity not in tolerated)
        return Checked(plan.start, plan.joints, terms, tuple(found), _SEAL)
