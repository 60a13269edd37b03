"""A hazard from a zone in a laser scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bt_estop.errors import InputError
from bt_estop.hazards.answers import SensorError, require_share
from bt_estop.hazards.base import DEFAULT_TIMEOUT, require_text
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.proximity import unit_direction
from bt_estop.hazards.reading import BlackboardHazard
from bt_estop.hazards.sensor import Sensor, require_frame, require_sensor
from bt_estop.quantities import (
    Array,
    Coordinate,
    Duration,
    Ratio,
    Ref,
    Size,
    require_number,
    require_vector,
)


class _Sweep(NamedTuple):
    """What stays the same from one scan of a device to the next."""

    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    size: int


class _Rays(NamedTuple):
    """A sweep's rays on the floor plan.

    Attributes:
        steps: How far each goes in x and y for a metre of range, shape (n, 2).
        crossings: The ranges at which each meets the zone's outline, or NaN, shape (n, k).
    """

    sweep: _Sweep
    steps: Array
    crossings: Array

    def inside(self, ranges: Array) -> Any:
        """Which rays end in the zone: those with an odd number of crossings still ahead."""
        return (self.crossings >= ranges[:, None]).sum(axis=1) % 2 == 1


class Scan(BlackboardHazard):
    """Fires while a laser scan sees something in a zone of the floor plan.

    Args:
        key: The blackboard key. It holds a `sensor_msgs/LaserScan`, or anything with its fields.
        polygon: The zone's corners, each as x and y in the world frame.
        radius: Makes the zone a circle instead.
        centre: The circle's centre, as x and y in the world frame.
        sensor: The scanner's frame, if it is not the arm's base.
        min_points: How many rays must end in the zone.
        slow_to: Slow down to this share of full speed instead of stopping.
        name: What alarms call the zone.
        timeout: Fire if the scan is older than this.
    """

    def __init__(
        self,
        key: str | Ref,
        polygon: Sequence[tuple[Coordinate, Coordinate]] | None = None,
        radius: Size | None = None,
        centre: tuple[Coordinate, Coordinate] = (0.0, 0.0),
        sensor: Sensor | None = None,
        min_points: int = 1,
        slow_to: Ratio | None = None,
        name: str = "the scanner's zone",
        timeout: Duration = DEFAULT_TIMEOUT,
    ) -> None:
        super().__init__(key, require_number("timeout", timeout, "positive"))
        if (polygon is None) == (radius is None):
            raise InputError("a scan's zone needs either polygon or radius")
        self._corners = None if polygon is None else _require_polygon(polygon)
        self._radius = 0.0 if radius is None else require_number("radius", radius, "positive")
        self._centre = require_vector("centre", centre, 2)
        self.sensor = None if sensor is None else require_sensor(sensor)
        self._pose = self.sensor or Sensor("base")
        self._origin = np.array(self._pose.position[:2], dtype=float)
        self.min_points = require_number("min_points", min_points, "positive")
        self.slow_to = None if slow_to is None else require_share("slow_to", slow_to)
        self.name = require_text("name", name)
        self._rays: _Rays | None = None

    def _evaluate(self, situation: Situation) -> Alarm | None:
        messages, _ = self._read(situation)
        for message in messages:
            require_frame(self.key, message, self.sensor)
        sweep, ranges = self._unpack(messages[-1])
        rays = self._rays
        if rays is None or rays.sweep != sweep:
            rays = self._rays = self._trace(sweep)
        # By ROS's convention, −inf is an object too near to measure, and +inf is open space.
        ranges[ranges == -np.inf] = sweep.range_min
        if not (ranges >= max(sweep.range_min, 1e-9)).any():
            raise SensorError(f"'{self.key}' is blind: none of its {len(ranges)} ranges is valid")
        valid = (ranges >= sweep.range_min) & (ranges <= sweep.range_max)
        hits = valid & rays.inside(ranges)
        if (count := int(hits.sum())) < self.min_points:
            return None
        toward = self._origin + rays.steps[hits] * ranges[hits, None] - situation.position[:2]
        nearest = toward[np.hypot(*toward.T).argmin()]
        direction = unit_direction([*nearest.tolist(), 0.0]) if np.isfinite(nearest).all() else None
        return Alarm(f"something is in {self.name} ({count} rays)", direction, self.slow_to)

    def _unpack(self, scan: Any) -> tuple[_Sweep, Array]:
        try:
            ranges = np.array(scan.ranges, dtype=float)
            angle_min, step, nearest, farthest = (
                float(getattr(scan, field)) for field in _Sweep._fields[:-1]
            )
        except (AttributeError, TypeError, ValueError):
            raise self._refuse(scan, "a laser scan") from None
        if ranges.ndim != 1 or not math.isfinite(angle_min + step) or not 0 <= nearest < farthest:
            raise SensorError(f"'{self.key}' has no valid angles, range_min and range_max")
        return _Sweep(angle_min, step, nearest, farthest, len(ranges)), ranges

    def _trace(self, sweep: _Sweep) -> _Rays:
        angles = sweep.angle_min + sweep.angle_increment * np.arange(sweep.size)
        steps = self._pose._to_world(np.column_stack([np.cos(angles), np.sin(angles)]))[:, :2]
        steps -= self._origin
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._corners is None:
                crossings = _cross_circle(steps, self._centre - self._origin, self._radius)
            else:
                crossings = _cross_polygon(steps, self._corners - self._origin)
        rays = _Rays(sweep, steps, crossings)
        reaching = ((crossings >= sweep.range_min) & (crossings <= sweep.range_max)).any(axis=1)
        count = (reaching | rays.inside(np.full(sweep.size, sweep.range_min))).sum()
        if count < self.min_points:
            raise SensorError(
                f"only {count} rays of '{self.key}' reach {self.name}: check the sensor's pose"
            )
        return rays


def _require_polygon(polygon: Sequence[tuple[float, float]]) -> Array:
    corners = np.array([require_vector("a corner of polygon", corner, 2) for corner in polygon])
    if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("polygon needs at least 3 corners that are not on one line")
    return corners


def _cross_circle(steps: Array, centre: Array, radius: float) -> Array:
    """The two t with |t step − centre| = radius."""
    square, along = (steps**2).sum(axis=1), steps @ centre
    half_chord = np.sqrt(along**2 - square * (centre @ centre - radius**2))
    return np.column_stack([along - half_chord, along + half_chord]) / square[:, None]


def _cross_polygon(steps: Array, corners: Array) -> Array:
    """For each edge, the t at which t step is on it. A corner belongs to one of its edges only."""
    ends = np.roll(corners, -1, axis=0)
    side = steps[:, :1] * corners[:, 1] - steps[:, 1:] * corners[:, 0]
    end_side = np.roll(side, -1, axis=1)
    area = corners[:, 0] * ends[:, 1] - corners[:, 1] * ends[:, 0]
    return np.where((side > 0) != (end_side > 0), area / (end_side - side), np.nan)
