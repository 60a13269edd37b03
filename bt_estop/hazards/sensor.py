"""Where a sensor is, and the frame that its messages must name."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.franka import FRANKAS
from bt_estop.errors import InputError
from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.base import require_text
from bt_estop.hazards.protocol import Situation
from bt_estop.quantities import Angle, Array, Point, require_vector

# Franka's names for the arm's base. `world` and `base_link` are often somewhere else, and a name
# with a prefix, such as `left_fr3_link0`, may be that of another arm.
_BASE_FRAMES = {f"{model}_link0" for model in ("panda", "fer", "fr3", "fr3v2", "fr3v2_1")}
_FIRST_JOINT = FRANKAS["panda"].links[0]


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


def base_is_world(situation: Situation) -> bool:
    """Whether the arm's first joint is where a Franka's is when its base frame is the world frame.

    It is not for a tilted base, or for a URDF that mounts the arm away from its root.
    """
    stance = situation._stance
    return stance is None or bool(abs(stance.body.links[0] - _FIRST_JOINT).max() < 1e-4)


def require_frame(key: str, message: object, sensor: Sensor | None, base_too: bool) -> None:
    """Raise `SensorError` if `message` has a header that names another frame than expected.

    With no `sensor`, the header may name no frame, or a Franka's base if `base_too` is true.
    """
    frame = getattr(getattr(message, "header", None), "frame_id", None)
    if frame is None:
        return
    name = frame.lstrip("/")
    if sensor is None and name and not (base_too and name in _BASE_FRAMES):
        sure = base_too and not name.endswith("_link0")
        expected = "the arm's base" if sure else "known to be the world frame"
        raise SensorError(
            f"'{key}' is in the frame '{frame}', not {expected}: "
            "give that frame and its pose as the hazard's 'sensor'"
        )
    if sensor is not None and name != sensor.frame.lstrip("/"):
        raise SensorError(f"'{key}' is in the frame '{frame}', but its sensor is '{sensor.frame}'")
