"""Timed paths from rest to rest, smooth enough to be carried without sloshing.

The tilt follows the acceleration, so a path needs four continuous derivatives for the arm's
acceleration to be continuous.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bt_estop.errors import InputError
from bt_estop.planning.transport.targets import YAW_RADIUS
from bt_estop.quantities import Array

SPACING = 0.01  # s between control points
DEGREE = 5
TOP_SPEED = 0.8  # m/s
LONGEST = 600.0  # s
PACE_RAMP = 1.0  # s over which a change of pace is spread
SMOOTHING = 0.25  # s over which noise is averaged away
_EASING = 1.2  # s over which a local slow-down is spread


def smooth_step(x: Array) -> Array:
    """Rises from 0 to 1 as x does, with three derivatives that vanish at both ends."""
    x = np.clip(x, 0.0, 1.0)
    return x**4 * (35 + x * (-84 + x * (70 - 20 * x)))


def smooth_ramp(x: Array) -> Array:
    """The integral of `smooth_step`."""
    inside = np.clip(x, 0.0, 1.0)
    return inside**5 * (7 + inside * (-14 + inside * (10 - 2.5 * inside))) + np.maximum(x - 1, 0)


def smoothing_weights(width: float, step: float) -> Array:
    """A bell `width` seconds wide that sums to 1."""
    return np.diff(smooth_step(np.linspace(0.0, 1.0, round(width / step) + 1)))


def smoothed(values: Array, weights: Array) -> Array:
    """The moving average of `values`, with both ends held."""
    padded = np.pad(values, (len(weights) // 2, (len(weights) - 1) // 2), mode="edge")
    return np.convolve(padded, weights, "valid")


@dataclass(frozen=True)
class Stroke:
    """Progress from 0 to 1 that speeds up and slows down over `ramp` seconds each."""

    ramp: float
    duration: float

    @classmethod
    def covering(cls, change: Array, speed: float) -> Stroke:
        """A brisk stroke for a change of target, with the tilt's acceleration near 8 rad/s²."""
        length = max(math.hypot(*change[:3], YAW_RADIUS * change[3]), 1e-3)
        ramp = min((0.7 * length) ** 0.25, (0.7 * speed) ** (1 / 3))
        return cls(ramp, ramp + max(length / speed, ramp))

    def __call__(self, times: Array) -> Array:
        """Progress at `times`."""
        cruise, times = self.duration - self.ramp, np.minimum(times, self.duration)
        rise = smooth_ramp(times / self.ramp) - smooth_ramp((times - cruise) / self.ramp)
        return rise * self.ramp / cruise


def time_grid(duration: float, step: float = SPACING) -> Array:
    """Times from 0 to at least `duration`, or `InputError` if that is too long."""
    if not duration <= LONGEST:
        raise InputError(f"the path takes {duration:g} s, and the limit is {LONGEST:g} s")
    return np.arange(math.ceil(duration / step) + 1) * step


