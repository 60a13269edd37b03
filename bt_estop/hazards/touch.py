"""Hazards from what the robot itself feels."""

from __future__ import annotations

import math

from bt_estop.hazards.base import DEFAULT_TIMEOUT, Quick
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.proximity import unit_direction
from bt_estop.hazards.reading import require_fresh_state
from bt_estop.quantities import Duration, Force, require_number


class ExternalForce(Quick):
    """Fires while the external force on the arm is above a limit.

    Args:
        limit: The largest force allowed, in any direction.
        timeout: Fire if the robot's state is older than this.
    """

    def __init__(self, limit: Force, timeout: Duration = DEFAULT_TIMEOUT) -> None:
        self.limit = require_number("limit", limit, "positive")
        self.timeout = require_number("timeout", timeout, "positive")

    def _evaluate(self, situation: Situation) -> Alarm | None:
        require_fresh_state(situation, self.timeout, *situation.force.tolist())
        force = math.hypot(*situation.force.tolist())
        if force <= self.limit:
            return None
        # Whatever pushes the arm is on the side that the force comes from.
        reason = f"external force of {force:.1f} N, above {self.limit:g} N"
        return Alarm(reason, unit_direction((-situation.force).tolist()))


class Contact(Quick):
    """Fires while the robot reports contact.

    Args:
        timeout: Fire if the robot's state is older than this.
    """

    def __init__(self, timeout: Duration = DEFAULT_TIMEOUT) -> None:
        self.timeout = require_number("timeout", timeout, "positive")

    def _evaluate(self, situation: Situation) -> Alarm | None:
        require_fresh_state(situation, self.timeout, *situation.force.tolist())
        if not situation.contact:
            return None
        return Alarm("the robot reports contact", unit_direction((-situation.force).tolist()))
