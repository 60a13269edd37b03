"""Whether the cups on a tray stay where they stand."""

from __future__ import annotations

import numpy as np

from bt_estop.liquid.tray import FOOT, GRIP, LEVER, MASS, SURFACE, X, Y
from bt_estop.quantities import GRAVITY, TICK, Array


def grip_use(stands: Array, poses: Array, step: float = TICK) -> tuple[Array, Array]:
    """For each inner row of `poses` and each cup: the share of its grip in use, and its seating.

    A cup neither slides nor tips while the force on its centre of mass leans from the axis by less
    than its grip. That centre is not known, so both ends of where it can be are held. A twist
    takes friction too, by the ellipsoid that approximates a limit surface. The seating is the force
    along the axis at its surface, in g.
    """
    bends = np.diff(poses[:, :4], 2, axis=0) / step**2
    bends[:, 0, 2] += GRAVITY
    felt = bends @ poses[1:-1, 1:4].transpose(0, 2, 1)  # in the tray's frame
    twist = (felt[:, 1, 1] - felt[:, 2, 0]) / 2
    on_axis = felt[:, :1] + stands[:, X, None] * felt[:, 1:2] + stands[:, Y, None] * felt[:, 2:3]
    forces = on_axis + stands.T[[FOOT, MASS, SURFACE], None, :, None] * felt[:, 3:]
    across = np.sqrt(
        (forces[:2, ..., :2] ** 2).sum(axis=3) + np.outer(twist, stands[:, LEVER]) ** 2
    )
    shares = across / (stands[:, GRIP] * np.maximum(forces[:2, ..., 2], 1e-9))
    return shares.max(axis=0), forces[2, ..., 2] / GRAVITY
