"""A hazard from a zone in a laser scan."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.hazards.answers import SensorError, UnheardError, require_share
from bt_estop.hazards.base import require_text
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.proximity import unit_direction
from bt_estop.hazards.rays import Circle, Polygon, Rays, Sweep
from bt_estop.hazards.reading import BlackboardHazard
from bt_estop.hazards.sensor import Sensor, frame_of, require_sensor
from bt_estop.quantities import (
    Array,
    Coordinate,
    Duration,
    Ratio,
    Ref,
    Size,
    require_choice,
    require_number,
    require_vector,
)

SCAN_FIELDS = (*Sweep._fields[:-1], "ranges")
# Echoes outside the zone that are the room, and cannot have left: so large a share of any one scan,
# or never fewer than so many. Someone who walks into range and out again dwindles to fewer.
_WALLS, _ROOM = 0.1, 3
_WORTH_SAYING = 0.1  # of the zone's area, hidden beyond what has been said

logger = logging.getLogger(__name__)


class Scan(BlackboardHazard):
    """Fires while a laser scan sees something in a zone of the floor plan, or cannot see the zone.

    Args:
        key: The blackboard key. It holds a `sensor_msgs/LaserScan`, or anything with its fields.
        polygon: The zone's corners, each as x and y in the world frame.
        radius: Makes the zone a circle instead.
        centre: The circle's centre, as x and y in the world frame. By default the arm's base.
        sensor: The scanner's frame, unless its messages name a fixed frame of the arm.
        min_points: How many rays must end in the zone.
        slow_to: Slow down to this share of full speed instead of stopping.
        name: What alarms call the zone.
        timeout: Fire if the scan is older than this. By default its topic's time-out, or 0.5 s.
        no_echo: What the driver reports for open space. +inf, and `range_max` or more, always are.
        max_blind: Fire if a larger share of the rays to the zone is invalid or blocked short of it.
        min_echoes: Fire if the whole scan has fewer echoes. By default, nothing moves until the
            scanner has shown an echo, and it fires if they are all lost. Give 0 for a scanner that
            faces open space.
    """

    def __init__(
        self,
        key: str | Ref,
        polygon: Sequence[tuple[Coordinate, Coordinate]] | None = None,
        radius: Size | None = None,
        centre: tuple[Coordinate, Coordinate] | None = None,
        sensor: Sensor | None = None,
        min_points: int = 1,
        slow_to: Ratio | None = None,
        name: str = "the scanner's zone",
        timeout: Duration | None = None,
        no_echo: Literal["inf", "zero", "nan"] = "inf",
        max_blind: Ratio = 0.5,
        min_echoes: int | None = None,
    ) -> None:
        super().__init__(key, timeout)
        if (polygon is None) == (radius is None):
            raise InputError("a scan's zone needs either polygon or radius")
        self._centre = None if centre is None else require_vector("centre", centre, 2)
        self._radius = 0.0 if radius is None else require_number("radius", radius, "positive")
        self._polygon = None if polygon is None else Polygon(polygon)
        self._corners = None if polygon is None else np.array(polygon, float).tolist()
        self.sensor = None if sensor is None else require_sensor(sensor)
        self.min_points = require_number("min_points", min_points, "positive")
        self.slow_to = None if slow_to is None else require_share("slow_to", slow_to)
        self.name = require_text("name", name)
        require_choice("no_echo", no_echo, ("inf", "zero", "nan"))
        if require_number("max_blind", max_blind, "non-negative") >= 1:
            raise InputError(f"max_blind is a share and must be below 1, not {max_blind:g}")
        if min_echoes is not None:
            require_number("min_echoes", min_echoes, "non-negative")
        self.no_echo, self.max_blind, self.min_echoes = no_echo, max_blind, min_echoes
        self._rays: Rays | None = None
        # These outlast `restart`: a laser that died during a pause is still dead.
        # The fewest and the most echoes outside the zone, or None until there has been any echo.
        self._echoes: tuple[int, int] | None = None
        self._said_hidden, self._said_waiting = 0.0, False

    def _evaluate(self, situation: Situation) -> Alarm | None:
        centre = situation._frames.base[:2, 3] if self._centre is None else self._centre
        corners = self._corners or [centre.tolist()]
        situation._show("zones", [{"name": self.name, "corners": corners, "radius": self._radius}])
        messages = self._read(situation).values
        *_, pose = (frame_of(self.key, it, self.sensor, situation._frames) for it in messages)
        sweep, ranges = self._unpack(messages[-1])
        rays = self._rays
        if rays is None or rays.sweep != sweep or rays.pose is not pose:
            zone = self._polygon or Circle(centre, self._radius)
            rays = self._rays = self._trace(sweep, pose, zone)
        too_near = ranges == -np.inf  # ROS's word for an object that is too near to measure
        reach = self._reach(sweep, ranges)
        self._require_sight(rays, reach[rays.index])
        ends = np.where(too_near, sweep.range_min, np.where(reach > 0, reach, np.nan))[rays.index]
        hits = rays.end_inside(ends)
        count, echoes = int(hits.sum()), int(((reach > 0) & (reach < np.inf) | too_near).sum())
        self._require_echoes(echoes, count, sweep.size)
        if count < self.min_points:
            self._tell_hidden(1 - rays.share_seen(np.where(hits, np.inf, reach[rays.index])))
            return None
        toward = pose[:2, 3] + rays.steps[hits] * ends[hits, None]
        toward -= situation.position[:2]
        nearest = toward[np.hypot(*toward.T).argmin()]
        direction = unit_direction([*nearest.tolist(), 0.0]) if np.isfinite(nearest).all() else None
        return Alarm(f"something is in {self.name} ({count} rays)", direction, self.slow_to)

    def _unpack(self, scan: Any) -> tuple[Sweep, Array]:
        try:
            ranges = np.array(scan.ranges, dtype=float)
            angle_min, step, nearest, farthest = (
                float(getattr(scan, field)) for field in SCAN_FIELDS[:-1]
            )
        except (AttributeError, TypeError, ValueError):
            raise self._refuse(scan, "a laser scan") from None
        angles = step and math.isfinite(angle_min + step)
        if ranges.ndim != 1 or not angles or not 0 <= nearest < farthest:
            raise SensorError(f"'{self.key}' has no valid angles, range_min and range_max")
        promised = ((getattr(scan, "angle_max", 0) or angle_min) - angle_min) / step  # 0 is unset
        if len(ranges) < 0.9 * promised:  # drivers differ by a ray or two
            raise SensorError(f"'{self.key}' is cut short: {len(ranges)} of {promised:.0f} rays")
        return Sweep(angle_min, step, nearest, farthest, len(ranges)), ranges

    def _trace(self, sweep: Sweep, pose: Array, zone: Circle | Polygon) -> Rays:
        rays = Rays.of(sweep, pose, zone)
        if (count := len(rays.index)) < self.min_points:
            raise SensorError(
                f"only {count} rays of '{self.key}' reach {self.name}: check the sensor's pose"
            )
        return rays

    def _reach(self, sweep: Sweep, ranges: Array) -> Array:
        """How far each ray is known to be free: to its echo, for ever, or −1 if it is invalid."""
        is_open = ranges >= sweep.range_max
        if self.no_echo != "inf":
            is_open |= ranges == 0 if self.no_echo == "zero" else np.isnan(ranges)
        is_echo = (ranges >= sweep.range_min) & (ranges > 0)
        return np.where(is_open, np.inf, np.where(is_echo, ranges, -1.0))

    def _require_sight(self, rays: Rays, reach: Array) -> None:
        count, seeing = len(reach), int(rays.get_there(reach).sum())
        if count - seeing > self.max_blind * count or seeing < self.min_points:
            invalid = int((reach < 0).sum())
            advice = "; if its driver says 0 or NaN for open space, set 'no_echo'" * bool(invalid)
            raise SensorError(
                f"'{self.key}' is blind to {self.name}: of the {count} rays that lead there, "
                f"{invalid} are invalid and {count - seeing - invalid} are blocked{advice}"
            )

    def _require_echoes(self, count: int, in_zone: int, size: int) -> None:
        """A dead laser may go on reporting open space, and perhaps a stuck echo or two."""
        if self.min_echoes is not None:
            if count < self.min_echoes:
                raise SensorError(f"'{self.key}' has {count} echoes, under {self.min_echoes:g}")
            return
        fewest, most = self._echoes or (0, 0)
        if count <= most // 100 and (most >= _WALLS * size or fewest >= _ROOM):
            raise SensorError(
                f"'{self.key}' has lost all its echoes, as a dead laser does; if it has open space "
                "all round, set 'min_echoes' to 0"
            )
        if outside := count - in_zone:
            self._echoes = min(fewest or outside, outside), max(most, outside)
        elif count:
            self._echoes = fewest, most
        elif self._echoes is None:
            awaited = (
                f"a first echo in '{self.key}', since a dead laser has none either; "
                "if it faces open space, set 'min_echoes' to 0"
            )
            if not self._said_waiting:
                self._said_waiting = True
                logger.warning("waiting for %s", printable(awaited))
            raise UnheardError(awaited)

    def _tell_hidden(self, share: float) -> None:
        if share >= self._said_hidden + _WORTH_SAYING:
            self._said_hidden = share
            logger.warning(
                "'%s' cannot see %.0f %% of %s, which is hidden or out of view",
                printable(self.key), 100 * share, printable(self.name),
            )  # fmt: skip
