"""Finds where a motion passes through a singularity of the arm, and names the singularity."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.model import WRIST_JOINTS
from bt_estop.quantities import Array

_ALIGNED = 0.3  # rad between two axes of a wrist
_ON_IT = 1e-3  # of the arm's usual dexterity, below which a posture is on neither side
_INVOLVED = 0.4  # of the unit joint motion that leaves the hand still
_ELBOW = 2  # the joint of a six-joint arm, counted from 0

SHOULDER = "the shoulder is singular, with the wrist too near the axis of joint 1"


def crossing(chain: Chain, joints: Array) -> tuple[int, str] | None:
    """Return the row at which a motion first crosses a singularity, and which singularity it is.

    Two neighbouring postures lie on opposite sides of one if det(J₁ J₂ᵀ) < 0. With six joints, that
    is a change in the sign of det J. A motion may begin or end on a singularity.

    Args:
        chain: The arm.
        joints: Postures that follow each other closely, shape (rows, joints).
    """
    volumes = np.abs(chain.volumes(joints))
    rows = np.flatnonzero(volumes > _ON_IT * chain.dexterity)
    jacobians = chain.jacobians(joints[rows])[1]
    for index in np.flatnonzero(np.linalg.det(jacobians[:-1] @ jacobians[1:].swapaxes(1, 2)) < 0):
        row = int(rows[index] + volumes[rows[index] : rows[index + 1] + 1].argmin())
        return row, nearest_singularity(chain, joints[row])
    return None


def nearest_singularity(chain: Chain, joints: Array) -> str:
    """Describe, for a message, the singularity that the arm is at or near.

    The joints that can turn there while the hand stays still tell the shoulder from the elbow.
    """
    if wrist := singular_wrist(chain, joints):
        return wrist
    if chain.swivel < 0:
        idle = np.abs(np.linalg.svd(chain.jacobian(joints))[2][-1])
        if idle[0] > _INVOLVED:
            return SHOULDER
        if idle.argmax() == _ELBOW:
            return "the elbow is singular, with the forearm in line with the upper arm"
    return "the arm is singular, and cannot move the hand in every direction"


def singular_wrist(chain: Chain, joints: Array) -> str:
    """Say that the wrist of a six-joint arm is nearly singular, or return "" if it is not."""
    first, _, last = chain.jacobian(joints)[3:, -WRIST_JOINTS:].T
    if chain.swivel >= 0 or abs(first @ last) < math.cos(_ALIGNED):
        return ""
    return f"the wrist is singular, with joints {chain.size - 2} and {chain.size} in line"
