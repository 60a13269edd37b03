"""Hazards from what the robot itself feels."""

from __future__ import annotations

import logging
import math

from bt_estop.hazards.base import DEFAULT_TIMEOUT, Quick
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.proximity import unit_direction
from bt_estop.hazards.reading import require_fresh_state
from bt_estop.quantities import Duration, Force, require_number

logger = logging.getLogger(__name__)


class ExternalForce(Quick):
    """Fires while the external force on the arm is above a limit.

    Args:
        limit: The largest force allowed, in any direction. On a real arm it is at most two
            thirds of the robot's own `reflex`, which would spill.
        timeout: Fire if the robot's state is older than this.
    """

    _needs = "a force estimate"

    def __init__(self, limit: Force, timeout: Duration = DEFAULT_TIMEOUT) -> None:
        self.limit = require_number("limit", limit, "positive")
        self.timeout = require_number("timeout", timeout, "positive")
        self._warned = False

    def _evaluate(self, situation: Situation) -> Alarm | None:
        force = math.hypot(*situation.force.tolist())
        require_fresh_state(situation, self.timeout, force)
        limit = min(self.limit, situation.force_ceiling)
        if limit < self.limit and not self._warned:
            self._warned = True
            logger.warning(
                "the force hazard fires at %.3g N and not %g N, to be ahead of the robot's reflex: "
                "lower its limit, or set the robot's 'reflex' higher", limit, self.limit,
            )  # fmt: skip
        if situation.contact and force == 0:  # what it reads near a singular posture
            return Alarm("the robot reports contact, and cannot tell its force")
        if force <= limit:
            return None
        # Whatever pushes the arm is on the side that the force comes from.
        reason = f"external force of {force:.1f} N, above {limit:.4g} N"
        return Alarm(reason, unit_direction((-situation.force).tolist()))


class Contact(Quick):
    """Fires while the robot reports contact.

    Args:
        timeout: Fire if the robot's state is older than this.
    """

    _needs = "contact detection"

    def __init__(self, timeout: Duration = DEFAULT_TIMEOUT) -> None:
        self.timeout = require_number("timeout", timeout, "positive")

    def _evaluate(self, situation: Situation) -> Alarm | None:
        require_fresh_state(situation, self.timeout, *situation.force.tolist())
        if not situation.contact:
            return None
        return Alarm("the robot reports contact", unit_direction((-situation.force).tolist()))
