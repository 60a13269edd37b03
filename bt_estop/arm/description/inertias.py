"""Adds up the inertias of the links that each joint of a URDF's arm carries."""

from __future__ import annotations

from typing import Any

import numpy as np

from bt_estop.arm.model import Load
from bt_estop.quantities import Array


def second_moments(inertial: Any, pose: Array) -> Array:
    """∫ p pᵀ dm over a link at `pose`, with p = (x, y, z, 1). Those of several bodies add up."""
    own = np.zeros((4, 4))
    own[:3, :3] = np.trace(inertial.inertia) / 2 * np.eye(3) - inertial.inertia
    own[3, 3] = inertial.mass
    placed = pose @ inertial.origin
    return placed @ own @ placed.T


def inertias(masses: Array, flange: Array, load: Load) -> Array:
    """As `Arm.inertias`, from each link's `second_moments`."""
    masses, point = masses.copy(), flange @ [*load.centre, 1.0]
    masses[-1] += load.mass * np.outer(point, point)
    table = np.zeros((len(masses), 5, 3))
    for row, moments in zip(table, masses, strict=True):
        mass = moments[3, 3]
        centre = moments[:3, 3] / (mass or 1.0)
        spread = moments[:3, :3] - mass * np.outer(centre, centre)
        row[:3], row[3], row[4, 0] = np.trace(spread) * np.eye(3) - spread, centre, mass
    return table
