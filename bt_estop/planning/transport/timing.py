"""How a path is timed and turned, in a way that can be slowed wherever a trial finds fault."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bt_estop.planning.transport.course import SLOW_SPAN
from bt_estop.planning.transport.route import DEGREE, SPACING, Route, Stroke
from bt_estop.quantities import Array

_LOCAL_ATTEMPTS = 8  # at slowing only the parts that need it, before slowing the whole


@dataclass(frozen=True)
class Turn:
    """A change of heading along a path.

    Attributes:
        with_base: Whether it turns as the path goes round the base, which rests the wrist.
        extra: Radians more by the end.
    """

    with_base: bool = False
    extra: float = 0.0

    def along(self, positions: Array, shares: Array) -> Array:
        """The change at each of `positions`, which are `shares` of the way along."""
        bearings = np.unwrap(np.arctan2(positions[:, 1], positions[:, 0]))
        return self.with_base * (bearings - bearings[0]) + self.extra * shares

    @classmethod
    def choices(cls, free: bool) -> Iterator[Turn]:
        """None at all, and then, if the heading is `free`, ever less natural ones."""
        yield cls()
        for eighths in (0, 1, -1, 2, -2, 3, -3, 4, -4) if free else ():
            yield cls(True, eighths * math.tau / 8)


class Timing(Protocol):
    """What is left of a path, as it is timed so far."""

    @property
    def pace(self) -> float:
        """The share of full speed at its slowest point, corners aside."""

    def route(self) -> tuple[Route, Array]:
        """The timed route, and the progress along the path at each of its points."""

    def slow(self, times: Array, speed: Array, effort: Array) -> None:
        """Stretch time by the factors given at `times` along the last route.

        `speed` is for limits on how fast it goes, and `effort` for those on how that changes.
        """


class RouteTiming:
    """Stretches the clock of a route that came with its own timing."""

    def __init__(self, route: Route, own: Array, pace: float) -> None:
        self._route, self._own = route, np.pad(own, (0, DEGREE), mode="edge")
        self._factors = np.where(self._own < own[0] + SLOW_SPAN, 1 / pace, 1.0)
        self._grid = self._clock = np.arange(len(self._own)) * SPACING
        self._attempts = 0

    @classmethod
    def choices(
        cls, route: Route, here: Array, progress: float, pace: float, free: bool
    ) -> Iterator[RouteTiming]:
        """Ways to rejoin `route` at its nearest point within a stop's length past `progress`."""
        free &= not route.steered
        if progress > 0:
            times = np.minimum(progress + np.linspace(0.0, 0.6, 121), route.duration)
            gaps = route(times) - here
            gaps[:, 3] = route.steered * np.sin(gaps[:, 3] / 2)
            progress = float(times[np.linalg.norm(gaps, axis=1).argmin()])
        route, own = route.after(progress)
        behind = here[3] - route.points[0, 3]
        shift = behind if free else behind - math.remainder(behind, math.tau)
        length = max(len(own) - 1, 1) * SPACING
        shares = Stroke(length / 3, length)(np.arange(len(own)) * SPACING)
        for turn in Turn.choices(free):
            points = route.points.copy()
            turned = turn.along(np.vstack([here, points]), np.append(0.0, shares))
            points[:, 3] += shift + turned[1:]
            yield cls(Route(points), own, pace)

    @property
    def pace(self) -> float:
        return float(1 / self._factors.max())

    def route(self) -> tuple[Route, Array]:
        if self.pace == 1:
            return self._route, self._own
        timed, self._clock = self._route.slowed(self._factors)
        return timed, np.interp(self._clock, self._grid, self._own)

    def slow(self, times: Array, speed: Array, effort: Array) -> None:
        needs, factors, clock = np.maximum(speed, effort), self._factors, self._clock
        self._attempts += 1
        if self._attempts > _LOCAL_ATTEMPTS:
            factors *= needs.max()
            return
        rows = np.interp(times / SPACING, np.arange(len(clock)), clock / SPACING).astype(int)
        rows = np.minimum(rows, len(factors) - 1)
        np.maximum.at(factors, rows, factors[rows] * needs)
