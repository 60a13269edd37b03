"""What a real arm changes about its stops and transports."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from bt_estop import margins
from bt_estop.arm.overloads import require_own_weight
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import GRAVITY
from bt_estop.safety.actuators import Actuators

# An arm that has not been measured may trail by 10 ms in its heavy joints and hardly at all in
# its wrist, which parts tilt from acceleration. So it moves gently, and keeps slosh in reserve.
_GENTLE: dict[str, Any] = {
    "slosh_share": margins.UNCALIBRATED_SLOSH,
    "acceleration_share": margins.UNCALIBRATED_STOP,
    "residual_share": 0.4,
    "gentleness": 0.09,
    "transport_share": margins.UNCALIBRATED_TRANSPORT,
    "transport_softness": 1.4,
    "leftover": None,
}
_CALIBRATED: dict[str, Any] = {
    "acceleration_share": margins.CALIBRATED_STOP,
    "residual_share": 0.7,
    "gentleness": 0.002,
    "transport_share": margins.CALIBRATED_TRANSPORT,
    "transport_softness": 1.0,
}


def adapted(problem: StopProblem, arm: RealArm | None) -> StopProblem:
    """`problem` for `arm`, whatever real arm it was for. None is one that is exact."""
    if arm is None:
        return problem
    calibration = arm.calibration
    shares = _CALIBRATED | {"leftover": calibration.reserve} if calibration else _GENTLE
    chain = replace(problem.chain, limits=arm.limits, cartesian=arm.cartesian)
    dynamics = replace(arm.dynamics, down=tuple(-GRAVITY * chain.base[2]))
    servo = calibration.servo if calibration else None
    actuators = Actuators(dynamics, servo, arm.driver.jerk_share)
    require_own_weight(actuators.dynamics)
    return replace(problem, chain=chain, actuators=actuators, **shares)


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
