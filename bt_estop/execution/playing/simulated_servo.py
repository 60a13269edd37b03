"""A calibrated servo for the simulated arm, sent the same velocities as the real one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bt_estop.arm.servo import Follower, delayed
from bt_estop.execution.playing.drive import Drive
from bt_estop.execution.playing.executor import Samples
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.quantities import Array
from bt_estop.safety.plan import Plan

_TRAIL = 400  # ticks; longer than any delay


class SimulatedServo:
    """It has the model's lags and friction, and none of what the calibration left unexplained."""

    def __init__(self, arm: RealArm, joints: Array) -> None:
        assert arm.calibration
        self._arm, self._drive = arm, Drive(arm)
        self._follower = Follower(arm.calibration.servo, arm.dynamics, joints)
        self._velocities = Plan(0, np.zeros((1, len(joints))))
        self._trails = np.tile(joints, (2, _TRAIL, 1))
        self._tick = 0

    def submit(self, plan: Plan, parts_at: int) -> None:
        """Line the plan's velocities up."""
        commands = self._drive.commands(plan, parts_at)
        self._drive.sent(commands)
        ticks = np.arange(parts_at, commands.ticks[-1]) + 1
        rows = np.column_stack([np.interp(ticks, commands.ticks, v) for v in commands.velocities.T])
        self._velocities = self._velocities.continued(self._tick, parts_at + 1, rows)

    def played(self, samples: Samples) -> Samples:
        """`samples`, with the joints where this servo takes them."""
        self._tick = samples.start + len(samples.commanded) - 1
        reached = self._follower.follow(self._velocities.between(samples.start, self._tick))
        asked, made = trails = np.hstack([self._trails, [samples.commanded, reached]])
        self._trails = trails[:, -_TRAIL:]
        expected = delayed(asked, self._arm.delay)[_TRAIL:]
        measured = delayed(made, self._follower.delay)[_TRAIL:]
        return replace(samples, measured=measured, expected=expected, delay=self._arm.delay)
