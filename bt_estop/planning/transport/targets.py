"""Targets: the rows in which a transport's geometry is written.

A target is the container at rest, and the posture that holds it there:

    PLACE   where the centre of the liquid surface would be, were the container upright
    YAW     the heading of its x axis
    LEAN    its axis less the vertical, which is zero but after a stop or at given joints
    JOINTS  the posture, which settles the arm's spare freedom; a stream has none
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from bt_estop.arm.geometry import POSITION, X_AXIS, Z_AXIS
from bt_estop.quantities import GRAVITY, Array

if TYPE_CHECKING:
    from bt_estop.arm.carrier import Carrier

PLACE, YAW, LEAN, JOINTS = slice(0, 3), 3, slice(4, 7), slice(7, None)
YAW_RADIUS = 0.5  # m of travel that a radian of yaw counts as
_UP = np.array([0.0, 0.0, 1.0])


def target_at(carrier: Carrier, joints: Array, mass_depth: float) -> Array:
    """The target of an arm at `joints`. The container leans about the point `mass_depth` down."""
    pose = carrier.poses(joints[None])[0]
    lean = pose[Z_AXIS] - _UP
    east, north = _swing(pose[Z_AXIS], np.eye(3)[:2])
    yaw = math.atan2(north @ pose[X_AXIS], east @ pose[X_AXIS])
    return np.concatenate([pose[POSITION] - mass_depth * lean, [yaw], lean, joints])


def tilt_of(target: Array) -> float:
    """The angle from the container's axis to the vertical."""
    return 2 * math.asin(min(float(np.linalg.norm(target[LEAN])) / 2, 1.0))


def poses_at(targets: Array, mass_depth: float, acceleration: Array | float = 0.0) -> Array:
    """Poses whose axes lie along `acceleration` plus gravity, and lean as the targets do."""
    felt = acceleration + GRAVITY * _UP
    axis = felt / np.linalg.norm(felt, axis=-1, keepdims=True) + targets[:, LEAN]
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    yaw = targets[:, YAW]
    side = _swing(axis, np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros_like(yaw)]))
    position = targets[:, PLACE] + mass_depth * (axis - _UP)
    return np.stack([position, side, np.cross(axis, side), axis], axis=1)


def interpolated(wanted: Array, marks: Array, rows: Array) -> Array:
    """`rows`, which stand at the rising `marks`, at `wanted`."""
    return np.column_stack([np.interp(wanted, marks, column) for column in rows.T])


def _swing(axis: Array, flat: Array) -> Array:
    """Horizontal vectors `flat`, turned by the shortest rotation from the vertical to `axis`."""
    along = np.sum(axis * flat, axis=-1, keepdims=True)
    return flat - along / np.maximum(1 + axis[..., 2:], 1e-12) * (axis + _UP)