@dataclass(frozen=True, eq=False)
class Route:
    """A quintic B-spline through targets, `SPACING` seconds apart.

    A path's have only their place and yaw. `steered` says whether the user gave that yaw.
    """

    points: Array
    steered: bool = False

    @property
    def duration(self) -> float:
        """Seconds at full pace."""
        return (len(self.points) + DEGREE - 2) * SPACING

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import BSpline

        points = np.pad(self.points, ((DEGREE - 1, DEGREE - 1), (0, 0)), mode="edge")
        knots = (np.arange(len(points) + DEGREE + 1) - DEGREE) * SPACING
        return BSpline.construct_fast(knots, points, DEGREE)

    def __call__(self, times: Array) -> Array:
        """Targets at `times`, at rest before the start and after the end."""
        return self._spline(np.minimum(np.maximum(times, 0.0), self.duration))

    def after(self, joined: float) -> tuple[Route, Array]:
        """The rest of it from `joined`, eased in, and this route's time at each of its points."""
        if not joined:
            return self, np.arange(len(self.points)) * SPACING
        times = np.arange(0.0, self.duration - joined + PACE_RAMP, SPACING)
        clock = joined + PACE_RAMP * smooth_ramp(times / PACE_RAMP)
        clock = clock[: np.searchsorted(clock, self.duration) + 1]
        return Route(self(clock)), clock

    def slowed(self, factors: Array) -> tuple[Route, Array]:
        """The route slowed locally by at least `factors`, given every `SPACING` seconds.

        Also returns this route's time at each of the new one's points.
        """
        from scipy.ndimage import maximum_filter1d

        spread = maximum_filter1d(factors, round(_EASING / SPACING * 0.6), mode="nearest")
        spread = smoothed(spread, smoothing_weights(_EASING, SPACING))
        arrivals = np.cumsum(spread) * SPACING
        rate = np.interp(time_grid(1.02 * arrivals[-1] + SMOOTHING), arrivals, 1 / spread)
        clock = np.cumsum(smoothed(rate, smoothing_weights(SMOOTHING, SPACING))) * SPACING
        clock = np.append(0.0, clock[: np.searchsorted(clock, self.duration) + 1])
        return Route(self(clock)), clock

    @classmethod
    def lissajous(cls, centre: Array, size: Array, yaw: float, duration: float) -> Route:
        """centre + size · (cos s, sin s, sin 2s) for s from 0 to 2π."""
        angle = 2 * np.pi * Stroke(0.22 * duration, duration)(time_grid(duration))
        curve = np.column_stack([np.cos(angle), np.sin(angle), np.sin(2 * angle)])
        return cls(np.column_stack([centre + size * curve, np.full(len(angle), yaw)]))

    @classmethod
    def along(cls, trajectory: Trajectory, yaw: float) -> Route:
        """A smoothed copy of `trajectory`, eased in and out unless it starts and ends at rest."""
        from scipy.interpolate import Akima1DInterpolator

        times, targets = trajectory.samples()
        targets[:, 3] += yaw
        length, fine = float(times[-1]), SPACING / 5
        if len(times) == 2:
            times, targets = np.linspace(0, length, 3), np.linspace(targets[0], targets[1], 3)
        curve = Akima1DInterpolator(times, targets, method="makima")
        edge = min(0.1, length / 2)
        ends = curve([edge, length]) - curve([0.0, length - edge])
        clock = np.minimum(time_grid(length, fine), length)
        if np.abs(ends).max() > 0.02 * edge:
            ease = Stroke(min(1.0, length), length + min(1.0, length))
            clock = np.clip(length * ease(time_grid(ease.duration, fine)), 0.0, length)
        weights = smoothing_weights(SMOOTHING, fine)
        held = len(weights) // 2 + 5
        padded = np.pad(curve(clock), ((held, held), (0, 0)), mode="edge")
        points = np.column_stack([smoothed(column, weights)[::5] for column in padded.T])
        return cls(points, trajectory.yaw is not None)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where to carry the container, and when. bt-estop adds the tilt, and slows it if it must.

    Args:
        times: Rising, in seconds, shape (samples,).
        positions: Centre of the liquid surface in the world frame, in metres, shape (samples, 3).
        yaw: Turn about the vertical from the heading at the start, in radians, shape (samples,).
    """

    times: ArrayLike
    positions: ArrayLike
    yaw: ArrayLike | None = None

    def __post_init__(self) -> None:
        self.samples()

    def samples(self) -> tuple[Array, Array]:
        """The times, from 0, and rows of x, y, z and yaw. Raises `InputError` if malformed."""
        try:
            times, positions = np.array(self.times, float), np.array(self.positions, float)
            yaw = np.zeros_like(times) if self.yaw is None else np.array(self.yaw, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"a trajectory must hold numbers only: {error}") from None
        count = times.size
        if count < 2 or (times.shape, positions.shape, yaw.shape) != (
            (count,),
            (count, 3),
            (count,),
        ):
            raise InputError(
                "a trajectory needs two or more times, and a position (x, y, z) for each; the "
                f"shapes are {times.shape} for times, {positions.shape} for positions and "
                f"{yaw.shape} for yaw"
            )
        targets = np.column_stack([positions, yaw])
        for row in np.flatnonzero(~np.isfinite(times + targets.sum(axis=1))):
            raise InputError(f"sample {row} of the trajectory is not finite")
        for row in np.flatnonzero(np.diff(times) <= 0):
            raise InputError(f"a trajectory's times must rise, but sample {row + 1} does not")
        time_grid(times[-1] - times[0], LONGEST)
        return times - times[0], targets
