"""What a motion asks of a real arm's actuators, beyond its joints' own limits.

    |τ| ≤ limit             τ = M(q) q̈ + C(q, q̇) q̇ + g(q), with the load
    |τ̇| ≤ limit
    |q̈ + L q⃛| ≤ limit      the acceleration that is commanded, with the lead for a servo's lags L
    |q⃛| ≤ limit

Each bound is scaled by its share in `margins`. The Panda's two published descriptions differ by
more than that leaves, so its torques must pass by both.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bt_estop import margins
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Arm
from bt_estop.arm.servo import Servo
from bt_estop.quantities import Array

# The commanded acceleration is bounded at both ends of a span.
NAMES = ("torque", "torque rate", "commanded acceleration", "commanded acceleration", "jerk")


@dataclass(frozen=True, eq=False)
class Actuators:
    """The bounds above. With no `servo`, nothing is added to the commands.

    Attributes:
        jerk_share: Of the jerk limits, which depends on what plays the motion.
    """

    dynamics: Dynamics
    servo: Servo | None = None
    jerk_share: float = margins.JERK_SHARE

    def along(self, limits: Limits, joints: Array, step: float) -> Array:
        """The worst joint's shares for rows `step` seconds apart, shape (len(NAMES), rows − 3)."""
        velocity = np.diff(joints, axis=0) / step
        states = joints[1:-1], (velocity[:-1] + velocity[1:]) / 2, np.diff(velocity, axis=0) / step
        shares = self.shares(limits, np.arange(len(joints) - 2) * step, *states)[0]
        return np.abs(shares).max(axis=2)

    def shares(
        self, limits: Limits, times: Array, joints: Array, velocity: Array, acceleration: Array
    ) -> tuple[Array, Array]:
        """Signed shares of the bounds, shape (len(NAMES), spans, joints), and M(q) half-way."""
        spans = (times[1:] - times[:-1])[:, None]
        loads = _loads(self.dynamics, spans, joints, velocity, acceleration)
        if (rival := self.dynamics.rival) is not None:
            other = _loads(rival, spans, joints, velocity, acceleration)
            loads = np.where(np.abs(other) > np.abs(loads), other, loads)
        (inertia,) = self.dynamics.inertia(joints[None, len(joints) // 2])
        jerk = (acceleration[1:] - acceleration[:-1]) / spans
        lead = jerk @ self.lags(inertia).T
        asked = *loads, acceleration[:-1] + lead, acceleration[1:] + lead, jerk
        return np.array(asked) / self.bounds(limits)[:, None], inertia

    def lags(self, inertia: Array) -> Array:
        """L, in seconds."""
        return np.zeros_like(inertia) if self.servo is None else self.servo.lags(inertia)

    def bounds(self, limits: Limits) -> Array:
        """What passes, shape (len(NAMES), joints)."""
        return _bounds(self.dynamics.model, limits, self.jerk_share)


@lru_cache(maxsize=4)
def _bounds(model: Arm, limits: Limits, jerk_share: float) -> Array:
    torque = margins.TORQUE_SHARE * model.torque
    rate = np.full(model.size, margins.TORQUE_RATE_SHARE * model.torque_rate)
    commanded = margins.COMMANDED_ACCELERATION_SHARE * limits.acceleration
    return np.array([torque, rate, commanded, commanded, jerk_share * limits.jerk])


def _loads(dynamics: Dynamics, spans: Array, *motion: Array) -> Array:
    """τ at the end of each span, and τ̇ over it."""
    torque = dynamics.torque(*motion)
    return np.array([torque[1:], (torque[1:] - torque[:-1]) / spans])
