"""The robot's own answer to a collision, which spills, and how far ahead of it we stop."""

from __future__ import annotations

from dataclasses import dataclass

from bt_estop.quantities import Force, require_number

CONTACT_SHARE = 0.5  # of the reflex's thresholds, above which a touch counts as contact
CEILING_SHARE = 2 / 3  # of its force, above which a force hazard fires whatever its limit


@dataclass(frozen=True)
class Reflex:
    """The robot's collision thresholds. The defaults are franky's.

    Args:
        force: On the hand, along any axis.
        torque: On any joint, in newton metres.
    """

    force: Force = 30.0
    torque: float = 20.0

    def __post_init__(self) -> None:
        require_number("force", self.force, "positive")
        require_number("torque", self.torque, "positive")
