"""Where the people are, from a tracker's message.

A ROS message is read by its type. Any other value is read by its fields, which are those of ROS, so
nothing here imports it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bt_estop.arm.frames import LEVEL_FRANKA, WORLD
from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.markers import ADD, ARROW, LISTS, SOLIDS, Scene, rotated
from bt_estop.hazards.protocol import Situation
from bt_estop.hazards.reading import Fresh
from bt_estop.hazards.sensor import Sensor, frame_of
from bt_estop.quantities import Array

_POINT, _MARKER = "", "marker"
# Each ROS type that holds people, and its field that leads to them.
PEOPLE_TYPES = {
    **dict.fromkeys((f"geometry_msgs/{name}" for name in ("Point", "Point32", "Pose2D")), _POINT),
    "geometry_msgs/PointStamped": "point",
    "geometry_msgs/Pose": "position",
    "geometry_msgs/PoseStamped": "pose",
    "geometry_msgs/PoseWithCovariance": "pose",
    "geometry_msgs/PoseWithCovarianceStamped": "pose",
    "geometry_msgs/PoseArray": "poses",
    "visualization_msgs/Marker": _MARKER,
    "visualization_msgs/MarkerArray": "markers",
}
EXPECTED = "a point, a pose, a PoseArray, a Marker or a MarkerArray"
_HOLDERS = ("poses", "points", "polygon", "pose", "position", "point", "markers")

Positions = list[list[float]]
_Sighting = tuple[Array, Any]  # the pose of a frame, and one person's coordinates in it


def ros_type(value: object) -> str | None:
    """The type of a ROS message, as `package/Name`. None for any other value."""
    kind = type(value)
    if not hasattr(kind, "get_fields_and_field_types"):
        return None
    return f"{kind.__module__.partition('.')[0]}/{kind.__name__}"


class People:
    """Reads the value under one key."""

    def __init__(self, key: str, sensor: Sensor | None) -> None:
        self._key, self._sensor, self._scene = key, sensor, Scene()
        self._frames = LEVEL_FRANKA

    def read(self, fresh: Fresh, situation: Situation) -> Positions:
        """Everyone's position in the world frame, as 3 numbers or as x and y.

        Raises:
            ValueError: If it is no position or list of them. Also `TypeError`, `AttributeError`.
            SensorError: If it is of another ROS type, or in an unexpected frame.
        """
        self._frames = situation._frames
        for message in fresh.values[:-1]:
            self._frame_of(message)
        markers: list[Any] = []
        sightings = self._points(fresh.values[-1], markers)
        standing = fresh.markers
        if standing is None:
            standing = self._scene.edit(markers, situation.time - fresh.age, fresh.timeout)
        sightings += [sighting for marker in standing for sighting in self._drawn(marker)]
        if not sightings:
            return []
        frames, points = (np.array(each, dtype=float) for each in zip(*sightings, strict=True))
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
            raise ValueError
        size = points.shape[1]  # a point of two coordinates lies in its frame's own plane
        turned = np.einsum("nij,nj->ni", frames[:, :size, :size], points)
        return (turned + frames[:, :size, 3]).tolist()

    def _frame_of(self, value: object, outer: Array = WORLD) -> Array:
        return frame_of(self._key, value, self._sensor, self._frames, outer)

    def _points(self, value: Any, markers: list[Any], outer: Array = WORLD) -> list[_Sighting]:
        """The people in `value`, a part of a message in the frame `outer`.

        Its markers go to `markers` instead.
        """
        if isinstance(value, list | tuple) and not all(map(_is_number, value)):
            before, each = len(markers), [self._points(item, markers, outer) for item in value]
            if sum(map(bool, each)) + len(markers) - before < len(value):
                raise ValueError  # someone with no position
            return [point for points in each for point in points]
        fields = self._fields(value)
        if fields == [_MARKER]:
            markers.append(value)
            return []
        frame = self._frame_of(value, outer)
        if fields == [_POINT]:
            return [(frame, [getattr(value, axis) for axis in "xyz" if hasattr(value, axis)])]
        if not fields:
            numbers = np.array(value, dtype=float, ndmin=1)
            return [(frame, row) for row in np.atleast_2d(numbers)] if len(numbers) else []
        # An empty field is no evidence while another holds someone.
        found = (self._points(getattr(value, field), markers, frame) for field in fields)
        return next(filter(None, found), [])

    def _fields(self, value: object) -> list[str]:
        if (kind := ros_type(value)) is not None:
            if kind not in PEOPLE_TYPES:
                raise SensorError(f"'{self._key}' holds a {kind}, and people must be {EXPECTED}")
            return [PEOPLE_TYPES[kind]]
        if hasattr(value, "x") and hasattr(value, "y"):
            return [_POINT]
        if all(hasattr(value, name) for name in ("type", "action", "pose", "points")):
            return [_MARKER]
        return [name for name in _HOLDERS if getattr(value, name, None) is not None]

    def _drawn(self, marker: Any) -> list[_Sighting]:
        """Where RViz would draw it: at its pose, or at its points, which are relative to that."""
        frame = self._frame_of(marker)
        kind, action = marker.type, marker.action
        if action != ADD or kind not in (ARROW, *SOLIDS, *LISTS):
            raise SensorError(f"'{self._key}' has a marker of type {kind} with action {action}")
        ((_, origin),) = self._points(marker.pose, [])
        points = [point for _, point in self._points(marker.points, [])]
        if kind in SOLIDS or (kind == ARROW and not points):
            return [(frame, origin)]
        turn = getattr(marker.pose, "orientation", None)
        return [(frame, it) for it in rotated(np.reshape(points, (len(points), 3)), turn) + origin]


def _is_number(value: object) -> bool:
    return np.isscalar(value) or getattr(value, "ndim", None) == 0
