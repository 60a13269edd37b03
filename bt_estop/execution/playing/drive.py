"""From a plan to the velocities that make a real arm's joints follow it."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.servo import strains
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

SPACING = 5  # ticks between the velocities that are handed over
_KEPT = 400  # rows of the servo's error; more than a plan can be ahead of the arm
# A servo with no position loop drifts. The trim cancels the drift's rate, and works off what has
# built up. It takes effect at the committed horizon, a third of a second on, so it is slow.
_RATE_MEMORY, _STRAY_MEMORY, _WORKED_OFF = 0.6, 0.2, 1.3  # s
_MOST_TRIM = 0.05  # rad/s


@dataclass(frozen=True, eq=False)
class Commands:
    """Joint velocities at `ticks`, to be joined by straight lines. The last is rest.

    Attributes:
        errors: How far the servo's model then trails them.
        trim: The part of them that works against drift.
    """

    ticks: NDArray[np.int_]
    velocities: Array
    errors: Array
    trim: Array


class Drive:
    """Adds the lead that a calibrated servo needs, and a trim against drift, to one motion."""

    def __init__(self, arm: RealArm) -> None:
        self._arm, self._lock = arm, threading.RLock()
        self._ticks, size = np.array([-np.inf]), arm.dynamics.model.size
        self._errors, self._trims = np.zeros((2, 1, size))
        self._last, self._stray, self._rate = np.zeros((3, size))

    @property
    def trim(self) -> Array:
        """The velocity that is being added to hold the arm on its plan."""
        return np.clip(-self._rate - self._stray / _WORKED_OFF, -_MOST_TRIM, _MOST_TRIM)

    def see(self, tick: int, strays: Array) -> None:
        """Note how far the joints have strayed since the motion began, on ticks from `tick`."""
        with self._lock:
            trimmed = self._trims[max(int(np.searchsorted(self._ticks, tick)) - 1, 0)]
        span = len(strays) * TICK
        rate, self._last = (strays[-1] - self._last) / span - trimmed, strays[-1]
        self._rate = self._rate + min(span / _RATE_MEMORY, 1.0) * (rate - self._rate)
        self._stray = self._stray + min(span / _STRAY_MEMORY, 1.0) * (self._last - self._stray)

    def commands(self, plan: Plan, parts_at: int) -> Commands:
        """What to send so that the joints do what `plan` does after `parts_at`."""
        last = max(plan.end, parts_at) + 2 * SPACING
        joints, ticks = plan.between(parts_at - 2, last), np.arange(parts_at, last + 1, SPACING)
        steps = np.diff(joints, axis=0) / TICK
        velocities = steps[1::SPACING]
        errors = np.zeros_like(velocities)
        if calibration := self._arm.calibration:
            accelerations = np.gradient(velocities, SPACING * TICK, axis=0)
            accelerations[0] = (steps[1] - steps[0]) / TICK
            strain = strains(self._arm.dynamics, joints[2::SPACING], velocities, accelerations)
            before = self._errors[np.searchsorted(self._ticks, parts_at - SPACING / 2) - 1]
            lead, errors = calibration.servo.lead(strain, SPACING * TICK, before)
            velocities = velocities + lead
        velocities = velocities + (trim := self.trim)
        velocities[-1] = 0.0
        return Commands(ticks, velocities, errors, trim)

    def sent(self, commands: Commands) -> None:
        """Note that the arm has taken `commands`."""
        last = int(np.searchsorted(self._ticks, commands.ticks[0]))
        kept = slice(max(last - _KEPT, 0), last)
        trims = np.broadcast_to(commands.trim, commands.errors.shape)
        with self._lock:
            self._ticks = np.concatenate([self._ticks[kept], commands.ticks])
            self._errors = np.concatenate([self._errors[kept], commands.errors])
            self._trims = np.concatenate([self._trims[kept], trims])
