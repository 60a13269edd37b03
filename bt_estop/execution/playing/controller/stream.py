"""Which plan to send to the controller and when, with no clock and no I/O. Times are ticks.

A message replaces the last one wholly, and nothing checks that they join. So each is stamped in the
past, is the same as the last up to where they part, and is never sent once that has gone by.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

SPACING, OVERLAP = 10, 20  # between knots, and how far in the past they begin
# A transport is renewed every 20 ticks, long before the renewal is needed. Sending fewer saves the
# processor, and leaves gaps in which speed scaling shows.
SEND_EVERY, _URGENT = 80, 100  # the second is beyond the lead
# The controller subscribes best-effort and acknowledges nothing, so each message has copies. One
# that follows its original changes nothing.
COPIES, COPY_AFTER = 2, 5
_LATEST_COPY = 10  # after plans part, by when they are still within 0.1 mrad
_KEPT = 5000  # of the past; longer than joint states can queue up for
_SAME = 1e-6  # rad
_HALF_SPEED = 0.5


class Knots(NamedTuple):
    """A message: rows of joint values, `SPACING` apart from `start`. The last is at rest."""

    start: int
    positions: Array
    velocities: Array
    accelerations: Array

    @classmethod
    def of(cls, plan: Plan, now: int) -> Knots:
        """Every plan's are on one grid, so two that overlap give the same splines."""
        start = (now - OVERLAP) // SPACING * SPACING
        count = math.ceil((max(plan.end, now + OVERLAP) + 1 - start) / SPACING) + 1
        rows = plan.between(start - 1, start + (count - 1) * SPACING + 1)
        before, at, after = (rows[first::SPACING] for first in range(3))
        bend = (after - at) - (at - before)
        return cls(start, at, (after - before) / (2 * TICK), bend / TICK**2)


class Stream:
    """What the controller has been sent, and what waits to be.

    Attributes:
        held: The plan that the controller plays, with the recent past.
        broken: Whether a plan that was accepted will not be played, so that no later one joins.
    """

    def __init__(self, joints: Array) -> None:
        self.rest_at(joints)

    def rest_at(self, joints: Array) -> None:
        """Begin afresh, with the controller holding `joints`."""
        self.held, self.broken = Plan(0, joints[None]), False
        self._waiting: tuple[Plan, int] | None = None
        self._sent: tuple[int, int, Knots] | None = None  # when, where it parts, and what
        self._copies = 0

    @property
    def end(self) -> int:
        """The tick by which all that was accepted has been played."""
        return max(self.held.end, self._waiting[0].end if self._waiting else 0)

    def accept(self, plan: Plan, parts_at: int, now: int, lead: int) -> bool:
        """Line `plan` up, unless it is too late for that or does not join the last one."""
        last, first_parting = self._waiting or (self.held, parts_at)
        gap = plan.between(parts_at, parts_at) - last.between(parts_at, parts_at)
        if self.broken or now + lead > parts_at or np.abs(gap).max() > _SAME:
            return False
        whole = last.continued(now - _KEPT, parts_at + 1, plan.between(parts_at + 1, plan.end + 1))
        self._waiting = whole, min(first_parting, parts_at)
        return True

    def last_message(
        self, reached: float, arrival: int, scaling: float
    ) -> tuple[Knots, float | None]:
        """Return the newest plan for a controller whose speed is scaled, and send nothing after it.

        The message joins the plan at the tick `reached`, if it is taken on the tick `arrival`. It
        has no copies, since the controller's time starts afresh with each.

        Returns:
            The knots, and by how many ticks to stamp them late. That is None for no stamp, so that
            they begin when they are taken: the slower the controller, the better that joins.
        """
        tick = round(reached)
        if self._waiting and tick <= self._waiting[1]:
            self.held = self._waiting[0]
        self.give_up()
        if scaling > _HALF_SPEED:
            return Knots.of(self.held, tick), arrival - reached
        return Knots.of(Plan(self.held.start - tick, self.held.joints), OVERLAP), None

    def give_up(self) -> None:
        """Send nothing more, so that what the controller holds runs out."""
        self._waiting, self._copies, self.broken = None, 0, True

    def due(self, now: int, lead: int) -> Knots | None:
        """The message to send now, if any. A plan whose time has gone by breaks the stream."""
        if self._waiting:
            plan, parts_at = self._waiting
            rested = self._sent is None or now >= self._sent[0] + SEND_EVERY
            if now + lead // 2 > parts_at:
                self.give_up()
            elif rested or now + lead + _URGENT >= parts_at:
                self.held, self._waiting, self._copies = plan, None, COPIES
                self._sent = now, parts_at, Knots.of(plan, now)
                return self._sent[2]
        if self._sent and self._copies:
            sent, parts_at, knots = self._sent
            if now >= sent + COPY_AFTER * (COPIES + 1 - self._copies):
                self._copies -= 1
                return knots if now <= parts_at + _LATEST_COPY else None
        return None
