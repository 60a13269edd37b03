"""Notices from its joint states that an arm is not playing what it was sent. Times are ticks."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bt_estop.execution.playing.controller.stream import SEND_EVERY
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

LONGEST_LAG = 150  # by which a joint may trail
_OFF = 0.01  # rad from anywhere that it was told to be in that time
_MOST_UNEVEN = 12.0  # between two joints' lags; a gentle stop allows for about that
_MEMORY, _MOVING = 1000.0, 0.15  # over which lags are averaged; rad/s at which one can be told
# The ripple in the lag that shows scaling: its least size, in ticks and in standard errors. Scaling
# to 95 % gives 0.4 to 1.3 ticks, by how much the servo smooths it.
_RIPPLE, _SURE = 0.3, 8.0
_MESSAGES = 5  # between which it is looked for


class Complaint(NamedTuple):
    """What is wrong. If the arm is `astray`, no stop that is sent would join its motion."""

    text: str
    astray: bool


class Following:
    """Watches one motion.

    Attributes:
        lag: By how much the joints trail, as far as is known.
    """

    def __init__(self, names: tuple[str, ...], lag: float, offset: Array) -> None:
        """`offset` is from the command to the joints, at rest."""
        self.lag, self._names, self._offset = lag, names, offset
        self._sums = np.zeros((2, len(names)))
        self._last = -math.inf
        self._sent: deque[int] = deque(maxlen=_MESSAGES + 3)
        self._lags: deque[tuple[float, float]] = deque(maxlen=1000)
        self._rippled, self._searched = 0, -math.inf

    def sent(self, tick: int) -> None:
        """Note that a new message has gone out."""
        self._sent.append(tick)

    def complaint(self, plan: Plan, times: Array, joints: Array) -> Complaint | None:
        """Take in the `joints` at a few more `times`, and say what is wrong, if that is clear."""
        first, joints = math.floor(times[0]) - LONGEST_LAG - 2, joints - self._offset
        told = plan.between(first, math.ceil(times[-1]) + 5)
        off = np.maximum(told.min(axis=0) - joints, joints - told.max(axis=0)).min(axis=0)
        if off.max() > _OFF:
            name = self._names[off.argmax()]
            return Complaint(f"'{name}' is {off.max():.3f} rad from where it was sent", True)

        whole, part = np.divmod(times - self.lag - first, 1)
        rows = whole.astype(int)
        velocity = (told[rows + 1] - told[rows]) / TICK
        error = joints - told[rows] - part[:, None] * TICK * velocity
        weights = velocity**2
        weighted = self.lag * weights - error * velocity / TICK
        faded, self._last = math.exp(min(self._last - times[-1], 0.0) / _MEMORY), times[-1]
        means = np.array([weighted.mean(axis=0), weights.mean(axis=0)])
        self._sums = faded * self._sums + min(1 - faded, 0.1) * means
        fast = weights.sum(axis=1) > _MOVING**2
        lags = weighted[fast].sum(axis=1) / weights[fast].sum(axis=1)
        self._lags.extend(zip(times[fast].tolist(), lags.tolist(), strict=True))
        if fast.any():
            self.lag = float(np.clip(self._sums[0].sum() / self._sums[1].sum(), 0, LONGEST_LAG))
        return self._uneven() or self._scaled()

    def _uneven(self) -> Complaint | None:
        known = np.flatnonzero(self._sums[1] > _MOVING**2)
        lags = self._sums[0, known] / self._sums[1, known]
        if len(lags) < 2 or np.ptp(lags) <= _MOST_UNEVEN:
            return None
        slow, quick = (self._names[known[index]] for index in (lags.argmax(), lags.argmin()))
        text = f"'{slow}' trails by {lags.max():.0f} ms, and '{quick}' by {lags.min():.0f} ms"
        return Complaint(text, False)

    def _scaled(self) -> Complaint | None:
        """Scaled, a plan falls behind until the next message puts it back: a ripple in the lag."""
        sent = [tick for tick in self._sent if tick + self.lag <= self._last][-_MESSAGES:]
        if len(sent) < _MESSAGES or sent[-1] == self._searched or not self._lags:
            return None
        self._searched = sent[-1]
        times, lags = np.transpose(self._lags)
        inside = (times > sent[0] + self.lag) & (times < sent[-1] + self.lag)
        times, lags = times[inside] - self.lag, lags[inside]
        if len(times) < 30 or np.ptp(times) < 3 * SEND_EVERY:
            return None
        phase = math.tau * np.interp(times, sent, np.arange(len(sent)))
        trend = np.vander((times - times.mean()) / np.ptp(times), 4)
        terms = np.column_stack([np.cos(phase), np.sin(phase), trend])
        for _ in range(3):  # a cycle that ran late is an outlier, and is drawn in
            fitted = terms @ (found := np.linalg.lstsq(terms, lags)[0])
            scatter = 1.5 * np.median(np.abs(lags - fitted))
            lags = np.clip(lags, fitted - 2 * scatter, fitted + 2 * scatter)
        ripple = math.hypot(*found[:2])
        clear = ripple > max(_RIPPLE, _SURE * scatter * math.sqrt(2 / len(times)))
        self._rippled = self._rippled + 1 if clear else 0
        if self._rippled < 3:
            return None
        return Complaint("its speed is scaled, so set any speed slider to 100 %", True)
