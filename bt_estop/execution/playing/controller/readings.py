"""From joint states to `Samples`. Times are ticks."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.execution.playing.executor import Samples
from bt_estop.quantities import Array
from bt_estop.safety.plan import Plan

SILENCE = 250  # without a joint state, after which ticks are reported without one
# Something else has moved an idle arm by the first, and has done so until it keeps within the
# second for `_EASING`. Meanwhile its joints are smoothed by three stages with this gain a tick.
_MOVED, _STILL = 0.002, 0.0005  # rad
_EASING, _GAIN = 300, 0.1


class Readings:
    """Lays the joint states on the ticks, and follows an arm that something else moves.

    The liquid is estimated from the commands: joint states jitter with the controller's loop, and a
    lag that all joints share adds no slosh. `Following` sees to it that they share it.

    Attributes:
        tick: The last that has been reported.
        time: That of the newest joint state, and `joints` its positions.
    """

    def __init__(self, limits: Limits, joints: Array) -> None:
        self.tick, self.time, self.joints = 0, 0.0, joints
        self._endless = limits.high - limits.low > 100 * math.tau
        self._times, self._rows = np.zeros(1), joints[None]
        self._rest: Array | None = None
        self._stages: Array | None = None  # while something else moves it
        self._since = self._still_since = 0

    @property
    def moved_by_others(self) -> bool:
        """Whether something else is moving the arm."""
        return self._stages is not None

    def take(self, times: Array, rows: Array) -> tuple[Array, Array]:
        """Take joint states in. Returns those that are new, with continuous joints unwrapped."""
        new = times > np.maximum.accumulate(np.append(self.time, times))[:-1]
        times, rows = times[new], np.vstack([self.joints, rows[new]])
        rows = np.where(self._endless, np.unwrap(rows, axis=0), rows)[1:]
        if len(times):
            self.time, self.joints = float(times[-1]), rows[-1]
            self._times, self._rows = np.append(self._times, times), np.vstack([self._rows, rows])
        return times, rows

    def samples(self, held: Plan, now: int, idle: bool) -> Samples | None:
        """The ticks up to the newest joint state. While `idle`, commands follow other motion."""
        first, last = self.tick + 1, min(max(math.floor(self.time), now - SILENCE), now)
        if last < first:
            return None
        ticks, self.tick = np.arange(first, last + 1.0), last
        measured = np.column_stack([np.interp(ticks, self._times, each) for each in self._rows.T])
        kept = max(int(np.searchsorted(self._times, last)) - 1, 0)
        self._times, self._rows = self._times[kept:], self._rows[kept:]
        commanded = held.between(first, last)
        if not idle:
            self._rest = None
        elif self._rest is None:
            self._rest = measured[-1]
        elif self._stages is None and np.abs(measured[-1] - self._rest).max() > _MOVED:
            self._stages, self._since = np.tile(commanded[0], (4, 1)), first
        if ours := self._stages is None:
            return Samples(first, commanded, measured, np.zeros(3), expected=measured)
        followed = self._followed(ticks, measured)
        return Samples(first, followed, measured, np.zeros(3), ours=ours, expected=measured)

    def _followed(self, ticks: Array, measured: Array) -> Array:
        stages, out = self._stages, np.empty_like(measured)
        assert stages is not None and self._rest is not None
        for row, (tick, joints) in enumerate(zip(ticks, measured, strict=True)):
            eased = stages[0] + min((tick - self._since) / _EASING, 1.0) * (joints - stages[0])
            stages[1:] += _GAIN * (np.vstack([eased, stages[1:-1]]) - stages[1:])
            out[row] = stages[-1]
        if np.abs(measured[-1] - self._rest).max() > _STILL:
            self._rest, self._still_since = measured[-1], self.tick
        elif self.tick > max(self._still_since, self._since + _EASING) + _EASING:
            self._stages = None
        return out
