"""Replaces what is left of a plan with a hold, so that releasing a pause moves nothing.

A paused controller keeps its trajectory, and goes on with it on release, even after our process has
ended. Times are ticks. There is no clock and no I/O here.
"""

from __future__ import annotations

import numpy as np

from bt_estop.execution.playing.controller.following import ASTRAY
from bt_estop.execution.playing.controller.readings import within_half_turn
from bt_estop.execution.playing.controller.status import Status, is_paused
from bt_estop.execution.playing.controller.stream import COPIES, Knots
from bt_estop.quantities import Array
from bt_estop.safety.plan import Plan

_STILL = 0.001  # rad within which the joints and their command must stay to count as resting
_SAME = 1e-6  # rad
_LASTS = 500  # the controller rejects a message that arrives after its own end
_PATIENCE = 1000  # for a resting controller to show that it has taken the hold


class Hold:
    """Waits for the joints to rest, then repeats a hold until the controller shows that it has it.

    Args:
        offset: From the controller's command to its feedback when the arm last stood normally.
        rest: How long the joints must stand still.
        now: The tick on which to begin.

    Attributes:
        confirmed: Whether the controller has taken the hold.
    """

    def __init__(self, offset: Array, rest: int, now: int) -> None:
        self.confirmed = False
        self._offset, self._rest, self._still_since = offset, rest, now
        self._anchor: Array | None = None
        self._target: Array | None = None
        self._sent = 0

    def overdue(self, now: int) -> bool:
        """Return whether the controller should have confirmed the hold by now, and has not."""
        return not self.confirmed and now > self._still_since + self._rest + _PATIENCE

    def due(self, now: int, status: Status, scaling: float) -> Knots | None:
        """Return the message to send now, if any, given the controller's newest `status`."""
        target, seen = self._target, np.array([status.command, status.feedback])
        if target is not None and not status.playing and _near(status.command, target, _SAME):
            self.confirmed |= self._sent > COPIES  # a plan that has yet to set off looks the same
        elif self._anchor is None or not _near(seen, self._anchor, _STILL):
            self._anchor, self._still_since, self._target, self._sent = seen, now, None, 0
        if self.confirmed:
            return None
        if now < self._still_since + self._rest:
            return None
        if self._target is None:
            # An arm that stopped short of its command would leap to it on release. One that
            # follows is held at its command, since the smallest step from there makes waves.
            gap = within_half_turn(status.feedback - self._offset - status.command)
            stopped_short = is_paused(scaling) or np.abs(gap).max() > ASTRAY
            self._target = status.command + gap * stopped_short
        self._sent += 1
        return Knots.of(Plan(now + _LASTS, self._target[None]), now)


def _near(joints: Array, others: Array, tolerance: float) -> bool:
    return bool(np.abs(within_half_turn(joints - others)).max() < tolerance)
