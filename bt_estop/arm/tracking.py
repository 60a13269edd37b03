"""Inverse kinematics along a dense sequence of poses."""

from __future__ import annotations

import numpy as np

from bt_estop.arm.carrier import POSITION, X_AXIS, Z_AXIS, Carrier, forward
from bt_estop.compiled import compiled, cross, dot, load, shifted
from bt_estop.quantities import Array

_NEWTON_STEPS = 3  # always the same number, so that rounding does not show as jerk
# Left alone, the third joint wanders over many moves until the shoulder is singular.
_SWIVEL = 2
_TOLERANCE = 1e-6
_AT_THE_END = 0.04  # rad


def track(carrier: Carrier, joints: Array, poses: Array, step: float) -> Array:
    """Joint positions for poses[1:], continuing from `joints` at poses[0].

    The spare joint is used to keep the elbow up and away from the end stops. The result is cut
    short at the first pose that cannot be reached.
    """
    out = np.empty((len(poses) - 1, carrier.size))
    low, high = carrier.limits.low, carrier.limits.high
    middle, reach = (high + low) / 2, (high - low) / 2
    count = _track(carrier.links, carrier.sliding, middle, reach, joints, poses, step, out)
    return out[:count]


def hindrance(carrier: Carrier, joints: Array) -> str:
    """What kept `track` from going on past `joints`."""
    room = np.minimum(joints - carrier.limits.low, carrier.limits.high - joints)
    if room.min() < _AT_THE_END:
        return f"joint {room.argmin() + 1} is at the end of its range"
    return "the arm does not reach so far"


@compiled
def _track(
    links: Array,
    sliding: int,
    middle: Array,
    reach: Array,
    first: Array,
    poses: Array,
    step: float,
    out: Array,
) -> int:
    size = len(first)
    joints, pose, columns = np.empty((1, size)), np.empty((1, 4, 3)), np.empty((1, 2 * size, 3))
    jacobian, system = np.empty((6, size)), np.empty((6, 7))
    for joint in range(size):
        joints[0, joint] = first[joint]
    for row in range(1, len(poses)):
        # Newton's steps undo whatever part of this push would move the container. It fades with
        # the speed, so the arm is still whenever the container is.
        moved = shifted(load(poses, row, POSITION), load(poses, row - 1, POSITION), -1.0)
        eagerness = dot(moved, moved) / (dot(moved, moved) + (0.3 * step) ** 2)
        for joint in range(size):
            offset = (joints[0, joint] - middle[joint]) / reach[joint]
            joints[0, joint] -= 1.5 * step * eagerness * (offset**5 + (joint == _SWIVEL) * offset)
        miss = 0.0
        for _ in range(_NEWTON_STEPS):
            forward(links, sliding, joints, pose, columns)
            gap = shifted(load(poses, row, POSITION), load(pose, 0, POSITION), -1.0)
            turn = (0.0, 0.0, 0.0)
            for axis in range(X_AXIS, Z_AXIS + 1):
                turn = shifted(turn, cross(load(pose, 0, axis), load(poses, row, axis)), 0.5)
            miss = dot(gap, gap) + dot(turn, turn)
            for part in range(3):
                system[part, 6], system[3 + part, 6] = gap[part], turn[part]
                for joint in range(size):
                    jacobian[part, joint] = columns[0, joint, part]
                    jacobian[3 + part, joint] = columns[0, size + joint, part]
            _least_norm_step(jacobian, system, joints)
        if not miss < _TOLERANCE**2:
            return row - 1
        for joint in range(size):
            if abs(joints[0, joint] - middle[joint]) > reach[joint]:
                return row - 1
            out[row - 1, joint] = joints[0, joint]
    return len(out)


@compiled
def _least_norm_step(jacobian: Array, system: Array, joints: Array) -> None:
    """joints += Jᵀ (J Jᵀ)⁻¹ e, with e in the last column of `system`."""
    for i in range(6):
        for j in range(6):
            system[i, j] = 1e-10 if i == j else 0.0
            for joint in range(jacobian.shape[1]):
                system[i, j] += jacobian[i, joint] * jacobian[j, joint]
    for pivot in range(6):  # positive definite, so no rows need swapping
        for i in range(6):
            if i != pivot:
                factor = system[i, pivot] / system[pivot, pivot]
                for j in range(pivot, 7):
                    system[i, j] -= factor * system[pivot, j]
    for i in range(6):
        for joint in range(jacobian.shape[1]):
            joints[0, joint] += jacobian[i, joint] * system[i, 6] / system[i, i]
