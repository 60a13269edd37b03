"""Joint motion given by accelerations at knots, with straight lines between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.compiled import brief
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState

RAMP = 0.005  # s between knots, at the least
JERK_AIM = 0.8  # of its limit. A Franka's full acceleration can reverse within a `RAMP` at that.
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
        corridor: What a tame stop keeps to.
    """

    joints: Array
    liquid: CornerState
    corridor: Corridor

    @classmethod
    def at_rest(cls, chain: Chain, joints: Array, liquid: CornerState) -> Start:
        """An arm that stands at `joints`."""
        rows = np.tile(joints, (3, 1))
        return cls(rows, liquid, Corridor.of(chain, rows))

    @cached_property
    def velocity(self) -> Array:
        """Joint velocity now."""
        return (self.joints[2] - self.joints[0]) / (2 * TICK)

    @cached_property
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

    def signals(self, start: Start, times: Array) -> Array:
        """Joint positions at rising `times`, shape (joints, len(times))."""
        return integrate(self.times, self.accelerations, start.joints[1], start.velocity, times)

    def stretched(self, change: float) -> Braking:
        """With all but its first and last spans longer by the share `change`."""
        times = self.times.copy()
        times[2:-1] += change * (times[2:-1] - times[1])
        times[-1] += times[-2] - self.times[-2]
        return Braking(times, self.accelerations)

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
        accelerations = self.accelerations.copy()
        accelerations[0] = start.acceleration
        _fit(self.times, accelerations, start.velocity, low, high)
        return Braking(self.times, accelerations)


def gentle_braking(start: Start, duration: float, knots: int) -> Braking:
    """Braking shaped like sin², which hardly rings the liquid and so linearises well."""
    times = _knot_times(duration, knots)
    bump = np.append(np.sin(np.pi * times[:-1] / duration) ** 2, 0.0)
    return Braking(times, np.outer(-2 * bump / duration, start.velocity))


def _knot_times(duration: float, knots: int) -> Array:
    return np.concatenate([[0.0], np.linspace(RAMP, duration - RAMP, knots), [duration]])


@brief
def _fit(times: Array, accelerations: Array, velocity: Array, low: Array, high: Array) -> None:
    """Clip the inner knots, and share what velocity is left among them by the room of each."""
    room = np.empty(len(times))
    for joint in range(len(velocity)):
        left, share = velocity[joint] + times[1] / 2 * accelerations[0, joint], 0.0
        for knot in range(1, len(times) - 1):
            inside = min(
                max(accelerations[knot, joint], low[knot - 1, joint]), high[knot - 1, joint]
            )
            accelerations[knot, joint] = inside
            left += (times[knot + 1] - times[knot - 1]) / 2 * inside
        for knot in range(1, len(times) - 1):
            bound = low[knot - 1, joint] if left > 0 else high[knot - 1, joint]
            room[knot] = abs(bound - accelerations[knot, joint]) + 1e-9
            share += (times[knot + 1] - times[knot - 1]) / 2 * room[knot]
        for knot in range(1, len(times) - 1):
            accelerations[knot, joint] -= room[knot] * left / share


@brief
def integrate(
    knots: Array, accelerations: Array, position: Array, velocity: Array, times: Array
) -> Array:
    """Positions. Before the first knot its acceleration holds; after the last, its position."""
    out = np.empty((len(position), len(times)))
    for joint in range(len(position)):
        place, speed, row = position[joint], velocity[joint], 0
        for knot in range(len(knots) - 1):
            span, first = knots[knot + 1] - knots[knot], accelerations[knot, joint]
            sixth = (accelerations[knot + 1, joint] - first) / span / 6  # of the jerk
            while row < len(times) and times[row] < knots[knot + 1]:
                since = times[row] - knots[knot]
                out[joint, row] = place + since * (
                    speed + since * (first / 2 + max(since, 0.0) * sixth)
                )
                row += 1
            place += span * (speed + span * (first / 2 + span * sixth))
            speed += span * (first + accelerations[knot + 1, joint]) / 2
        for later in range(row, len(times)):
            out[joint, later] = place
    return out
