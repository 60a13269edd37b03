"""What is known of a real arm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from bt_estop.arm.dynamics import Dynamics, Load
from bt_estop.arm.limits import LIMITS, Limits
from bt_estop.arm.servo import SMOOTHING_DELAY
from bt_estop.calibration.file import Calibration
from bt_estop.quantities import TICK

# franky holds each arm to the other's limits, and refuses to have them raised.
_FRANKY_TABLE = {"panda": "fr3", "fr3": "panda"}


@dataclass(frozen=True, eq=False)
class RealArm:
    """An arm as it is at one time.

    Attributes:
        limits: The lowest of the robot's, franky's and the user's.
        cartesian: Whether the user has lowered a Cartesian limit, so that those bind too.
        calibration: None while it must be driven gently.
    """

    lead: ClassVar[int] = 3
    settling: ClassVar[int] = 45  # franky holds the last waypoint, then leaves control

    dynamics: Dynamics
    limits: Limits
    cartesian: bool = False
    calibration: Calibration | None = None

    @classmethod
    def expected(cls, model: str, calibration: Calibration | None) -> RealArm:
        """What connecting to one would find, if nobody has changed its limits or its load."""
        own, other = LIMITS[model], LIMITS[_FRANKY_TABLE[model]]
        limits = own.within(other.velocity, other.acceleration, other.jerk, other.cartesian)
        load = calibration.load if calibration else Load()
        return cls(Dynamics(model, load), limits, calibration=calibration)

    @property
    def delay(self) -> float:
        """Seconds by which it is known to trail every plan."""
        return SMOOTHING_DELAY + (self.calibration.servo.delay if self.calibration else TICK)

    def same_limits_and_load(self, other: RealArm) -> bool:
        """Whether a plan for `other` keeps this one's limits, as far as they alone decide."""
        both = [(*it.limits.table.flat, *it.limits.cartesian, it.cartesian) for it in (self, other)]
        return both[0] == both[1] and self.dynamics == other.dynamics
