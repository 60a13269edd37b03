"""Notices from its joint states that an arm is not playing what it was sent. Times are ticks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.execution.playing.controller.readings import States
from bt_estop.quantities import TICK
from bt_estop.safety.plan import Plan

ASTRAY = 0.01  # rad from anywhere that a joint has lately been told to be
_LATELY, _SPARE = 150, 2.0  # that time: at least so long, or so many times the arm's lag
_AHEAD = 15  # by which a joint may seem to be early, from its state's stamp
_MOST_UNEVEN = 12.0  # between two joints' lags; a gentle stop allows for about that
_MEMORY = 1000.0  # over which lags are averaged
_MOVING = 0.15 * TICK  # rad a tick at which a joint's lag can be told


class Complaint(NamedTuple):
    """What is wrong. If the arm is `astray`, no stop that is sent would join its motion."""

    text: str
    astray: bool


class Following:
    """Watches one motion of the joints that have these `names`."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names, self._sums, self._last = names, np.zeros((2, len(names))), -math.inf

    def complaint(self, plan: Plan, states: States, lag: float) -> Complaint | None:
        """Take in new `states` of an arm that trails by `lag`, and say what is clearly wrong."""
        times, joints, (errors, velocities) = states
        first = math.floor(times[0] - max(_LATELY, _SPARE * lag))
        told = plan.between(first, math.ceil(times[-1]) + _AHEAD)
        off = np.maximum(told.min(axis=0) - joints, joints - told.max(axis=0)).min(axis=0)
        if off.max() > ASTRAY:
            name = self._names[off.argmax()]
            return Complaint(f"'{name}' is {off.max():.3f} rad from where it was sent", True)

        # By least squares, a joint trails the shared lag by −Σ error · velocity / Σ velocity².
        faded, self._last = math.exp((self._last - times[-1]) / _MEMORY), times[-1]
        means = np.array([-errors * velocities, velocities**2]).mean(axis=1)
        self._sums = faded * self._sums + min(1 - faded, 0.1) * means
        known = np.flatnonzero(self._sums[1] > _MOVING**2)
        lags = lag + self._sums[0, known] / self._sums[1, known]
        if len(lags) < 2 or np.ptp(lags) <= _MOST_UNEVEN:
            return None
        slow, quick = (self._names[known[index]] for index in (lags.argmax(), lags.argmin()))
        text = f"'{slow}' trails by {lags.max():.0f} ms, and '{quick}' by {lags.min():.0f} ms"
        return Complaint(text, False)
