"""What is known of a real arm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from bt_estop import margins
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.franka import LIMITS
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Arm
from bt_estop.arm.servo import SMOOTHING_DELAY
from bt_estop.calibration.file import Calibration
from bt_estop.quantities import TICK


class Driver(NamedTuple):
    """What plays an arm's plans. See `Abilities` for the first two.

    Attributes:
        delay: Seconds by which an arm that has not been measured is taken to trail them.
        jerk_share: Of the jerk limits, that a plan may use.
        by_positions: Whether it is sent positions, so that a plan must start from its command.
    """

    lead: int
    settling: int
    delay: float
    jerk_share: float
    by_positions: bool = False


FRANKY = Driver(3, 45, SMOOTHING_DELAY + TICK, margins.JERK_SHARE)  # it holds the last waypoint
CONTROLLER = Driver(20, 150, 0.05, margins.SPLINE_JERK_SHARE, True)  # a UR trails by about 35 ms
# franky holds each arm to the other's limits, and refuses to have them raised.
_FRANKY_TABLE = {"panda": "fr3", "fr3": "panda"}


@dataclass(frozen=True, eq=False)
class RealArm:
    """An arm as it is at one time.

    Attributes:
        limits: The lowest of the robot's, its driver's and the user's.
        cartesian: Whether the user has lowered a Cartesian limit, so that those bind too.
        calibration: None while it must be driven gently.
    """

    dynamics: Dynamics
    limits: Limits
    cartesian: bool = False
    calibration: Calibration | None = None
    driver: Driver = FRANKY

    @classmethod
    def expected(
        cls, model: Arm, calibration: Calibration | None, driver: Driver = FRANKY
    ) -> RealArm:
        """What connecting to one would find, if nobody has changed its limits or its load."""
        if driver is CONTROLLER:
            return cls(Dynamics(model, model.load), model.limits, False, calibration, driver)
        other = LIMITS[_FRANKY_TABLE[model.name]]
        limits = model.limits.within(
            other.velocity, other.acceleration, other.jerk, other.cartesian
        )
        load = calibration.load if calibration else model.load
        return cls(Dynamics(model, load), limits, calibration=calibration)

    @property
    def delay(self) -> float:
        """Seconds by which it is known to trail every plan."""
        if self.calibration is None:
            return self.driver.delay
        return self.calibration.servo.smoothing + self.calibration.servo.delay

    def same_limits_and_load(self, other: RealArm) -> bool:
        """Whether a plan for `other` keeps this one's limits, as far as they alone decide."""
        both = [(*it.limits.table.flat, *it.limits.cartesian, it.cartesian) for it in (self, other)]
        return both[0] == both[1] and self.dynamics == other.dynamics
