"""The joint torques that a motion takes, from Robotics Toolbox.

Importing that takes seconds, so it waits until a real or calibrated arm is first asked about.
"""

from __future__ import annotations

import atexit
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bt_estop.quantities import GRAVITY, Array

# Franka's recommended bounds, for both arms.
TORQUE = np.array([87.0] * 4 + [12.0] * 3)  # Nm
TORQUE_RATE = 1000.0  # Nm/s

# The toolbox has no FR3, whose links are placed as the Panda's. From Franka's franka_description:
# mass; centre; and xx, yy, zz, xy, yz, xz of the inertia. The last is in the flange's frame.
_FR3_LINKS = (
    (2.9275, (0.0, -0.0181, -0.0386), (0.02393, 0.02248, 0.00635, 0.00001, -0.00200, -0.00011)),
    (2.9355, (0.0032, -0.0743, 0.0088), (0.04194, 0.02515, 0.06170, 0.0002, -0.00423, 0.00408)),
    (2.2449, (0.0407, -0.0048, -0.0290), (0.0241, 0.01974, 0.01904, 0.0024, -0.0021, -0.00286)),
    (2.6156, (-0.0459, 0.0630, -0.0085), (0.03453, 0.02888, 0.04125, 0.01323, -0.00098, 0.01015)),
    (2.3271, (-0.0016, 0.0293, -0.0973), (0.05161, 0.04788, 0.01642, -0.00572, 0.01067, -0.00357)),
    (1.8170, (0.0597, -0.0410, -0.0102), (0.00541, 0.01406, 0.01608, 0.00619, -0.00131, 0.00142)),
    (0.6271, (0.0045, 0.0086, -0.1232), (0.00021, 0.00018, 0.00006, -0.00002, 0.00009, 0.00005)),
)


@dataclass(frozen=True)
class Load:
    """Everything on the flange, as entered in Desk. By default a bare Franka Hand.

    Attributes:
        mass: In kilograms.
        centre: Of that mass, in the flange's frame.
    """

    mass: float = 0.73
    centre: tuple[float, ...] = (-0.01, 0.0, 0.03)


@cache
def _chain(model: str, load: Load) -> Any:
    import roboticstoolbox

    chain = roboticstoolbox.models.DH.Panda()
    if model == "fr3":
        for link, (mass, centre, inertia) in zip(chain.links, _FR3_LINKS, strict=True):
            link.m, link.r, link.I = mass, centre, inertia
    chain.payload(load.mass, load.centre)
    return chain


atexit.register(_chain.cache_clear)  # or the toolbox's bindings complain of a leak at exit


@dataclass(frozen=True)
class Dynamics:
    """An arm with its load. Rows of joint values have the shape (rows, 7).

    Attributes:
        down: Gravity in the base's frame.
    """

    model: str
    load: Load = Load()
    down: tuple[float, ...] = (0.0, 0.0, -GRAVITY)

    def torque(self, joints: Array, velocity: Array, acceleration: Array) -> Array:
        """M(q) q̈ + C(q, q̇) q̇ + g(q), which the joints' sensors would read."""
        return self._inverse(joints, velocity, acceleration, self.down)

    def inertial(self, joints: Array, acceleration: Array) -> Array:
        """M(q) q̈."""
        return self._inverse(joints, np.zeros_like(joints), acceleration, (0.0, 0.0, 0.0))

    def inertia(self, joints: Array) -> Array:
        """M(q), of shape (rows, 7, 7)."""
        units = np.tile(np.eye(7), (len(joints), 1))
        return self.inertial(np.repeat(joints, 7, axis=0), units).reshape(-1, 7, 7)

    def _inverse(self, joints: Array, velocity: Array, acceleration: Array, down: Any) -> Array:
        chain = _chain(self.model, self.load)
        return chain.rne(joints, velocity, acceleration, gravity=down).reshape(-1, 7)
