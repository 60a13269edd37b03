"""References: where the container should be at each moment, from the rest in which it is now."""

from __future__ import annotations

import copy
import math
from typing import Protocol

import numpy as np

from bt_estop.planning.transport.pace import Pace
from bt_estop.planning.transport.route import DEGREE, SPACING, Route, Stroke, smoothing_weights
from bt_estop.planning.transport.targets import LEAN, PLACE, YAW
from bt_estop.quantities import Array

SLOW_SPAN = 1.0  # s of progress for which a lowered pace holds
_NEGLIGIBLE = 2e-4  # m or rad of offset that needs no lead-in
_STREAM_SMOOTHING = 0.8  # s
JOINING = 0.5  # s
_UNNOTICED = Stroke(JOINING / 2, JOINING)  # takes such an offset out on the way


class Stream:
    """Set-points that the tree's thread replaces as it goes, until `ended` is set."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.set_point: Array | None = None
        self.ended = False


class Reference(Protocol):
    """Targets over time. Those already handed out never change.

    Attributes:
        sets_off: When the container has been levelled and brought to the path, and sets off on it.
        in_joints: Whether the targets' joints are followed as they are, whatever the hand does.
        gap: The margin by which it and its stops keep the solids apart.
        slowed_for: The limit for which some of it is slower than asked, if any.
    """

    sets_off: float
    in_joints: bool
    gap: float
    slowed_for: str

    def targets(self, times: Array) -> Array:
        """Targets at rising `times`."""

    def forecast(self) -> Reference:
        """The reference if nothing changes. Its targets bind this one to nothing."""

    def over(self, time: float) -> bool:
        """Whether the reference is at rest for good by `time`."""

    def progress(self, time: float) -> float:
        """Where to take the reference up again after a stop that begins at `time`."""

    def unslowed(self, time: float) -> float:
        """The time to compare with `sets_off`, which takes no account of warnings."""


def _lead_in(offset: Array, pace: float) -> tuple[Stroke, float]:
    """The stroke that removes an offset between targets, and how long the path must wait for it."""
    change = np.append(offset[PLACE], abs(offset[YAW]) + np.linalg.norm(offset[LEAN]))
    if np.abs(change).max() < _NEGLIGIBLE:
        return _UNNOTICED, 0.0
    brisk = Stroke.covering(change, 0.5)
    stroke = Stroke(brisk.ramp / pace, brisk.duration / pace)
    return stroke, stroke.duration


class RouteReference:
    """Goes to a route's start, then along it.

    Args:
        own: For each of the route's points, the time on the route that was asked for.
        approach: Evenly spaced targets from where the container is to the route's first.

    Attributes:
        pace: How warnings slow all of that down.
    """

    slowed_for = ""

    def __init__(
        self,
        route: Route,
        own: Array,
        approach: Array,
        lead_pace: float,
        in_joints: bool,
        gap: float,
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._route, self._own, self.in_joints, self.gap = route, own, in_joints, gap
        offsets = approach - approach[-1]
        self._offset = CubicSpline(np.linspace(0.0, 1.0, len(offsets)), offsets)
        self.lead_in, self.sets_off = _lead_in(offsets[0], lead_pace)
        self.pace = Pace()
        self._off: Array | None = None

    def begun_off(self, off: Array) -> RouteReference:
        """Return a copy for an arm that stands a fraction of a millimetre `off` its first target.

        The two are the same after `JOINING` seconds.
        """
        twin = copy.copy(self)
        twin._off = off if self._off is None else self._off + off
        return twin

    def at(self, pace: Pace) -> RouteReference:
        """Return a copy that is played at `pace`."""
        twin = copy.copy(self)
        twin.pace = pace
        return twin

    @property
    def duration(self) -> float:
        """Seconds from start to end, if no warning slows it."""
        joined = JOINING * (self._off is not None)
        return max(self.sets_off + self._route.duration, self.lead_in.duration, joined)

    def targets(self, times: Array) -> Array:
        """Targets at rising `times`."""
        times = self.pace(times)
        targets = self._route(times - self.sets_off)
        if self._off is not None and times[0] < JOINING:
            targets = targets + np.outer(1 - _UNNOTICED(times), self._off)
        leading = times[0] < self.lead_in.duration
        return targets + self._offset(self.lead_in(times)) if leading else targets

    def forecast(self) -> Reference:
        """It is known to its end."""
        return self

    def over(self, time: float) -> bool:
        """Whether the reference is at rest for good by `time`."""
        return self.unslowed(time) >= self.duration

    def unslowed(self, time: float) -> float:
        """The time by which the reference would have come as far, had no warning slowed it."""
        return float(self.pace(np.array([time]))[0])

    def progress(self, time: float) -> float:
        """The time on the route that was asked for."""
        row = round((self.unslowed(time) - self.sets_off) / SPACING)
        return float(self._own[min(max(row, 0), len(self._own) - 1)])


class StreamReference:
    """Chases a stream's newest set-point through a filter that makes it smooth.

    The filter is `softness` times wider than usual. The tilt's acceleration falls with its cube.
    """

    slowed_for, in_joints = "", False

    def __init__(
        self, stream: Stream, here: Array, progress: float, pace: float, gap: float, softness: float
    ) -> None:
        self.gap, self._smoothing = gap, softness * _STREAM_SMOOTHING
        self._stream, self._joined, self._pace, self._share = stream, progress, pace, 1.0
        self._lean, here = here[LEAN], here[: LEAN.start]
        offset = np.append(np.zeros(LEAN.start), self._lean)
        self.lead_in, self.sets_off = _lead_in(offset, 0.7 / softness)
        self._weights = smoothing_weights(self._smoothing, SPACING)
        self._chased = np.tile(here, (len(self._weights), 1))
        self._points, self._dropped = [here], 0
        self._end = math.inf

    def targets(self, times: Array) -> Array:
        """Targets at rising `times`."""
        last = self._stream.ended  # read first: once it is set, the set-point no longer changes
        goal = self._stream.set_point
        while (now := (self._dropped + len(self._points)) * SPACING) <= times[-1] + SPACING:
            gap = np.zeros(4) if goal is None else np.append(goal - self._chased[-1, :3], 0.0)
            share = self._share * (self._pace if now * self._pace < SLOW_SPAN else 1.0)
            stride = self._stream.speed * share * SPACING if now > self.sets_off else 0.0
            distance = float(np.linalg.norm(gap))
            step = gap * min(1.0, stride / max(distance, 1e-12))
            self._chased = np.vstack([self._chased[1:], self._chased[-1] + step])
            self._points.append(self._weights @ self._chased)
            if last and distance < 1e-12:
                self._end = min(self._end, now + self._smoothing + DEGREE * SPACING)
        stale = max(int(times[0] / SPACING) - self._dropped - 100, 0)
        del self._points[:stale]
        self._dropped += stale
        upright = Route(np.array(self._points))(times - self._dropped * SPACING)
        return np.hstack([upright, np.outer(1 - self.lead_in(times), self._lean)])

    def forecast(self) -> Reference:
        """A copy that chases the same set-point."""
        twin = copy.copy(self)
        twin._points = list(self._points)
        return twin

    def over(self, time: float) -> bool:
        """Whether the last set-point has been reached by `time`."""
        return time >= max(self._end, self.lead_in.duration)

    def progress(self, time: float) -> float:
        """Seconds of chasing so far. It is taken up again from wherever the container is."""
        return self._joined + time * self._pace

    def unslowed(self, time: float) -> float:
        """Return `time`, since a warning slows a stream's chase and not its clock."""
        return time

    def slow_to(self, share: float) -> None:
        """Chase at `share` of the speed; the filter eases the change."""
        self._share = share
