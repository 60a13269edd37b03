"""What the robot says of itself: its model and limits in its URDF, and its load in its state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bt_estop.arm.franka import LIMITS
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Load
from bt_estop.errors import RobotError
from bt_estop.files.text import printable
from bt_estop.quantities import Array

_NAMES = {"fr3": "fr3", "panda": "panda", "fer": "panda"}  # how each name begins


def model_of(connection: Any) -> str | None:
    """None for a robot so old that its franky has no URDF."""
    if not (urdf := getattr(connection, "model_urdf", "")):
        return None
    name = ElementTree.XML(urdf).get("name", "")
    for start, model in _NAMES.items():
        if name.lower().startswith(start):
            return model
    raise RobotError(f"the robot calls itself '{printable(name)}', which is no Panda or FR3")


def limits_of(connection: Any, model: str) -> Limits:
    """The published limits, narrowed to the robot's own, with the taper that it enforces."""
    published = LIMITS[model]
    robot = ElementTree.XML(getattr(connection, "model_urdf", "") or "<robot/>")

    def column(tag: str, name: str) -> Array:
        found = robot.findall(f"joint[@type='revolute']/{tag}[@{name}]")
        return np.array([float(each.attrib[name]) for each in found])

    low, high, speed = (column("limit", name) for name in ("lower", "upper", "velocity"))
    if not len(low) == len(high) == len(speed) == 7:
        return published
    offset = column("position_based_velocity_limits", "velocity_offset")
    braking = column("position_based_velocity_limits", "deceleration_limit")
    tapered = len(offset) == len(braking) == 7
    return replace(
        published,
        low=np.maximum(published.low, low),
        high=np.minimum(published.high, high),
        velocity=np.minimum(published.velocity, speed),
        taper=np.array([offset, 2 * braking, low, high]) if tapered else published.taper,
    )


def load_of(state: Any) -> Load:
    """The hand and what it holds, as Desk or `set_load` has them."""
    return Load(round(state.m_total, 4), tuple(np.round(state.F_x_Ctotal, 4).tolist()))
