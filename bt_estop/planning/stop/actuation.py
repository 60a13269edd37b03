"""The limits of a real arm's actuators, as the search for a stop takes them.

Acceleration is straight between a stop's knots, so only the knots and the spans need bounds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.compiled import brief
from bt_estop.planning.stop.braking import Braking, Start
from bt_estop.planning.stop.constraints import Kind
from bt_estop.quantities import Array
from bt_estop.safety.actuators import Actuators

_ARM = int(Kind.ARM)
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
    """Shares of the bounds, each a matrix times a knot's acceleration plus one times a span's jerk.

    Attributes:
        shares: As `Actuators.shares` has them, and `stretching` their slopes by the duration.
        matrices: The two for each bound, per share of the acceleration limits.
        weights: Of the inner knots in that acceleration and that jerk, for each bound and span.
    """

    shares: Array
    stretching: Array
    matrices: Array
    weights: Array

    def cuts(self, x: Array, threshold: float) -> tuple[Array, Array]:
        """Rows and limits for the bounds that the step `x` comes within −`threshold` of."""
        return _cuts(*self, x, threshold)


@brief
def _cuts(
    shares: Array, stretching: Array, matrices: Array, weights: Array, x: Array, threshold: float
) -> tuple[Array, Array]:
    (_, spans, size), knots, count = shares.shape, weights.shape[3], 0
    rows, upper, stretch = np.empty((shares.size, len(x))), np.empty(shares.size), knots * size
    for index in range(shares.size):
        bound, span, joint = index // (spans * size), index // size % spans, index % size
        share, row = shares[bound, span, joint], rows[count]
        for variable in range(len(x)):
            row[variable] = stretching[bound, span, joint] * (variable == stretch)
        reached = share + row[stretch] * x[stretch]
        for knot in range(max(span - 1, 0), min(span + 1, knots)):
            for other in range(size):
                slope = matrices[0, bound, joint, other] * weights[0, bound, span, knot]
                slope += matrices[1, bound, joint, other] * weights[1, bound, span, knot]
                row[knot * size + other] = slope
                reached += slope * x[knot * size + other]
        if abs(reached) - _AIM > threshold:
            side = math.copysign(1.0, reached)
            for variable in range(len(x)):
                row[variable] *= side
            row[stretch + 1 + _ARM], upper[count], count = -1.0, _AIM - side * share, count + 1
    return rows[:count], upper[:count]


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
    """The slopes take the mass matrix as it is half-way, and leave gravity and speed out."""
    shares, inertia = actuation(actuators, limits, start, braking)
    lags, same, zero = actuators.lags(inertia), np.eye(len(inertia)), np.zeros_like(inertia)
    matrices = np.array([[inertia, zero, same, same, zero], [zero, inertia, lags, lags, same]])
    matrices /= actuators.bounds(limits)[:, :, None]
    inner, spans = np.eye(len(braking.times))[:, 1:-1], np.diff(braking.times)[:, None]
    before, after = inner[:-1], inner[1:]
    weights = np.array([[after, after, before, after, after], [(after - before) / spans] * 5])
    jerk = np.diff(braking.accelerations, axis=0) / spans
    jerk[0] = jerk[-1] = 0.0  # those two spans do not stretch
    stretching = -jerk @ matrices[1].transpose(0, 2, 1)
    return LinearActuation(shares, stretching, matrices * limits.acceleration, weights)
