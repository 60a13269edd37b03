"""From a plan to the velocities that make a real arm's joints follow it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.servo import strains
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.trim import Trim
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

SPACING = 5  # ticks between the velocities that are handed over
_KEPT = 400  # rows of the servo's error; more than a plan can be ahead of the arm


@dataclass(frozen=True, eq=False)
class Commands:
    """Joint velocities at `ticks`, to be joined by straight lines. The last is rest.

    Attributes:
        errors: How far the servo's model then trails them.
        trims: The part of each that works against drift.
    """

    ticks: NDArray[np.int_]
    velocities: Array
    errors: Array
    trims: Array

    def from_tick(self, tick: int) -> Commands | None:
        """Return those from `tick` on, if that is one of `ticks` and some of them follow it."""
        (found,) = np.nonzero(self.ticks[:-2] == tick)
        if not len(found):
            return None
        rest = slice(found[0], None)
        return Commands(
            self.ticks[rest], self.velocities[rest], self.errors[rest], self.trims[rest]
        )


class Drive:
    """Adds the lead that a calibrated servo needs, and any `trim` against drift, to one motion."""

    def __init__(self, arm: RealArm, trim: Trim | None = None) -> None:
        self._arm, self._trim = arm, trim
        self._ticks, self._errors = np.array([-np.inf]), np.zeros((1, arm.dynamics.model.size))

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
        trims = self._trim.velocities(ticks, joints[2]) if self._trim else np.zeros_like(errors)
        velocities = velocities + trims
        velocities[-1] = 0.0
        return Commands(ticks, velocities, errors, trims)

    def sent(self, commands: Commands) -> None:
        """Note that the arm has taken `commands`."""
        last = int(np.searchsorted(self._ticks, commands.ticks[0]))
        kept = slice(max(last - _KEPT, 0), last)
        self._ticks = np.concatenate([self._ticks[kept], commands.ticks])
        self._errors = np.concatenate([self._errors[kept], commands.errors])
        if self._trim:
            self._trim.sent(commands.ticks, commands.trims)
