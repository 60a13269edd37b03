"""Turns franky's states, which may skip ticks, into samples for every tick."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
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
        first, steps, measured = self.tick + 1, [], []
        ours = not external and not self._echo.any()
        for tick, state, plan in reports:
            if (count := tick - self.tick) <= 0:
                continue
            step = self._echoed(np.asarray(state.dq_d) if external else 0.0, count)
            if plan is not None:
                step = step + np.diff(plan.between(self.tick, tick), axis=0)
            joints = np.array(state.q)
            between = joints if count == 1 else np.linspace(self._measured, joints, count + 1)[1:]
            steps.append(step)
            measured.append(between)
            self.tick, self._measured = tick, joints
        if not steps:
            return None
        commanded = self._trail[-1] + np.cumsum(np.vstack(steps), axis=0)
        trail = np.vstack([self._trail, commanded])
        self._trail, state = trail[-_TRAIL:], reports[-1].state
        # libfranka counts a force from the environment as negative.
        force = self._base @ -np.array(state.O_F_ext_hat_K[:3])
        flagged = np.any(state.cartesian_contact) or np.any(state.joint_contact)
        contact = bool(flagged) or math.hypot(*force) > self._touch
        expected = delayed(trail, delay)[_TRAIL:]
        joints, skipped = np.vstack(measured), len(commanded) - len(steps)
        return Samples(first, commanded, joints, force, contact, ours, expected, skipped)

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
