"""What a motion demands of a real arm's drives, beyond its joints' own limits.

    |τ| ≤ TORQUE            τ = M(q) q̈ + C(q, q̇) q̇ + g(q), with the load
    |τ̇| ≤ TORQUE_RATE
    |q̈ + L q⃛| ≤ limit      the acceleration that is sent, with the lead for a servo's lags L
    |q⃛| ≤ limit            the jerk that franky is let use

Acceleration is straight between a stop's knots, so only the knots and the spans need bounds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bt_estop.arm.dynamics import TORQUE, TORQUE_RATE, Dynamics
from bt_estop.arm.limits import Limits
from bt_estop.arm.servo import Servo
from bt_estop.planning.bounds import Kind
from bt_estop.planning.braking import Braking, Start
from bt_estop.quantities import TICK, Array

# Shares of each bound that pass. franky's waypoints turn a ramp of torque into small steps, which
# are steeper than it, and franky needs some acceleration and jerk of its own to keep to the plan.
_TORQUE, _RATE, _SENT, _JERK = 0.9, 0.65, 0.97, 0.2
_AIM = 0.95  # of what passes
# From a low speed a quicker stop gains a millimetre, is all jerk, and takes long to search on from.
SHORTEST = 0.28  # s
_RAMP = 0.015  # s; a first or last span that is shorter is all but wasted
_EVERY = 5  # ticks between looks at a transport
NAMES = ("torque", "torque rate", "commanded acceleration", "commanded acceleration", "jerk")


def eased(braking: Braking) -> Braking:
    """A fresh guess with its knots spread for a real arm. Any other braking stays as it is."""
    times, inner = braking.times, len(braking.times) - 2
    if times[-1] - times[-2] > _RAMP / 2 or braking.duration < 10 * _RAMP:
        return braking
    spread = np.linspace(_RAMP, braking.duration - _RAMP, inner)
    return Braking(np.concatenate([[0.0], spread, times[-1:]]), braking.accelerations)


class LinearDemands(NamedTuple):
    """Shares of the bounds, and their slopes by the planner's variables."""

    shares: Array
    slopes: Array

    def cuts(self, x: Array, threshold: float) -> tuple[Array, Array]:
        """Rows and limits for the bounds that the step `x` comes within −`threshold` of."""
        reached = self.shares + self.slopes @ x[: self.slopes.shape[1]]
        near = np.abs(reached) - _AIM > threshold
        sides = np.sign(reached[near])
        slacks = np.tile(-np.eye(len(Kind))[Kind.ARM], (len(sides), 1))
        rows = np.hstack([sides[:, None] * self.slopes[near], slacks])
        return rows, _AIM - sides * self.shares[near]


@cache
def _spans(knots: int) -> tuple[Array, Array]:
    """Matrices that pick the knot before each span, and the one after it, of the inner knots."""
    inner = np.eye(knots)[:, 1:-1]
    return inner[:-1], inner[1:]


@dataclass(frozen=True, eq=False)
class Demands:
    """The bounds above. With no `servo`, nothing is added to the commands."""

    dynamics: Dynamics
    servo: Servo | None = None

    def of_stop(self, limits: Limits, start: Start, braking: Braking) -> Array:
        """Signed shares of what passes, shape (len(NAMES), spans, joints)."""
        return self._shares(limits, *self._knots(start, braking))[0]

    def of_transport(self, limits: Limits, joints: Array, step: float, every: int = 1) -> Array:
        """The worst joint's shares between rows `step` seconds apart, shape (len(NAMES), spans)."""
        velocity = np.diff(joints, axis=0) / step
        rows = joints[1:-1], velocity[1:], np.diff(velocity, axis=0) / step
        times = np.arange(0, len(joints) - 2, every) * step
        return np.abs(self._shares(limits, times, *(each[::every] for each in rows))[0]).max(axis=2)

    def objection(self, limits: Limits, joints: Array) -> str | None:
        """What is wrong with a stretch of transport, of at least four ticks."""
        peaks = self.of_transport(limits, joints, TICK, min(_EVERY, len(joints) - 3)).max(axis=1)
        return (
            None if peaks.max() <= 1 else f"the path ahead needs too much {NAMES[peaks.argmax()]}"
        )

    def linearised(self, limits: Limits, start: Start, braking: Braking) -> LinearDemands:
        """By the inner knots, in shares of the acceleration limits, and then by the stretch.

        The slopes take the mass matrix as it is half-way, and leave gravity and speed out.
        """
        shares, inertia = self._shares(limits, *self._knots(start, braking))
        lags, scales = self._lags(inertia), self._scales(limits)[:, 0]
        before, after = _spans(len(braking.times))
        spans, same = np.diff(braking.times), np.eye(len(inertia))
        change = (after - before) / spans[:, None]
        # Each demand is a matrix times the acceleration at a knot, plus one times a span's jerk.
        at_knot = np.array([inertia, 0 * same, same, same, 0 * same]) / scales[:, :, None]
        of_jerk = np.array([0 * same, inertia, lags, lags, same]) / scales[:, :, None]
        knots = np.array([after, after, before, after, after])
        slopes = knots[:, :, None, :, None] * (at_knot * limits.acceleration)[:, None, :, None]
        slopes += change[:, None, :, None] * (of_jerk * limits.acceleration)[:, None, :, None]
        jerk = np.diff(braking.accelerations, axis=0) / spans[:, None]
        jerk[[0, -1]] = 0.0  # those two spans do not stretch
        stretch = -jerk @ of_jerk.transpose(0, 2, 1)
        columns = slopes.reshape(shares.size, -1), stretch.reshape(-1, 1)
        return LinearDemands(shares.ravel(), np.hstack(columns))

    def _knots(self, start: Start, braking: Braking) -> tuple[Array, Array, Array, Array]:
        times, accelerations = braking.times, braking.accelerations
        gained = (accelerations[:-1] + accelerations[1:]) / 2 * np.diff(times)[:, None]
        velocity = np.cumsum(np.vstack([start.velocity, gained]), axis=0)
        return times, braking.positions(start, times), velocity, accelerations

    def _shares(
        self, limits: Limits, times: Array, joints: Array, velocity: Array, acceleration: Array
    ) -> tuple[Array, Array]:
        spans = np.diff(times)[:, None]
        torque = self.dynamics.torque(joints, velocity, acceleration)
        inertia = self.dynamics.inertia(joints[None, len(joints) // 2])[0]
        jerk = np.diff(acceleration, axis=0) / spans
        lead, rate = jerk @ self._lags(inertia).T, np.diff(torque, axis=0) / spans
        demands = torque[1:], rate, acceleration[:-1] + lead, acceleration[1:] + lead, jerk
        return np.array(demands) / self._scales(limits), inertia

    def _lags(self, inertia: Array) -> Array:
        return np.zeros_like(inertia) if self.servo is None else self.servo.lags(inertia)

    def _scales(self, limits: Limits) -> Array:
        rate, sent = np.full(len(TORQUE), _RATE * TORQUE_RATE), _SENT * limits.acceleration
        return np.array([_TORQUE * TORQUE, rate, sent, sent, _JERK * limits.jerk])[:, None]
