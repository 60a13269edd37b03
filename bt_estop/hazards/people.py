"""Where the people are, from a tracker's message.

A ROS message is read by its type. Any other value is read by its fields, which are those of ROS, so
nothing here imports it.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.sensor import Sensor, require_frame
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
_HOLDERS = ("markers", "poses", "points", "polygon", "pose", "position", "point")
# A marker's actions, and its types: those drawn at its pose, and those drawn through its points.
_ADD, _DELETE, _DELETE_ALL = 0, 2, 3
_ARROW, _SOLIDS, _LISTS = 0, (1, 2, 3, 9, 10), (4, 5, 6, 7, 8, 11, 12)

Positions = list[list[float]]


def ros_type(value: object) -> str | None:
    """The type of a ROS message, as `package/Name`. None for any other value."""
    kind = type(value)
    if not hasattr(kind, "get_fields_and_field_types"):
        return None
    return f"{kind.__module__.partition('.')[0]}/{kind.__name__}"


class People:
    """Reads the value under one key.

    A marker is an edit to a scene, so a tracker may send each person in a message of their own.
    Each therefore stands until it is deleted or replaced, or has gone unrenewed for its lifetime.
    """

    def __init__(self, key: str, sensor: Sensor | None) -> None:
        self._key, self._sensor = key, sensor
        self._markers: dict[Hashable, tuple[float, Positions]] = {}

    def read(self, values: Sequence[object], made: float, now: float, timeout: float) -> Positions:
        """Everyone's position in the world frame, as 3 numbers or as x and y.

        Args:
            values: The messages around the value and then itself, since any may name the frame.
            made: When it was measured.
            now: The time, on the same clock.
            timeout: The lifetime of a marker that states none.

        Raises:
            ValueError: If it is no position or list of them. Also `TypeError`, `AttributeError`.
            SensorError: If it is of another ROS type, or in an unexpected frame.
        """
        for message in values[:-1]:
            require_frame(self._key, message, self._sensor)
        markers: list[Any] = []
        people = self._placed(self._points(values[-1], markers))
        # A message's thread and the tree's may both be here, so each step on the dict is atomic.
        for marker in markers:
            name = getattr(marker, "ns", ""), getattr(marker, "id", None)
            if (action := getattr(marker, "action", _ADD)) == _DELETE_ALL:
                self._markers.clear()
            elif action == _DELETE:
                self._markers.pop(name, None)
            else:
                require_frame(self._key, marker, self._sensor)
                people += (drawn := self._placed(self._drawn(marker, action)))
                self._markers[name] = made + (_lifetime(marker) or timeout), drawn
        for known, (until, drawn) in self._markers.copy().items():
            if until < now:
                self._markers.pop(known, None)
            else:
                people += [person for person in drawn if person not in people]
        return people

    def _points(self, value: Any, markers: list[Any]) -> list[Any]:
        """The coordinates in `value`. Its markers go to `markers` instead."""
        if isinstance(value, list | tuple) and not (value and np.isscalar(value[0])):
            if any(isinstance(item, list | tuple | np.ndarray) and not len(item) for item in value):
                raise ValueError  # someone with no position
            return [point for item in value for point in self._points(item, markers)]
        fields = self._fields(value)
        if fields == [_MARKER]:
            markers.append(value)
            return []
        require_frame(self._key, value, self._sensor)
        if fields == [_POINT]:
            return [[value.x, value.y, value.z] if hasattr(value, "z") else [value.x, value.y]]
        if not fields:
            numbers = np.array(value, dtype=float, ndmin=1)
            return list(np.atleast_2d(numbers)) if len(numbers) else []
        # An empty field is no evidence while another holds someone.
        found = (self._points(getattr(value, field), markers) for field in fields)
        return next(filter(None, found), [])

    def _fields(self, value: object) -> list[str]:
        if (kind := ros_type(value)) is not None:
            if kind not in PEOPLE_TYPES:
                raise SensorError(f"'{self._key}' holds a {kind}, and people must be {EXPECTED}")
            return [PEOPLE_TYPES[kind]]
        if hasattr(value, "x") and hasattr(value, "y"):
            return [_POINT]
        fields = [name for name in _HOLDERS if hasattr(value, name)]
        return [_MARKER] if fields == ["points", "pose"] else fields

    def _drawn(self, marker: Any, action: int) -> Sequence[Any]:
        """Where RViz would draw it: at its pose, or at its points, which are relative to that."""
        kind = getattr(marker, "type", _ARROW)
        if action != _ADD or kind not in (_ARROW, *_SOLIDS, *_LISTS):
            raise SensorError(f"'{self._key}' has a marker of type {kind} with action {action}")
        (origin,), points = self._points(marker.pose, []), self._points(marker.points, [])
        if kind in _SOLIDS or (kind == _ARROW and not points):
            return [origin]
        turn = getattr(marker.pose, "orientation", None)
        return list(_rotated(np.reshape(points, (-1, 3)), turn) + origin)

    def _placed(self, coordinates: Sequence[Any]) -> Positions:
        if not coordinates:
            return []
        points = np.array(coordinates, dtype=float)
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
            raise ValueError
        if self._sensor is not None:
            points = self._sensor._to_world(points)[:, : points.shape[1]]
        return points.tolist()


def _lifetime(marker: Any) -> float:
    lifetime = getattr(marker, "lifetime", None)
    return getattr(lifetime, "sec", 0) + 1e-9 * getattr(lifetime, "nanosec", 0)


def _rotated(points: Array, quaternion: Any) -> Array:
    """Points (n, 3) turned by it. As in RViz, one of all zeros is no turn."""
    if quaternion is None:
        return points
    axis, w = np.array([quaternion.x, quaternion.y, quaternion.z]), quaternion.w
    across = np.cross(axis, points)
    return points + 2 * (w * across + np.cross(axis, across)) / (axis @ axis + w * w or 1.0)
