"""What is known of a real arm, and what that changes about its stops and transports."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from bt_estop import margins
from bt_estop.arm.dynamics import Dynamics, Load
from bt_estop.arm.limits import LIMITS, Limits
from bt_estop.arm.servo import SMOOTHING_DELAY
from bt_estop.calibration.file import Calibration
from bt_estop.planning.problem import StopProblem
from bt_estop.quantities import GRAVITY, TICK
from bt_estop.safety.actuators import Actuators

# An arm that has not been measured may trail by 10 ms in its heavy joints and hardly at all in
# its wrist, which parts tilt from acceleration. So it moves gently, and keeps slosh in reserve.
_GENTLE: dict[str, Any] = {
    "slosh_share": margins.UNCALIBRATED_SLOSH,
    "acceleration_share": margins.UNCALIBRATED_STOP,
    "ring_share": 0.4,
    "gentleness": 0.09,
    "transport_share": margins.UNCALIBRATED_TRANSPORT,
    "transport_softness": 1.4,
    "leftover": None,
}
_CALIBRATED: dict[str, Any] = {
    "acceleration_share": margins.CALIBRATED_STOP,
    "ring_share": 0.7,
    "gentleness": 0.002,
    "transport_share": margins.CALIBRATED_TRANSPORT,
    "transport_softness": 1.0,
}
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
    _adapted: list[StopProblem] = field(default_factory=list, init=False, repr=False)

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

    def adapt(self, problem: StopProblem) -> StopProblem:
        """`problem` for this arm, whatever arm it was for. What it last returned, it keeps."""
        if problem in self._adapted:
            return problem
        calibration = self.calibration
        shares = _CALIBRATED | {"leftover": calibration.reserve} if calibration else _GENTLE
        carrier = replace(problem.carrier, limits=self.limits, cartesian=self.cartesian)
        dynamics = replace(self.dynamics, down=tuple(-GRAVITY * carrier.links[0, 2, :3]))
        actuators = Actuators(dynamics, calibration.servo if calibration else None)
        adapted = replace(problem, carrier=carrier, actuators=actuators, **shares)
        self._adapted[:] = [adapted]
        return adapted


def leftover_doubts(problem: StopProblem) -> list[str]:
    """A warning, if the arm shakes this liquid by more than a stop can keep free."""
    if problem.leftover is None or not problem.liquid.gauges:
        return []
    angle, limit = problem.leftover(problem.frequency / (2 * math.pi)), problem.liquid.allowed_slosh
    if angle <= (1.05 - problem.slosh_share) * limit:
        return []
    return [
        f"by its calibration this arm may shake the liquid by {math.degrees(angle):.1f}° of the "
        f"{math.degrees(limit):.1f}° allowed, which no stop can keep free: allow more, or use a "
        "wider container"
    ]
