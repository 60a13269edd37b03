"""Turns joint states into `Samples`, which have a row for every tick. Times are ticks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.execution.playing.controller.shared_lag import Residuals, SharedLag
from bt_estop.execution.playing.executor import Samples
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

SILENCE = 250  # without news, after which ticks are reported without it
_LONGEST_WAIT = 20  # for the next joint state, by which ticks may be reported late
_QUIET = 300  # for which a command of someone else's must stand before the arm is ours again
_SAME = 1e-7  # rad
_LEAP, _LEAP_TIME = 1.5, 20  # of a joint's top speed, kept up for so much longer than stamps say


def within_half_turn(angles: Array) -> Array:
    """Return each angle less whole turns. Some drivers wrap even a joint with end stops to ±π."""
    return angles - math.tau * np.rint(angles / math.tau)


class States(NamedTuple):
    """New joint states. `joints` are unwrapped, and less the offset that they had at rest."""

    times: Array
    joints: Array
    residuals: Residuals


class Readings:
    """Reports the commands, and as the tracking error whatever the joints do beyond them.

    That error leaves out the `SharedLag`, and the offset at which the arm first stood.

    Args:
        limits: The arm's.
        command: The joint positions that the controller holds.
        joints: Where the arm stands meanwhile.
        period: The time between joint states.

    Attributes:
        tick: The last that has been reported.
        time: That of the newest joint state, and `joints` its positions.
        leapt: Whether a state was dropped, as no joint moves so fast. The caller clears this.
    """

    def __init__(self, limits: Limits, command: Array, joints: Array, period: float) -> None:
        self.joints = command + within_half_turn(joints - command)
        self.tick, self.time, self.leapt, self.lag = 0, 0.0, False, SharedLag(command)
        self._reach, self._period = _LEAP * limits.velocity * TICK, period
        self._offset = self._first_offset = self.joints - command
        self._measured, self._errors = _Series(self.joints), _Series(0 * command)
        self._others_until = -math.inf

    @property
    def moved_by_others(self) -> bool:
        """Whether something else is commanding the arm, or has only just stopped."""
        return self.tick < self._others_until

    def silent(self, now: int) -> bool:
        """Return whether joint states have stopped coming."""
        return now - self.time > max(SILENCE, 2.5 * self._period)

    def begin(self, command: Array) -> None:
        """Note the offset from `command` at which the arm stands before a motion."""
        self._offset = self.joints - command

    def take(self, held: Plan, times: Array, rows: Array) -> States | None:
        """Take in joint states of an arm that plays `held`, and return the new ones, if any."""
        kept = []
        for time, row in zip(times.tolist(), rows, strict=True):
            step = within_half_turn(row - self.joints)
            if (np.abs(step) > self._reach * (abs(time - self.time) + _LEAP_TIME)).any():
                self.leapt = True
            elif time > self.time:
                self.time, self.joints = (
                    time,
                    row + math.tau * np.rint((self.joints - row) / math.tau),
                )
                kept.append((time, self.joints))
        if not kept:
            return None
        times, rows = map(np.array, zip(*kept, strict=True))
        residuals = self.lag.residuals(held, times, rows - self._offset)
        self._measured.add(times, rows)
        errors = residuals.errors + (self._offset - self._first_offset)
        self._errors.add(times + self._postponed, errors)
        return States(times, rows - self._offset, residuals)

    def samples(self, held: Plan, now: int, command: Array | None = None) -> Samples | None:
        """Return the ticks that are known by `now`, if there are any.

        While no plan of ours runs, give the controller's `command`, which others may have changed.
        """
        known = math.floor(self.time + self._postponed)
        first, last = self.tick + 1, min(max(known, now - SILENCE), now)
        if last < first:
            return None
        ticks, commanded = np.arange(first, last + 1.0), held.between(first, last)
        if command is not None and np.abs(change := command - commanded[-1]).max() > _SAME:
            commanded = np.linspace(commanded[-1], command, len(ticks) + 1)[1:]
            self._errors.rows = self._errors.rows - change
            self._others_until = last + _QUIET
        self.tick, measured = last, self._measured.take(ticks)
        expected, echoed = measured - self._errors.take(ticks), self.moved_by_others
        return Samples(
            first,
            commanded,
            measured,
            np.zeros(3),
            ours=not echoed,
            expected=expected,
            echoed=echoed,
        )

    @property
    def _postponed(self) -> float:
        """Ticks by which the errors of slow states are put off, so that commands need not wait."""
        return max(1.25 * self._period - _LONGEST_WAIT, 0.0)


class _Series:
    """Rows at uneven times, to be read on ticks. It goes on from the last row that was read."""

    def __init__(self, row: Array) -> None:
        self.times, self.rows = np.zeros(1), row[None]

    def add(self, times: Array, rows: Array) -> None:
        # A row that comes after its own tick was read counts from the next tick on.
        times = np.maximum(times, self.times[-1] + 1e-3 * np.arange(1, len(times) + 1))
        self.times, self.rows = np.append(self.times, times), np.vstack([self.rows, rows])

    def take(self, ticks: Array) -> Array:
        rows = np.column_stack([np.interp(ticks, self.times, each) for each in self.rows.T])
        later = self.times > ticks[-1]
        self.times = np.append(ticks[-1], self.times[later])
        self.rows = np.vstack([rows[-1], self.rows[later]])
        return rows
