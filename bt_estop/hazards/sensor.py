"""Where a sensor is, and the positions in its messages.

Messages are known by their fields, which are those of ROS, so nothing here imports it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bt_estop.errors import InputError
from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.base import require_text
from bt_estop.quantities import Angle, Array, Point, require_vector

# Franka's names for the arm's base. `world` and `base_link` are often somewhere else.
_BASE_FRAMES = ("", "panda_link0", "fr3_link0")
_HOLDERS = ("poses", "points", "polygon", "pose", "position", "point")


@dataclass(frozen=True)
class Sensor:
    """The frame that a sensor reports in, and where that is in the world frame.

    Args:
        frame: The `frame_id` of its messages. Any other is a fault.
        position: The frame's origin.
        rpy: Its roll, pitch and yaw, about the world's x, y and z in that order, as in a URDF.
    """

    frame: str
    position: Point = (0.0, 0.0, 0.0)
    rpy: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        require_text("frame", self.frame)
        require_vector("position", self.position)
        if abs(require_vector("rpy", self.rpy)).max() > math.tau:
            raise InputError(f"rpy is in radians, and {self.rpy} exceeds a full turn")

    @cached_property
    def _rotation(self) -> Array:
        (cr, cp, cy), (sr, sp, sy) = np.cos(self.rpy), np.sin(self.rpy)
        roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
        pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
        return np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]]) @ pitch @ roll

    def _to_world(self, points: Array) -> Array:
        """Points (n, 3), or (n, 2) in its own plane, in the world frame, shape (n, 3)."""
        return points @ self._rotation.T[: points.shape[1]] + self.position


def require_sensor(value: object) -> Sensor:
    """Return `value` if it is a `Sensor`, or raise `InputError`."""
    if not isinstance(value, Sensor):
        raise InputError(f"sensor must be a Sensor, not {value!r}")
    return value


def require_frame(key: str, message: object, sensor: Sensor | None) -> None:
    """Raise `SensorError` if `message` has a header that names another frame than expected."""
    frame = getattr(getattr(message, "header", None), "frame_id", None)
    if frame is None:
        return
    if sensor is None and frame.lstrip("/") not in _BASE_FRAMES:
        raise SensorError(
            f"'{key}' is in the frame '{frame}', not the arm's base: "
            "give that frame and its pose as the hazard's 'sensor'"
        )
    if sensor is not None and frame.lstrip("/") != sensor.frame.lstrip("/"):
        raise SensorError(f"'{key}' is in the frame '{frame}', but its sensor is '{sensor.frame}'")


def positions_in(key: str, values: Sequence[object], sensor: Sensor | None) -> list[list[float]]:
    """The positions in the last of `values`, in the world frame. Each has 3 numbers, or x and y.

    Args:
        key: What errors call the value.
        values: The messages around it and then itself, since any of them may name the frame.
        sensor: Where they were measured from, if not the base.

    Raises:
        ValueError: If it is not a position or a list of them. It may be a `TypeError` too.
        SensorError: If it is in an unexpected frame.
    """
    for message in values[:-1]:
        require_frame(key, message, sensor)
    points = np.array(_coordinates(key, values[-1], sensor), dtype=float, ndmin=1)
    if not len(points):
        return []
    points = np.atleast_2d(points)
    if points.ndim > 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise ValueError
    return (points if sensor is None else sensor._to_world(points)[:, : points.shape[1]]).tolist()


def _coordinates(key: str, value: Any, sensor: Sensor | None) -> object:
    """`value` with each point, pose, or array of them replaced by its numbers."""
    if isinstance(value, float | int | np.ndarray):
        return value
    if hasattr(value, "x") and hasattr(value, "y"):
        return [value.x, value.y, value.z] if hasattr(value, "z") else [value.x, value.y]
    if isinstance(value, list | tuple):
        return [_coordinates(key, item, sensor) for item in value]
    require_frame(key, value, sensor)
    holder = next((name for name in _HOLDERS if hasattr(value, name)), None)
    return value if holder is None else _coordinates(key, getattr(value, holder), sensor)
