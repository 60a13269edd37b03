"""Turns franky's states, which may skip ticks, into samples for every tick."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from bt_estop.arm.servo import delayed
from bt_estop.execution.playing.executor import Samples
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

_STAGES, _GAIN = 3, 0.3  # of the smoothing of an external motion, and each one's for a tick
_STILL = 1e-5  # rad/s
_TRAIL = 50  # ticks; longer than any delay


class Report(NamedTuple):
    """A `franky.RobotState` at its tick, and the plan of ours that was playing then, if any."""

    tick: int
    state: Any
    plan: Plan | None = None


class Feed:
    """The commanded position is the integral of the velocity asked for, as it is in the robot.

    Args:
        joints: Where the arm stands.
        base: The rotation from the base's frame to the world's.
        touch: Newtons above which a force counts as contact.
    """

    def __init__(self, joints: Array, base: Array, touch: float) -> None:
        self.tick = 0
        self._base, self._touch = base, touch
        self._trail = np.tile(joints, (_TRAIL, 1))
        self._measured, self._echo = joints, np.zeros((1 + _STAGES, 7))

    def samples(self, reports: Sequence[Report], external: bool, delay: float) -> Samples | None:
        """Samples up to the last of `reports`, for an arm that trails by `delay` seconds."""
        ours, ticks, fresh = not external and not self._echo.any(), [self.tick], []
        for report in reports:
            if report.tick > ticks[-1]:
                ticks.append(report.tick)
                fresh.append(report)
        if not fresh:
            return None
        before, self.tick = ticks[0], ticks[-1]
        steps, since = np.zeros((self.tick - before, 7)), before
        for plan, played in groupby(fresh, lambda report: report.plan):
            *_, last = played
            if plan is not None:
                rows = plan.between(since, last.tick)
                steps[since - before : last.tick - before] = rows[1:] - rows[:-1]
            since = last.tick
        for since, (tick, state, _) in zip(ticks, () if ours else fresh, strict=False):
            velocity = np.asarray(state.dq_d) if external else 0.0
            steps[since - before : tick - before] += self._echoed(velocity, tick - since)
        joints = np.array([self._measured, *(report.state.q for report in fresh)])
        if skipped := len(steps) - len(fresh):
            every = np.arange(before, self.tick + 1)
            joints = np.column_stack([np.interp(every, ticks, column) for column in joints.T])
        commanded, self._measured = self._trail[-1] + steps.cumsum(axis=0), joints[-1]
        trail = np.vstack([self._trail, commanded])
        self._trail, state = trail[-_TRAIL:], reports[-1].state
        # libfranka counts a force from the environment as negative.
        force = self._base @ -np.array(state.O_F_ext_hat_K[:3])
        flagged = state.cartesian_contact.any() or state.joint_contact.any()
        contact = bool(flagged) or math.hypot(*force) > self._touch
        expected = delayed(trail, delay)[_TRAIL:]
        return Samples(
            before + 1, commanded, joints[1:], force, contact, ours, expected, delay, skipped
        )

    def _echoed(self, velocity: Array | float, ticks: int) -> Array:
        """Steps of an external motion. The robot's echo of it jumps whenever a packet is late.

        The smoothing runs on after the motion's end, so that no seam is left there.
        """
        steps = np.zeros((ticks, 7))
        if np.any(velocity) or self._echo.any():
            change = (velocity - self._echo[0]) / ticks
            for step in steps:
                self._echo[0] += change
                for before, stage in pairwise(self._echo):
                    stage += _GAIN * (before - stage)
                step[:] = self._echo[-1] * TICK
            self._echo *= np.abs(self._echo).max() > _STILL
        return steps
