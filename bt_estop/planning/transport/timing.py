"""How a way is timed, in a way that can be slowed wherever a trial finds fault."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from bt_estop.planning.transport.reference import SLOW_SPAN
from bt_estop.planning.transport.route import (
    DEGREE,
    SMOOTHING,
    SPACING,
    Route,
    Stroke,
    smoothed,
    smoothing_weights,
)
from bt_estop.planning.transport.targets import JOINTS, LEAN, YAW
from bt_estop.planning.transport.ways import Sketch, Way
from bt_estop.quantities import Array

_LOCAL_ATTEMPTS = 8  # at slowing only the parts that need it, before slowing the whole
_APPROACH = 12  # rows of a way that lead to its route's start


class Timing(Protocol):
    """What is left of a path, as it is timed so far.

    Attributes:
        approach: Targets from where the container is to the route's first.
    """

    approach: Array

    @property
    def pace(self) -> float:
        """The share of full speed at its slowest point, corners aside."""

    def route(self) -> tuple[Route, Array]:
        """The timed route, and the progress along the path at each of its points."""

    def slow(self, times: Array, speed: Array, effort: Array) -> None:
        """Stretch time by the factors given at `times` along the last route.

        `speed` is for limits on how fast it goes, and `effort` for those on how that changes.
        """


def route_sketch(route: Route, here: Array, progress: float, free: bool) -> Sketch:
    """From the target `here` to `route`'s nearest point within a stop's length past `progress`."""
    free &= not route.steered
    if progress > 0:
        times = np.minimum(progress + np.linspace(0.0, 0.6, 121), route.duration)
        gaps = route(times) - here[: LEAN.start]
        gaps[:, YAW] = route.steered * np.sin(gaps[:, YAW] / 2)
        progress = float(times[np.linalg.norm(gaps, axis=1).argmin()])
    route, own = route.after(progress)
    points = np.pad(route.points, ((0, 0), (0, JOINTS.start - LEAN.start)))
    behind = here[YAW] - points[0, YAW]
    points[:, YAW] += behind if free else behind - math.remainder(behind, math.tau)
    length = max(len(own) - 1, 1) * SPACING
    shares = Stroke(length / 3, length)(np.arange(len(own)) * SPACING)
    approach = np.linspace(here[: JOINTS.start], points[0], _APPROACH, endpoint=False)
    before = (_APPROACH, 0)
    return Sketch(
        np.vstack([approach, points]), np.pad(shares, before), np.pad(own, before, "edge"), free
    )


class RouteTiming:
    """Stretches the clock of a route that came with its own timing. `way` is along its sketch."""

    def __init__(self, way: Way, pace: float) -> None:
        points, own = way.targets[_APPROACH:].copy(), way.progress[_APPROACH:]
        for joint in points[:, JOINTS].T:  # they were solved for only here and there
            joint[:] = smoothed(joint, smoothing_weights(SMOOTHING, SPACING))
        self.approach = np.vstack([way.targets[:_APPROACH], points[0]])
        self._route, self._own = Route(points), np.pad(own, (0, DEGREE), mode="edge")
        self._factors = np.where(self._own < own[0] + SLOW_SPAN, 1 / pace, 1.0)
        self._grid = self._clock = np.arange(len(self._own)) * SPACING
        self._attempts = 0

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
