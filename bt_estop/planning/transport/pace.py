"""The clock of a move that warnings slow down and let speed up again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bt_estop.planning.transport.route import DEGREE, SPACING, smooth_step
from bt_estop.quantities import Array

_REACH = (DEGREE + 1) // 2  # control points on either side of a moment that shape the spline there
_FIRST = -2 * _REACH  # the index of the first control point, so that the spline covers time 0


@dataclass(frozen=True, eq=False)
class Pace:
    """Maps the time since a move set off to the time at which it would be there at full speed.

    The map is a quintic B-spline, so the container's tilt stays smooth while the speed changes.

    Attributes:
        share: The share of full speed at which it ends up.
        points: The spline's control points, `SPACING` seconds apart. None if `share` never changed.
    """

    share: float = 1.0
    points: Array | None = None

    def __call__(self, times: Array) -> Array:
        """Return the full-speed times for `times`."""
        if self.points is None:
            return self.share * times
        last = (_FIRST + len(self.points) - _REACH) * SPACING
        return self._spline(np.minimum(times, last)) + self.share * np.maximum(times - last, 0.0)

    def eased_to(self, share: float, time: float, ramp: float) -> Pace:
        """Return a pace that is this one until `time`, and reaches `share` in `ramp` seconds more.

        Its rate is a weighted mean of the old rate and `share`, so it never overshoots, even if an
        earlier change is still under way.
        """
        kept = math.ceil(time / SPACING) + _REACH - _FIRST
        changed = math.ceil(ramp / SPACING) + 2 * _REACH
        old = self._control_points(kept + changed)
        weights = smooth_step(np.arange(1, changed + 1) * SPACING / ramp)
        steps = (1 - weights) * np.diff(old[kept - 1 :]) + weights * share * SPACING
        return Pace(share, np.append(old[:kept], old[kept - 1] + np.cumsum(steps)))

    def _control_points(self, count: int) -> Array:
        step = self.share * SPACING
        known = np.array([_FIRST * step]) if self.points is None else self.points[:count]
        return np.append(known, known[-1] + step * np.arange(1, count - len(known) + 1))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import BSpline

        assert self.points is not None
        knots = (np.arange(len(self.points) + DEGREE + 1) + _FIRST - _REACH) * SPACING
        return BSpline.construct_fast(knots, self.points, DEGREE)
