"""Courses: where the container should be at each moment, from the rest in which it is now."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from bt_estop.planning.route import (
    DEGREE,
    SPACING,
    Route,
    Stroke,
    smooth_ramp,
    smoothing_weights,
)
from bt_estop.quantities import Array

_PACE_RAMP = 1.0  # s over which a change of pace is spread
_NEGLIGIBLE = 2e-4  # m or rad of offset that needs no lead-in
_STREAM_SMOOTHING = 0.8  # s


class Course(Protocol):
    """Targets over time. Those already handed out never change."""

    @property
    def lead_in(self) -> Stroke:
        """The stroke over which the container is levelled and brought to the path."""

    @property
    def departure(self) -> float:
        """When it sets off along the path itself."""

    def targets(self, times: Array) -> Array:
        """Targets of shape (len(times), 4) at rising `times`."""

    def over(self, time: float) -> bool:
        """Whether the course is at rest for good by `time`."""

    def progress(self, time: float) -> float:
        """Where to take the course up again after a stop that begins at `time`."""

    def slow_to(self, share: float, time: float) -> None:
        """From `time` on, ease to `share` of the course's speed."""


def _lead_in(offset: Array, tilt: float, pace: float) -> tuple[Stroke, float]:
    """The stroke that removes an offset and a tilt, and how long the path must wait for it."""
    change = np.append(offset[:3], abs(offset[3]) + tilt)
    if np.abs(change).max() < _NEGLIGIBLE:
        return Stroke(0.25, 0.5), 0.0
    brisk = Stroke.covering(change, 0.5)
    stroke = Stroke(brisk.ramp / pace, brisk.duration / pace)
    return stroke, stroke.duration


class RouteCourse:
    """Goes to a route, then along it from `joined` seconds in, at `pace` times its own speed."""

    def __init__(
        self, route: Route, here: Array, tilt: float, joined: float, pace: float, lead_pace: float
    ) -> None:
        self.route, self._pace, self._share = route, pace, 1.0
        self._offset = here - route(np.array([joined]))[0]
        self.lead_in, self.departure = _lead_in(self._offset, tilt, lead_pace)
        # The route's clock reads origin + rate · time, plus a smooth ramp for each change of rate.
        self._origin, self._rate = -pace * self.departure, pace
        self._changes: list[tuple[float, float, float]] = []
        if joined > 0:
            self._origin, self._rate = joined, 0.0
            self._changes.append((self.departure, pace, _PACE_RAMP / pace))

    @property
    def duration(self) -> float:
        """Seconds from start to end, if it is not slowed on the way."""
        delay = sum(change * (start + ramp / 2) for start, change, ramp in self._changes)
        along = (self.route.duration - self._origin + delay) / self._pace
        return max(along + sum(ramp / 2 for *_, ramp in self._changes), self.lead_in.duration)

    def _clock(self, times: Array) -> Array:
        clock = self._origin + self._rate * times
        for start, change, ramp in self._changes:
            clock += change * ramp * smooth_ramp((times - start) / ramp)
        return clock

    def targets(self, times: Array) -> Array:
        """Targets of shape (len(times), 4) at rising `times`."""
        return self.route(self._clock(times)) + np.outer(1 - self.lead_in(times), self._offset)

    def over(self, time: float) -> bool:
        """Whether the course is at rest for good by `time`."""
        return time >= self.lead_in.duration and self.progress(time) >= self.route.duration

    def progress(self, time: float) -> float:
        """The route's own time at `time`."""
        return max(float(self._clock(np.array([time]))[0]), 0.0)

    def slow_to(self, share: float, time: float) -> None:
        """From `time` on, ease to `share` of the course's speed."""
        if abs(share - self._share) < 0.02:
            return
        for done in [step for step in self._changes if step[0] + step[2] < time - 1.0]:
            start, change, ramp = done
            self._origin -= change * (start + ramp / 2)
            self._rate += change
            self._changes.remove(done)
        # While a rejoin is still gathering pace, a quicker ramp would run the route backward.
        ramp = max([_PACE_RAMP] + [ramp for *_, ramp in self._changes])
        self._changes.append((max(time, self.departure), (share - self._share) * self._pace, ramp))
        self._share = share


class StreamCourse:
    """Chases the newest set-point at up to `speed`, through a filter that makes it smooth.

    `newest` returns the set-point, or None before the first, and whether it is the last.
    """

    def __init__(
        self,
        newest: Callable[[], tuple[Array | None, bool]],
        here: Array,
        tilt: float,
        speed: float,
    ) -> None:
        self._newest, self._speed, self._share = newest, speed, 1.0
        self.lead_in, self.departure = _lead_in(np.zeros(4), tilt, 0.7)
        self._weights = smoothing_weights(_STREAM_SMOOTHING, SPACING)
        self._chased = np.tile(here, (len(self._weights), 1))
        self._points, self._dropped = [here], 0
        self._end = math.inf

    def targets(self, times: Array) -> Array:
        """Targets of shape (len(times), 4) at rising `times`."""
        goal, last = self._newest()
        while (now := (self._dropped + len(self._points)) * SPACING) <= times[-1] + SPACING:
            gap = np.zeros(4) if goal is None else np.append(goal - self._chased[-1, :3], 0.0)
            stride = self._speed * self._share * SPACING if now > self.departure else 0.0
            distance = float(np.linalg.norm(gap))
            step = gap * min(1.0, stride / max(distance, 1e-12))
            self._chased = np.vstack([self._chased[1:], self._chased[-1] + step])
            self._points.append(self._weights @ self._chased)
            if last and distance < 1e-12:
                self._end = min(self._end, now + _STREAM_SMOOTHING + DEGREE * SPACING)
        stale = max(int(times[0] / SPACING) - self._dropped - 100, 0)
        del self._points[:stale]
        self._dropped += stale
        return Route(np.array(self._points))(times - self._dropped * SPACING)

    def over(self, time: float) -> bool:
        """Whether the last set-point has been reached by `time`."""
        return time >= max(self._end, self.lead_in.duration)

    def progress(self, time: float) -> float:
        """A stream is taken up again from wherever the container is."""
        return 0.0

    def slow_to(self, share: float, time: float) -> None:
        """Chase at `share` of the speed; the filter eases the change."""
        self._share = share
