"""The Franka's dimensions, and where the container sits on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.quantities import Array, Direction, Point, require_direction, require_vector

# Modified Denavit-Hartenberg parameters, shared by the Panda and the FR3; the last d reaches the
# flange.
_A = (0.0, 0.0, 0.0, 0.0825, -0.0825, 0.0, 0.088)
_D = (0.333, 0.0, 0.316, 0.0, 0.384, 0.0, 0.107)
_SIN_ALPHA = (0.0, -1.0, 1.0, 1.0, -1.0, 1.0, 1.0)
_HAND_X = np.array([1.0, -1.0, 0.0]) / np.sqrt(2)

POSITION, X_AXIS, Y_AXIS, Z_AXIS, ELBOW, WRIST = range(6)  # the rows of a pose: see `chain`
SHOULDER = (0.0, 0.0, _D[0])
FLANGE_REACH = 0.858  # m, the farthest that the flange gets from the shoulder


def franka_links() -> Array:
    """Each joint's frame in its parent's at zero angle, shape (7, 4, 4). Joints turn about z."""
    links = []
    for a, d, sin in zip(_A, _D, _SIN_ALPHA, strict=True):
        cos = 1.0 - abs(sin)
        links.append([[1, 0, 0, a], [0, cos, -sin, -sin * d], [0, sin, cos, cos * d], [0, 0, 0, 1]])
    return np.array(links, dtype=float)


@dataclass(frozen=True)
class Mount:
    """Where the container sits in the flange's frame.

    Args:
        offset: Centre of the resting liquid surface.
        axis: Direction out of the container's opening. The default suits a flange that points down.
        side: Roughly the container's x axis, along a box's length. By default the Franka Hand's.
    """

    offset: Point = (0.0, 0.0, 0.15)
    axis: Direction = (0.0, 0.0, -1.0)
    side: Direction | None = None

    def __post_init__(self) -> None:
        self.transform()

    def transform(self) -> Array:
        """The container's frame in the flange's, shape (4, 4)."""
        axis = require_direction("mount axis", self.axis)
        usual = _HAND_X if abs(axis @ _HAND_X) < 0.9 else (0.0, 0.0, 1.0)
        side = usual if self.side is None else self.side
        across = np.cross(axis, require_direction("mount side", side))
        across = require_direction("the part of mount side across its axis", across.round(12))
        transform = np.eye(4)
        transform[:3, :3] = np.column_stack([np.cross(across, axis), across, axis])
        transform[:3, 3] = require_vector("mount offset", self.offset)
        return transform
