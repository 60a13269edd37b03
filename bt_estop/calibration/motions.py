"""A calibration's motions: short shakes, built like stops, that end where they began."""

from __future__ import annotations

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.quantities import TICK, Array
from bt_estop.safety.actuators import Actuators

# Shares of the acceleration limits, and seconds. The long ones show friction and slow recovery.
FITTED = (
    (0.1, 1.0), (0.2, 0.9), (0.3, 0.8), (0.4, 0.6), (0.5, 0.5), (0.3, 1.0),
    (0.6, 0.7), (0.7, 0.35), (0.8, 0.6), (0.8, 0.4), (0.8, 0.5), (0.8, 0.55),
)  # fmt: skip
CHECKED = ((0.8, 0.5),) * 6
TURN, REACH = 0.07, 0.05  # rad and m: the most that a joint and the cup leave their place by
_KNOTS = 8
_SHARE = 0.6  # of the bounds on speed and on the torque's rate


def shake(
    chain: Chain, actuators: Actuators, size: tuple[float, float], seed: int, joints: Array
) -> Array:
    """Joint positions for each tick of one, from rest at `joints` and back.

    It is made smaller where it would break a limit, with the lead for any servo added.
    """
    (level, duration), dynamics = size, actuators.dynamics
    limits, times = chain.limits, np.arange(round(duration / TICK) + 1) * TICK
    knots = np.linspace(0.0, duration, _KNOTS + 2)
    hats = np.column_stack([np.interp(times, knots, row) for row in np.eye(_KNOTS + 2)[1:-1]])
    ends = np.array([hats.sum(axis=0), times @ hats])  # the velocity and the place that are left
    values = np.random.default_rng(seed).uniform(-1.0, 1.0, (_KNOTS, len(joints)))
    acceleration = hats @ (values - np.linalg.pinv(ends) @ ends @ values)
    acceleration *= level * limits.acceleration / np.abs(acceleration).max(axis=0)
    turned = np.cumsum(np.cumsum(acceleration, axis=0), axis=0) * TICK**2
    turned *= np.minimum(TURN / np.abs(turned).max(axis=0), 1.0)

    inertia, still = dynamics.inertia(joints[None])[0], np.zeros((1, len(joints)))
    spare = 0.8 * dynamics.model.torque - np.abs(dynamics.torque(joints[None], still, still)[0])
    speed, acceleration, jerk = (np.diff(turned, n, axis=0)[:-3] / TICK**n for n in (1, 2, 3))
    lead = jerk @ actuators.lags(inertia).T
    path = chain.poses(joints + turned[::10])[:, POSITION]
    shares = (
        speed / (_SHARE * limits.allowed_speed(joints + turned[: len(speed)], speed)),
        (acceleration[: len(jerk)] + lead) / (0.85 * limits.acceleration),
        jerk / (0.75 * actuators.jerk_share * limits.jerk),
        jerk @ inertia / (_SHARE * dynamics.model.torque_rate),
        acceleration @ inertia / np.maximum(spare, 1e-3),
        np.linalg.norm(path - path[0], axis=1) / REACH,
    )
    return joints + turned / max(1.0, *(np.abs(share).max() for share in shares))
