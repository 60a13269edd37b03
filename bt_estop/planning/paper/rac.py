"""Resolved acceleration control: the joint accelerations that give a Cartesian one.

    minimise    SLACK_WEIGHT |δ|² + VELOCITY_WEIGHT |q̇ + q̈ Δt|² + |q̈|²
    subject to  J q̈ + J̇ q̇ = u + δ, and the joints' limits

The slack δ is substituted into the cost, which leaves a box on q̈ as the only constraint.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.planning.qp import Program, solve_daqp
from bt_estop.quantities import Array

SLACK_WEIGHT = 1e6
VELOCITY_WEIGHT = 400.0  # halves, each 50 ms, the joint motion that the container does not show

_SPEED_SHARE = 0.97
_BRAKING_SHARE = 0.7  # of a joint's acceleration limit, counted on to stop short of its end
_CLEARANCE = 0.005  # rad


@lru_cache(maxsize=8)
def ets_of(chain: Chain) -> Any:
    """The chain as a Robotics Toolbox `ETS`."""
    from roboticstoolbox import ET, ETS

    parts = []
    for index, link in enumerate(chain.links[:-1]):
        parts += [ET.SE3(link), ET.tz() if index < chain.sliding else ET.Rz()]
    return ETS([*parts, ET.SE3(chain.links[-1])])


def differential(chain: Chain, joints: Array, velocity: Array) -> tuple[Array, Array]:
    """The Jacobian J, shape (6, joints), and J̇ q̇, shape (6,)."""
    ets = ets_of(chain)
    jacobian = ets.jacob0(joints)
    return jacobian, velocity @ (ets.hessian0(J0=jacobian) @ velocity)


def acceleration_box(
    chain: Chain, joints: Array, velocity: Array, step: float, share: float
) -> tuple[Array, Array]:
    """Bounds on a q̈ that is held for `step`, using `share` of the acceleration limits.

    They leave each joint slow enough to stop before its end: speed ≤ sqrt(2 · braking · room),
    less the FR3's offset. A bound on the next position alone would be noticed too late.
    """
    limits = chain.limits
    most = share * limits.acceleration
    braking, offset = _BRAKING_SHARE * most, np.zeros(chain.size)
    if limits.taper is not None:
        braking, offset = np.minimum(braking, 0.45 * limits.taper[1]), limits.taper[0]
    # Row 0 looks toward the low ends, and row 1 toward the high ends.
    toward = np.array([-velocity, velocity])
    room = np.array([joints - limits.low, limits.high - joints]) - _CLEARANCE
    half = braking * step / 2
    squared = half**2 + braking * (2 * room - (toward - offset) * step)
    speed = np.sqrt(np.maximum(squared, 0.0)) - half - offset
    bound = (np.clip(speed, 0.0, _SPEED_SHARE * limits.velocity) - toward) / step
    arriving = (toward > 0) & (toward * step > 2 * room)  # it must turn round within this step
    turning = -(toward**2) / (2 * np.maximum(room, _CLEARANCE / 2))
    low, high = np.clip(np.where(arriving, np.minimum(bound, turning), bound), -most, most)
    return np.minimum(-low, high), high


def resolve(
    jacobian: Array, wanted: Array, velocity: Array, box: tuple[Array, Array], step: float
) -> Array:
    """The q̈ in `box` whose J q̈ is nearest to `wanted`, which is u − J̇ q̇."""
    size = len(velocity)
    hessian = SLACK_WEIGHT * jacobian.T @ jacobian + (1 + VELOCITY_WEIGHT * step**2) * np.eye(size)
    gradient = VELOCITY_WEIGHT * step * velocity - SLACK_WEIGHT * wanted @ jacobian
    answer = solve_daqp(Program(hessian, gradient, np.empty((0, size)), *box), None)
    return np.clip(answer[0] if answer else -velocity / step, *box)
