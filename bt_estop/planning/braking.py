"""Joint motion given by accelerations at knots, with straight lines between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.carrier import Carrier
from bt_estop.compiled import compiled
from bt_estop.planning.lane import Lane
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState

# Both arms' jerk limits allow full acceleration to reverse in 4 ms, so knots this far apart keep
# jerk under 80 % of its limit with no constraint of its own.
RAMP = 0.005
SHORTEST_GUESS = 0.12  # s
_GROWTH, _GROWING = 0.8, 0.45  # of the last lengthening, for stops shorter than so many seconds
_MOST_GROWTH = 0.03  # s
_JUMP = 1.25  # times as long as its guess is a stop of another kind


@dataclass(frozen=True, eq=False)
class Start:
    """The moment from which a stop is planned.

    Attributes:
        joints: Positions a tick before, now, and a tick later had nothing changed, shape (3, n).
        liquid: The liquid's state now.
        lane: What a tame stop keeps to.
    """

    joints: Array
    liquid: CornerState
    lane: Lane

    @classmethod
    def at_rest(cls, carrier: Carrier, joints: Array, liquid: CornerState) -> Start:
        """An arm that stands at `joints`."""
        rows = np.tile(joints, (3, 1))
        return cls(rows, liquid, Lane.of(carrier, rows))

    @property
    def velocity(self) -> Array:
        """Joint velocity now."""
        return (self.joints[2] - self.joints[0]) / (2 * TICK)

    @property
    def acceleration(self) -> Array:
        """Joint acceleration now."""
        return (self.joints[2] - 2 * self.joints[1] + self.joints[0]) / TICK**2


@dataclass(frozen=True, eq=False)
class Braking:
    """Accelerations of shape (knots, joints) at `times` from 0. The last row is zero."""

    times: Array
    accelerations: Array

    @cached_property
    def duration(self) -> float:
        """Seconds until rest."""
        return float(self.times[-1])

    def positions(self, start: Start, times: Array) -> Array:
        """Joint positions at rising `times`, shape (len(times), joints)."""
        out = np.empty((len(times), self.accelerations.shape[1]))
        integrate(self.times, self.accelerations, start.joints[1], start.velocity, times, out)
        return out

    def ticks(self, start: Start, held: int = 0) -> Array:
        """Joint positions from the tick before `start` to the second at rest, and `held` more."""
        last = math.ceil(self.duration / TICK) + 1 + held
        return self.positions(start, np.arange(-1, last + 1) * TICK)

    def stretched(self, change: float) -> Braking:
        """With all but its first and last spans longer by the share `change`."""
        spans = np.diff(self.times)
        spans[1:-1] *= 1.0 + change
        return Braking(np.append(0.0, np.cumsum(spans)), self.accelerations)

    def weights(self) -> Array:
        """How much velocity each knot's acceleration adds, in seconds, shape (knots,)."""
        halves = np.diff(self.times) / 2
        return np.append(halves, 0.0) + np.append(0.0, halves)

    def after(self, elapsed: float) -> Braking | None:
        """What remains after `elapsed` seconds, or None if too little does to be re-planned."""
        first = int(np.searchsorted(self.times, elapsed + TICK / 2))
        if len(self.times) - first < 4:
            return None
        times = np.append(0.0, self.times[first:] - elapsed)
        return Braking(times, self.accelerations[first - 1 :].copy())

    def thinned(self, knots: int) -> Braking:
        """With at most so many inner knots, as a guess for a search that has no more."""
        if len(self.times) <= knots + 2:
            return self
        times = _knot_times(self.duration, knots)
        rows = [np.interp(times, self.times, column) for column in self.accelerations.T]
        return Braking(times, np.column_stack(rows))

    def toward(self, other: Braking, share: float) -> Braking:
        """The braking `share` of the way to `other`, which has as many knots."""
        return Braking(
            self.times + share * (other.times - self.times),
            self.accelerations + share * (other.accelerations - self.accelerations),
        )

    def next_guess(self, found: Braking) -> Braking:
        """Having led to `found`, the guess for a stop from a little further along the path.

        Half a step's extrapolation saves the next solve a round, and a whole one is unstable. As
        a transport gathers speed its stops grow fast, and a step shortens one more easily than it
        lengthens it, so the guess errs on the long side. A jump is no trend.
        """
        if found.duration > _JUMP * max(self.duration, SHORTEST_GUESS):
            return found
        growth = min(_GROWTH * (found.duration - self.duration), _MOST_GROWTH)
        longer = max(growth * (found.duration < _GROWING), SHORTEST_GUESS - found.duration, 0.0)
        guess = Braking(found.times, self.toward(found, 1.5).accelerations)
        return guess.stretched(longer / (found.times[-2] - found.times[1]))

    def fitted(self, start: Start, low: Array, high: Array) -> Braking:
        """The nearest braking that begins as `start` does and ends exactly at rest.

        `low` and `high` bound the inner knots, and hold unless they leave too little to stop with.
        """
        accelerations, weights = self.accelerations.copy(), self.weights()
        accelerations[0] = start.acceleration
        inner = accelerations[1:-1]
        inner[:] = np.clip(inner, low, high)
        leftover = start.velocity + weights @ accelerations
        room = np.where(leftover > 0, inner - low, high - inner) + 1e-9
        inner -= room * leftover / (weights[1:-1] @ room)
        return Braking(self.times, accelerations)


def gentle_braking(start: Start, duration: float, knots: int) -> Braking:
    """Braking shaped like sin², which hardly rings the liquid and so linearises well."""
    times = _knot_times(duration, knots)
    bump = np.append(np.sin(np.pi * times[:-1] / duration) ** 2, 0.0)
    return Braking(times, np.outer(-2 * bump / duration, start.velocity))


def _knot_times(duration: float, knots: int) -> Array:
    return np.concatenate([[0.0], np.linspace(RAMP, duration - RAMP, knots), [duration]])


@compiled
def integrate(
    knots: Array, accelerations: Array, position: Array, velocity: Array, times: Array, out: Array
) -> None:
    """Fill `out` with positions. Before the first knot its acceleration holds; after the last,
    its position."""
    for joint in range(len(position)):
        place, speed, knot = position[joint], velocity[joint], 0
        for row in range(len(times)):
            while knot + 1 < len(knots) and times[row] >= knots[knot + 1]:
                span = knots[knot + 1] - knots[knot]
                first, second = accelerations[knot, joint], accelerations[knot + 1, joint]
                place += span * (speed + span * (2 * first + second) / 6)
                speed += span * (first + second) / 2
                knot += 1
            out[row, joint] = place
            if knot + 1 < len(knots):
                since, first = times[row] - knots[knot], accelerations[knot, joint]
                jerk = (accelerations[knot + 1, joint] - first) / (knots[knot + 1] - knots[knot])
                out[row, joint] += since * (
                    speed + since * (first / 2 + max(since, 0.0) * jerk / 6)
                )
