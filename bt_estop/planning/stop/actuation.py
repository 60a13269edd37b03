"""The limits of a real arm's actuators, as the search for a stop takes them.

Acceleration is straight between a stop's knots, so only the knots and the spans need bounds.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.planning.stop.braking import Braking, Start
from bt_estop.planning.stop.constraints import Kind
from bt_estop.quantities import Array
from bt_estop.safety.actuators import Actuators

_AIM = 0.95  # of what passes
# From a low speed a quicker stop gains a millimetre, is all jerk, and takes long to search on from.
SHORTEST = 0.28  # s
_RAMP = 0.015  # s; a first or last span that is shorter is all but wasted


def eased(braking: Braking) -> Braking:
    """A fresh guess with its knots spread for a real arm. Any other braking stays as it is."""
    times, inner = braking.times, len(braking.times) - 2
    if times[-1] - times[-2] > _RAMP / 2 or braking.duration < 10 * _RAMP:
        return braking
    spread = np.linspace(_RAMP, braking.duration - _RAMP, inner)
    return Braking(np.concatenate([[0.0], spread, times[-1:]]), braking.accelerations)


class LinearActuation(NamedTuple):
    """Shares of the bounds, and their slopes by the planner's variables."""

    shares: Array
    slopes: Array

    def cuts(self, x: Array, threshold: float) -> tuple[Array, Array]:
        """Rows and limits for the bounds that the step `x` comes within −`threshold` of."""
        reached = self.shares + self.slopes @ x[: self.slopes.shape[1]]
        near = np.abs(reached) - _AIM > threshold
        sides = np.sign(reached[near])
        rows, slacks = np.zeros((len(sides), len(x))), self.slopes.shape[1]
        rows[:, :slacks], rows[:, slacks + Kind.ARM] = sides[:, None] * self.slopes[near], -1.0
        return rows, _AIM - sides * self.shares[near]


@cache
def _spans(knots: int) -> tuple[Array, Array]:
    """Matrices that pick the knot before each span, and the one after it, of the inner knots."""
    inner = np.eye(knots)[:, 1:-1]
    return inner[:-1], inner[1:]


def actuation(
    actuators: Actuators, limits: Limits, start: Start, braking: Braking
) -> tuple[Array, Array]:
    """`Actuators.shares` at the knots of `braking`."""
    times, accelerations = braking.times, braking.accelerations
    gained = (accelerations[:-1] + accelerations[1:]) / 2 * np.diff(times)[:, None]
    velocity = np.cumsum(np.vstack([start.velocity, gained]), axis=0)
    return actuators.shares(limits, times, braking.signals(start, times).T, velocity, accelerations)


def linear_actuation(
    actuators: Actuators, limits: Limits, start: Start, braking: Braking
) -> LinearActuation:
    """By the inner knots, in shares of the acceleration limits, and then by the stretch.

    The slopes take the mass matrix as it is half-way, and leave gravity and speed out.
    """
    shares, inertia = actuation(actuators, limits, start, braking)
    lags, scales = actuators.lags(inertia), actuators.bounds(limits)
    before, after = _spans(len(braking.times))
    spans, same = np.diff(braking.times), np.eye(len(inertia))
    change = (after - before) / spans[:, None]
    # Each share is a matrix times the acceleration at a knot, plus one times a span's jerk.
    at_knot = np.array([inertia, 0 * same, same, same, 0 * same]) / scales[:, :, None]
    of_jerk = np.array([0 * same, inertia, lags, lags, same]) / scales[:, :, None]
    knots = np.array([after, after, before, after, after])
    slopes = knots[:, :, None, :, None] * (at_knot * limits.acceleration)[:, None, :, None]
    slopes += change[:, None, :, None] * (of_jerk * limits.acceleration)[:, None, :, None]
    jerk = np.diff(braking.accelerations, axis=0) / spans[:, None]
    jerk[[0, -1]] = 0.0  # those two spans do not stretch
    stretch = -jerk @ of_jerk.transpose(0, 2, 1)
    columns = slopes.reshape(shares.size, -1), stretch.reshape(-1, 1)
    return LinearActuation(shares.ravel(), np.hstack(columns))
