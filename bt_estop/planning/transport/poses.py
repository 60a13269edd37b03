"""The container's pose at a target, and the reverse."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION, X_AXIS, Y_AXIS, Z_AXIS
from bt_estop.compiled import brief, cross, dot, plain, scaled, shifted, store
from bt_estop.planning.transport.targets import YAW
from bt_estop.quantities import GRAVITY, Array

_UP = 0.0, 0.0, 1.0


def target_at(chain: Chain, joints: Array, mass_depth: float) -> Array:
    """The target of an arm at `joints`. The container leans about the point `mass_depth` down."""
    pose = chain.poses(joints[None])[0]
    lean = pose[Z_AXIS] - _UP
    east, north = poses_at(np.concatenate([np.zeros(4), lean])[None], 0.0)[0, X_AXIS : Y_AXIS + 1]
    yaw = math.atan2(north @ pose[X_AXIS], east @ pose[X_AXIS])
    return np.concatenate([pose[POSITION] - mass_depth * lean, [yaw], lean, joints])


def poses_at(targets: Array, mass_depth: float, acceleration: Array | None = None) -> Array:
    """Poses whose axes lie along `acceleration` plus gravity, and lean as the targets do."""
    pushed = np.zeros((len(targets), 3)) if acceleration is None else plain(acceleration)
    return _poses_at(plain(targets), float(mass_depth), pushed)


@brief
def _poses_at(targets: Array, mass_depth: float, acceleration: Array) -> Array:
    poses = np.empty((len(targets), 4, 3))
    for row in range(len(targets)):
        it, felt = (
            targets[row],
            (acceleration[row, 0], acceleration[row, 1], acceleration[row, 2] + GRAVITY),
        )
        axis = shifted((it[4], it[5], it[6]), felt, 1 / math.sqrt(dot(felt, felt)))
        axis = scaled(axis, 1 / math.sqrt(dot(axis, axis)))
        # The heading, turned by the shortest rotation from the vertical to the axis.
        flat, halfway = (math.cos(it[YAW]), math.sin(it[YAW]), 0.0), shifted(axis, _UP, 1.0)
        side = shifted(flat, halfway, -dot(axis, flat) / max(halfway[2], 1e-12))
        store(
            poses,
            row,
            POSITION,
            shifted((it[0], it[1], it[2]), shifted(axis, _UP, -1.0), mass_depth),
        )
        store(poses, row, X_AXIS, side)
        store(poses, row, Y_AXIS, cross(axis, side))
        store(poses, row, Z_AXIS, axis)
    return poses
