"""Hazards from the distance of the container, or of the whole arm, to people and zones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bt_estop.arm.obstacles import corners_of
from bt_estop.errors import InputError
from bt_estop.hazards.answers import SensorError, require_share
from bt_estop.hazards.base import DEFAULT_TIMEOUT, Host, Notify, Quick, require_text
from bt_estop.hazards.people import People, Positions
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.reading import BlackboardHazard, Fresh, require_fresh_state
from bt_estop.hazards.sensor import Sensor, require_sensor
from bt_estop.quantities import (
    Array,
    Delay,
    Direction,
    Distance,
    Duration,
    Point,
    Ratio,
    Ref,
    Size,
    Speed,
    require_choice,
    require_number,
    require_vector,
)

WALKING_SPEED = 1.6  # m/s, the figure that ISO/TS 15066 uses when a person's speed is not measured
_TALL = 3.0  # m above and below the container, for someone on a floor plan


def separation_distance(
    stop_time: float,
    stop_distance: float,
    approach_speed: float = WALKING_SPEED,
    margin: float = 0.0,
    sensor_delay: float = 0.0,
    intrusion: float = 0.0,
    uncertainty: float = 0.0,
) -> float:
    """How near a person may come before a stop must begin, in metres.

    In the terms of ISO/TS 15066, with no claim of compliance:
    S_p = v_h (T_r + T_s) + (S_r + S_s) + C + (Z_d + Z_r), and a margin on top.

    Args:
        stop_time: T_r + T_s, from the hazard to rest.
        stop_distance: S_r + S_s, the container's travel in that time.
        approach_speed: v_h, the person's speed toward the container.
        margin: The distance that is to be left at rest.
        sensor_delay: Age of the person's position, which adds to T_r.
        intrusion: C, how far a part of the body can reach past where the sensor sees the person.
        uncertainty: Z_d + Z_r, the error in the person's position and the arm's.
    """
    walked = approach_speed * (sensor_delay + stop_time)
    return walked + stop_distance + intrusion + uncertainty + margin


def unit_direction(vector: Sequence[float]) -> Direction | None:
    """`vector` at unit length, or None if it is zero."""
    x, y, z = vector
    length = math.hypot(x, y, z)
    return (x / length, y / length, z / length) if length else None


class _Nearest(NamedTuple):
    """The part nearest to something: its gap, its travel in a stop, and the way there."""

    part: str
    gap: float
    travel: float
    toward: Sequence[float]


@dataclass(frozen=True)
class _Bands:
    """The distances at which to stop and to slow down, either at once or `gradually`."""

    stop: float
    warn: float | None
    slow_to: float
    gradually: bool

    @classmethod
    def checked(
        cls, name: str, stop: float, warn: float | None, slow_to: float, slow_from: float | None
    ) -> _Bands:
        stop = require_number(name, stop, "non-negative")
        if warn is not None and slow_from is not None:
            raise InputError("give warn_distance to slow at once, or slow_from to slow gradually")
        label, outer = ("warn_distance", warn) if slow_from is None else ("slow_from", slow_from)
        if outer is not None and require_number(label, outer) <= stop:
            raise InputError(f"{label} ({outer:g} m) must be more than {name} ({stop:g} m)")
        return cls(stop, outer, require_share("slow_to", slow_to), slow_from is not None)

    def judge(self, subject: str, nearest: _Nearest, braking: float) -> Alarm | None:
        """Return the alarm for `subject`, when a stop uses up `braking` of the gap to it."""
        part, gap, _, toward = nearest
        left = gap - braking
        if gap <= self.stop + braking:
            distance, slow_to = self.stop, None
        elif self.warn is not None and gap <= self.warn + braking:
            share = self.gradually * min((left - self.stop) / (self.warn - self.stop), 1.0)
            distance, slow_to = self.warn, self.slow_to + share * (1 - self.slow_to)
        else:
            return None
        where = f"from {part}" if part else "away"
        reason = f"{subject} is {gap:.2f} m {where}, within {distance + braking:.2f} m"
        return Alarm(reason, unit_direction(toward) if gap else None, slow_to)


def _nearest(
    situation: Situation,
    solids: Array,
    parts: Literal["all", "moving", "held"],
    stopping: bool = True,
) -> _Nearest:
    """Find which of the arm's `parts` a stop could bring nearest to any of `solids`.

    With no such parts, as for an empty hand, the distance is from the situation's position.

    Args:
        situation: It holds the arm's posture and its predicted stop.
        solids: Boxes along the world's axes with rounded edges, each as the balls at its corners
            from the lowest to the highest, shape (solids, balls, 4).
        parts: Which parts count.
        stopping: If False, the parts are taken to stay where they are.
    """
    stance, position = situation._stance, situation.position
    if stance is None or (parts == "held" and not stance.body.held):
        ways = position.clip(solids[:, 0, :3], solids[:, -1, :3]) - position
        gaps = np.linalg.norm(ways, axis=1) - solids[:, 0, 3]
        gap, way = max(float(gaps.min()), 0.0), ways[gaps.argmin()].tolist()
        return _Nearest("", gap, stopping * situation.stop_distance, way)
    if not np.isfinite(stance.joints).all():
        raise SensorError("the arm's posture is not known")
    body = stance.body
    travel = stance.travel.copy() if stopping else np.zeros(body.parts)
    if stopping:
        # The planned stops leave out any travel before they begin, which `stop_distance` counts.
        tip = body.held.start if body.held else -1
        travel[body.moving.start :] += max(situation.stop_distance - travel[tip], 0.0)
    first = {"all": 0, "moving": body.moving.start, "held": body.held.start}[parts]
    return _Nearest(*stance.nearest(solids, first, travel))


def _whole_arm(to: str) -> bool:
    require_choice("to", to, ("container", "arm"))
    return to == "arm"


def _require_state(situation: Situation, timeout: float) -> None:
    """Raise `SensorError` if the container's position or the predicted stop cannot be trusted."""
    position = situation.position.tolist()
    require_fresh_state(situation, timeout, *position, situation.stop_time, situation.stop_distance)


