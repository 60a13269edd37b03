"""The rows of a pose, and where the container sits on the arm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bt_estop.arm.franka import FRANKAS
from bt_estop.quantities import Array, Direction, Point, require_direction, require_vector

POSITION, X_AXIS, Y_AXIS, Z_AXIS, ELBOW, WRIST = range(6)  # the rows of a pose: see `chain`


@dataclass(frozen=True)
class Mount:
    """Where the container sits in the flange's frame.

    Args:
        offset: Centre of the resting liquid surface.
        axis: Direction out of the container's opening. The default suits a flange that points down.
        side: Roughly the container's x axis, along a box's length. By default the Franka Hand's x
            axis, or on another arm the flange's.
    """

    offset: Point = (0.0, 0.0, 0.15)
    axis: Direction = (0.0, 0.0, -1.0)
    side: Direction | None = None

    def __post_init__(self) -> None:
        self._placed(np.eye(3)[0])

    def transform(self) -> Array:
        """The container's pose in a Franka's flange frame, as a homogeneous 4 × 4 matrix."""
        return self._placed(FRANKAS["panda"].side)

    def _placed(self, hand_x: Array) -> Array:
        """The same on an arm with this `Arm.side`."""
        axis = require_direction("mount axis", self.axis)
        usual = hand_x if abs(axis @ hand_x) < 0.9 else (0.0, 0.0, 1.0)
        side = usual if self.side is None else self.side
        across = np.cross(axis, require_direction("mount side", side))
        across = require_direction("the part of mount side across its axis", across.round(12))
        transform = np.eye(4)
        transform[:3, :3] = np.column_stack([np.cross(across, axis), across, axis])
        transform[:3, 3] = require_vector("mount offset", self.offset)
        return transform


def rotation(rpy: Sequence[float]) -> Array:
    """Return the matrix that turns about the world's x, y and z in that order, as in a URDF."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(rpy), np.sin(rpy)
    roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    return np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]]) @ pitch @ roll
