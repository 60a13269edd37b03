"""Turns franky's states, which may skip ticks, into samples for every tick."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bt_estop.execution.playing.executor import Samples
from bt_estop.quantities import TICK, Array

_SMOOTHING = 0.85  # per tick


class Report(NamedTuple):
    """A `franky.RobotState` at its tick, and the joint velocity that was commanded then."""

    tick: int
    velocity: Any
    state: Any


class Feed:
    """The commanded position is the integral of the commanded velocity, as it is in the robot."""

    def __init__(self, joints: Array) -> None:
        self.tick = 0
        self._commanded = joints
        self._last = np.concatenate([np.zeros(7), joints])

    def samples(self, reports: Sequence[Report], ours: bool) -> Samples | None:
        """Samples up to the last of `reports`, with skipped ticks interpolated."""
        ticks, rows = [self.tick], [self._last]
        for report in reports:
            if report.tick > ticks[-1]:
                ticks.append(report.tick)
                velocity = np.asarray(report.velocity)
                if not ours:  # the robot's echo of it jumps whenever a packet is late
                    weight = 1 - _SMOOTHING ** (ticks[-1] - ticks[-2])
                    velocity = rows[-1][:7] + weight * (velocity - rows[-1][:7])
                rows.append(np.concatenate([velocity, report.state.q]))
        if len(ticks) == 1:
            return None
        table = np.array(rows[1:])
        if ticks[-1] - ticks[0] > len(table):
            from scipy.interpolate import make_interp_spline

            table = make_interp_spline(ticks, rows, k=1)(np.arange(ticks[0], ticks[-1]) + 1)
        commanded = self._commanded + np.cumsum(table[:, :7], axis=0) * TICK
        self.tick, self._last, self._commanded = ticks[-1], rows[-1], commanded[-1]
        state = reports[-1].state
        contact = bool(np.any(state.cartesian_contact) or np.any(state.joint_contact))
        force = np.array(state.O_F_ext_hat_K[:3])
        return Samples(ticks[0] + 1, commanded, table[:, 7:], force, contact, ours)
