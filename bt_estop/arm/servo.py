"""How a real arm's joints follow the velocities that they are sent.

Each joint is a damper, and perhaps a spring, between its smoothed command c and its position q.
With e(t) = c(t − delay) − q(t),

    ė + recovery · e = softness · (M(q) q̈) + lag · q̈ + friction · sign(q̇) + drag · q̇.

A plain velocity loop of gain Kv has softness 1 / Kv and no recovery. A position loop adds the
recovery Kp / Kv. Feed-forward takes the softness away, and leaves the delay. The mass matrix M
couples the joints, and carries the model to other postures and loads.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bt_estop.arm.dynamics import Dynamics
from bt_estop.quantities import TICK, Array

# libfranka low-passes every command. That is the same for all joints, so it adds no slosh, and it
# rounds the steps that franky's waypoints leave in the torque.
CUTOFF = 50.0  # Hz
SMOOTHING_DELAY = 1 / (2 * np.pi * CUTOFF)  # s
_CREEP = 0.004  # rad/s, below which friction fades


def smoothed(rows: Array, smoothing: float = SMOOTHING_DELAY) -> Array:
    """Commands for each tick, from zero, after a first-order lag; by default libfranka's."""
    from scipy.signal import lfilter

    gain = TICK / (TICK + smoothing)
    return lfilter([gain], [1.0, gain - 1], rows, axis=0)


def delayed(rows: Array, delay: float) -> Array:
    """Rows for each tick, `delay` seconds later. The first is held until then."""
    whole, part = divmod(delay / TICK, 1)
    earlier = np.maximum(np.arange(len(rows)) - int(whole), 0)
    return rows[earlier] + part * (rows[np.maximum(earlier - 1, 0)] - rows[earlier])


def strains(dynamics: Dynamics, joints: Array, velocity: Array, acceleration: Array) -> Array:
    """What softness, lag, friction and drag each multiply, shape (4, rows, joints)."""
    sign = velocity / np.hypot(velocity, _CREEP)
    return np.array([dynamics.inertial(joints, acceleration), acceleration, sign, velocity])


def relaxed(strain: Array, recovery: float, step: float, error: float = 0.0) -> tuple[Array, Array]:
    """ė and e of one joint, where ė + recovery · e = strain along the last axis.

    `error` is e on the row before the first.
    """
    from scipy.signal import lfilter

    kept = 1 / (1 + recovery * step)
    before = np.full((*strain.shape[:-1], 1), kept * error)
    errors = lfilter([kept * step], [1.0, -kept], strain, zi=before)[0]
    return strain - recovery * errors, errors


@dataclass(frozen=True, eq=False)
class Servo:
    """The terms of the model above, with one value for each joint but for these two.

    Attributes:
        delay: In seconds, and `smoothing` the time constant that turns a command into c.
    """

    delay: float
    softness: Array
    lag: Array
    friction: Array
    drag: Array
    recovery: Array
    smoothing: float = SMOOTHING_DELAY

    @classmethod
    def even(cls, size: int, delay: float, smoothing: float) -> Servo:
        """One whose joints all follow alike."""
        none = np.zeros(size)
        return cls(delay, none, none, none, none, none, smoothing)

    def lags(self, inertia: Array) -> Array:
        """L, such that a sudden acceleration q̈ needs the velocity L q̈ ahead of it."""
        return self.softness[:, None] * inertia + np.diag(self.lag)

    def lead(self, strain: Array, step: float, error: Array) -> tuple[Array, Array]:
        """The velocity to add to a motion so that the joints follow it, and e on each row.

        `strain` is what `strains` gives for rows `step` seconds apart. `error` is e before them.
        """
        terms = np.array([self.softness, self.lag, self.friction, self.drag])
        total = np.einsum("trj,tj->jr", strain, terms)
        each = [relaxed(total[j], self.recovery[j], step, error[j]) for j in range(len(total))]
        lead, errors = np.transpose(each, (1, 2, 0))
        return lead, errors


class Follower:
    """Joints that obey a `Servo`, from rest at `joints`.

    Attributes:
        delay: Seconds by which to delay what `follow` returns.
    """

    def __init__(self, servo: Servo, dynamics: Dynamics, joints: Array) -> None:
        # A file may have a longer delay and lags below zero, which cannot be played forward.
        common = -servo.lag.min(initial=0.0)
        self.delay = max(servo.delay - common, 0.0)
        drag = servo.drag + common * servo.recovery
        self._servo = replace(servo, lag=servo.lag + common, drag=drag)
        self._dynamics, self._joints = dynamics, joints
        self._command, self._velocity, self._error = np.zeros((3, len(joints)))

    def follow(self, commands: Array) -> Array:
        """Positions after each of a few ticks' commanded velocities, by implicit Euler steps."""
        servo, positions = self._servo, np.empty_like(commands)
        lags = servo.lags(self._dynamics.inertia(self._joints[None])[0]) / TICK
        spring, gain = 1 + servo.recovery * TICK, TICK / (TICK + servo.smoothing)
        for row, sent in enumerate(commands):
            command = self._command = self._command + gain * (sent - self._command)
            rubbing = servo.drag + servo.friction / np.hypot(self._velocity, _CREEP)
            pull = spring * command + servo.recovery * self._error + lags @ self._velocity
            self._velocity = np.linalg.solve(lags + np.diag(spring + rubbing), pull)
            self._error = self._error + (command - self._velocity) * TICK
            positions[row] = self._joints = self._joints + self._velocity * TICK
        return positions