class Person(BlackboardHazard):
    """Fires when the nearest person on the blackboard is too close to the arm or what it holds.

    Args:
        key: The blackboard key. It holds a position, point, pose or marker, or a list of them,
            which may be empty. With only x and y, distance is measured horizontally.
        distance: The least distance to keep.
        approach_speed: How fast a person may approach (walking is 1.6 m/s). If given, `distance`
            must still be left once the arm has stopped, so it fires earlier at higher speed.
        warn_distance: Slow down within this distance, which grows with speed in the same way.
        slow_to: Share of full speed within `warn_distance`.
        timeout: Fire if the position is older than this. By default its topic's time-out, or 0.5 s.
        sensor: The frame that the positions are in, unless they are in the world frame or their
            messages name a fixed frame of the arm.
        horizontal: Ignore heights, since a tracker gives one point of a whole person, such as their
            feet. Set it to false only if the points are those of every part that can come near.
        to: With `arm`, measure to the nearest part of the arm, the hand or the container, and keep
            `distance` from wherever that part's own stop would take it. With `container`, measure
            only to the body of the container, or of a tray and its cups.
        slow_from: Slow gradually, from full speed at this distance to `slow_to` at `distance`.
        sensor_delay: How old a position is already at its stamp, or on arrival if it has none.
        intrusion: How far a hand can reach past where the sensor sees the person.
        uncertainty: The error in the person's position and the arm's, together.
    """

    def __init__(
        self,
        key: str | Ref,
        distance: Size = 0.5,
        approach_speed: Speed | None = None,
        warn_distance: Size | None = None,
        slow_to: Ratio = 0.3,
        timeout: Duration | None = None,
        sensor: Sensor | None = None,
        horizontal: bool = True,
        to: Literal["container", "arm"] = "arm",
        slow_from: Size | None = None,
        sensor_delay: Delay = 0.0,
        intrusion: Distance = 0.0,
        uncertainty: Distance = 0.0,
    ) -> None:
        super().__init__(key, timeout)
        require_number("distance", distance, "positive")
        self._bands = _Bands.checked("distance", distance, warn_distance, slow_to, slow_from)
        self._whole_arm = _whole_arm(to)
        if approach_speed is not None:
            require_number("approach_speed", approach_speed, "positive")
        self.approach_speed = approach_speed
        self.sensor = None if sensor is None else require_sensor(sensor)
        self.horizontal = horizontal
        self.sensor_delay = require_number("sensor_delay", sensor_delay, "non-negative")
        self.intrusion = require_number("intrusion", intrusion, "non-negative")
        self.uncertainty = require_number("uncertainty", uncertainty, "non-negative")
        if sensor_delay and approach_speed is None:
            raise InputError("sensor_delay needs an approach_speed, such as 1.6 m/s for walking")
        self._reader = People(self.key, self.sensor)

    def _attach(self, host: Host, notify: Notify) -> None:
        super()._attach(host, notify)
        self._reader = People(self.key, self.sensor)

    def _evaluate(self, situation: Situation) -> Alarm | None:
        fresh = self._read(situation)
        _require_state(situation, self.timeout or DEFAULT_TIMEOUT)
        people = self._people(fresh, situation)
        situation._show("people", people)
        if not people:
            return None
        # Each person is a line between two ends, which are the same point if the height counts.
        ends, on_floor_plan = np.zeros((len(people), 2, 4)), len(people[0]) == 2
        ends[:, :, 2] = situation.position[2] - _TALL, situation.position[2] + _TALL
        ends[:, :, : len(people[0])] = np.array(people)[:, None]
        stopping = self._whole_arm or self.approach_speed is not None
        nearest = _nearest(situation, ends, "all" if self._whole_arm else "held", stopping)
        if on_floor_plan:
            nearest = nearest._replace(toward=(*nearest.toward[:2], 0.0))
        braking = separation_distance(
            situation.stop_time, nearest.travel, self.approach_speed or 0.0, 0.0,
            self.sensor_delay + fresh.age, self.intrusion, self.uncertainty,
        )  # fmt: skip
        return self._bands.judge("a person", nearest, braking)

    def _people(self, fresh: Fresh, situation: Situation) -> Positions:
        try:
            people = self._reader.read(fresh, situation)
        except (AttributeError, TypeError, ValueError):
            expected = "a position of 2 or 3 finite numbers, a point, a pose, or a list of them"
            raise self._refuse(fresh.values[-1], expected) from None
        return [person[:2] for person in people] if self.horizontal else people


