"""What makes an FR3 abort a motion."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
from franky_sim.urdf import FR3_URDF

ACCELERATION, JERK = 10.0, 5000.0
MOST_LOST = 20  # packets in a row
# Their places in libfranka's list of errors.
ERRORS = {
    "joint_reflex": 6,
    "cartesian_reflex": 7,
    "joint_motion_generator_position_limits_violation": 12,
    "joint_motion_generator_velocity_limits_violation": 13,
    "joint_motion_generator_velocity_discontinuity": 14,
    "joint_motion_generator_acceleration_discontinuity": 15,
    "communication_constraints_violation": 25,
}


def _column(tag: str, name: str) -> np.ndarray:
    return np.array([float(each.get(name)) for each in ElementTree.XML(FR3_URDF).iter(tag)])


LOW, HIGH, SPEED = (_column("limit", name) for name in ("lower", "upper", "velocity"))
_BRAKING = _column("position_based_velocity_limits", "deceleration_limit")
_OFFSET = _column("position_based_velocity_limits", "velocity_offset")


def broken_limit(position, velocity, acceleration, jerk) -> str | None:
    """The error that a command earns, if any."""
    if ((position < LOW) | (position > HIGH)).any():
        return "joint_motion_generator_position_limits_violation"
    room = np.where(velocity > 0, HIGH - position, position - LOW)
    allowed = np.minimum(np.maximum(np.sqrt(2 * _BRAKING * room) - _OFFSET, 0.0), SPEED)
    if (np.abs(velocity) > allowed).any():
        return "joint_motion_generator_velocity_limits_violation"
    if np.abs(acceleration).max() > ACCELERATION:
        return "joint_motion_generator_velocity_discontinuity"
    if np.abs(jerk).max() > JERK:
        return "joint_motion_generator_acceleration_discontinuity"
    return None


@dataclass
class Thresholds:
    """Above a lower one the robot reports contact, and above an upper one it aborts."""

    lower_torque: np.ndarray = field(default_factory=lambda: np.full(7, 20.0))
    upper_torque: np.ndarray = field(default_factory=lambda: np.full(7, 20.0))
    lower_force: np.ndarray = field(default_factory=lambda: np.full(6, 30.0))
    upper_force: np.ndarray = field(default_factory=lambda: np.full(6, 30.0))

    def collision(self, torque: np.ndarray, wrench: np.ndarray) -> str | None:
        """The error that a touch earns, if any."""
        if (np.abs(wrench) > self.upper_force).any():
            return "cartesian_reflex"
        return "joint_reflex" if (np.abs(torque) > self.upper_torque).any() else None
