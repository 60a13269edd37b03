"""Where a sensor is, and the frame that its messages must name."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.frames import WORLD, Frames
from bt_estop.arm.geometry import rotation
from bt_estop.errors import InputError
from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.base import require_text
from bt_estop.quantities import Angle, Array, Point, require_vector


@dataclass(frozen=True)
class Sensor:
    """The frame that a sensor reports in, and where that is in the world frame.

    A frame that is fixed in the arm's URDF, or is a Franka's base, needs no `position` or `rpy`.
    Any other frame that has neither is taken for the world frame.

    Args:
        frame: The `frame_id` of its messages. Any other is a fault.
        position: The frame's origin. It is zero if only `rpy` is given.
        rpy: Its roll, pitch and yaw, about the world's x, y and z in that order, as in a URDF. They
            are zero if only `position` is given.
    """

    frame: str
    position: Point | None = None
    rpy: tuple[Angle, Angle, Angle] | None = None

    def __post_init__(self) -> None:
        require_text("frame", self.frame)
        _ = self._stated_pose

    @cached_property
    def _stated_pose(self) -> Array | None:
        """The pose that the user gave, shape (4, 4), or None if they gave only the name."""
        if self.position is None and self.rpy is None:
            return None
        pose = np.eye(4)
        if self.position is not None:
            pose[:3, 3] = require_vector("position", self.position)
        if self.rpy is not None:
            if abs(require_vector("rpy", self.rpy)).max() > math.tau:
                raise InputError(f"rpy is in radians, and {self.rpy} exceeds a full turn")
            pose[:3, :3] = rotation(self.rpy)
        return pose


def require_sensor(value: object) -> Sensor:
    """Return `value` if it is a `Sensor`, or raise `InputError`."""
    if not isinstance(value, Sensor):
        raise InputError(f"sensor must be a Sensor, not {value!r}")
    return value


def frame_of(
    key: str, message: object, sensor: Sensor | None, frames: Frames, outer: Array = WORLD
) -> Array:
    """Return the world pose, shape (4, 4), of the frame in which `message` gives its positions.

    Args:
        key: The blackboard key that holds the message.
        sensor: If the hazard has one, a header must name its frame.
        frames: Without a `sensor`, a header may name any of these.
        outer: The frame of a message that has no `sensor` and names no frame.

    Raises:
        SensorError: If the header names any other frame.
    """
    frame = getattr(getattr(message, "header", None), "frame_id", None)
    name = (frame or "").lstrip("/")
    if sensor is not None:
        expected = sensor.frame.lstrip("/")
        if frame is not None and name != expected:
            raise SensorError(
                f"'{key}' is in the frame '{frame}', but its sensor is '{sensor.frame}'"
            )
        stated = sensor._stated_pose
        return frames.named.get(expected, WORLD) if stated is None else stated
    if name and name not in frames.named:
        raise SensorError(
            f"'{key}' is in the frame '{frame}', which is none of the arm's fixed frames "
            f"({frames.listed(name)}): give that frame and its pose as the hazard's 'sensor'"
        )
    return frames.named[name] if name else outer