class KeepOut(Quick):
    """Fires when a stop from here could bring the container, or the arm, into a box or a sphere.

    Args:
        min_corner: The box's lowest x, y and z, in the world frame.
        max_corner: The box's highest x, y and z.
        centre: The sphere's centre, in the world frame.
        radius: The sphere's radius.
        margin: Distance to keep from the zone once at rest.
        warn_distance: Slow down when a stop could end within this distance of the zone.
        slow_to: Share of full speed within `warn_distance`.
        name: What alarms call the zone.
        timeout: Fire if the robot's state is older than this.
        to: With `container`, guard the whole body of the container, or of a tray and its cups. With
            `arm`, guard the hand and every moving part of the arm too.
        slow_from: Slow gradually, from full speed at this distance to `slow_to` at `margin`.
    """

    def __init__(
        self,
        min_corner: Point | None = None,
        max_corner: Point | None = None,
        centre: Point | None = None,
        radius: Size | None = None,
        margin: Distance = 0.05,
        warn_distance: Size | None = None,
        slow_to: Ratio = 0.3,
        name: str = "a keep-out zone",
        timeout: Duration = DEFAULT_TIMEOUT,
        to: Literal["container", "arm"] = "container",
        slow_from: Size | None = None,
    ) -> None:
        # Both shapes are the points within a radius of a box: one has no radius, the other no size.
        given = [value is not None for value in (min_corner, max_corner, centre, radius)]
        if given == [True, True, False, False]:
            lows = require_vector("min_corner", min_corner).tolist()
            highs = require_vector("max_corner", max_corner).tolist()
            rounding = 0.0
        elif given == [False, False, True, True]:
            lows = highs = require_vector("centre", centre).tolist()
            rounding = require_number("radius", radius, "positive")
        else:
            raise InputError(
                "a keep-out zone needs either min_corner and max_corner, or centre and radius"
            )
        for axis, low, high in zip("xyz", lows, highs, strict=True):
            if low > high:
                raise InputError(f"min_corner is above max_corner in {axis}: {low:g} > {high:g}")
        self._bands = _Bands.checked("margin", margin, warn_distance, slow_to, slow_from)
        corners = corners_of(np.array(lows), np.array(highs)).tolist()
        self._solid = np.array([[(*corner, rounding) for corner in corners]])
        self._whole_arm = _whole_arm(to)
        self.name = require_text("name", name)
        corners = corners[:1] if rounding else corners
        self._drawn = [{"name": name, "corners": corners, "radius": rounding}]
        self.timeout = require_number("timeout", timeout, "positive")

    def _evaluate(self, situation: Situation) -> Alarm | None:
        situation._show("zones", self._drawn)
        _require_state(situation, self.timeout)
        nearest = _nearest(situation, self._solid, "moving" if self._whole_arm else "held")
        # A spill-free stop curves away from the velocity, so count it in every direction.
        return self._bands.judge(self.name, nearest, nearest.travel)
