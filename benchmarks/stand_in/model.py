"""What Jazzy's joint trajectory controller does with a message, with no ROS. Times are in ns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_NOT_ZERO = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Message:
    """A JointTrajectory. Each of `states` is a point's positions, then any derivatives."""

    stamp: int
    names: list[str]
    times: list[int]
    states: list[list[Sequence[float]]]
    efforts: bool = False


def objection(message: Message, joints: list[str], now: int) -> str | None:
    """Why the controller would reject it."""
    if sorted(message.names) != sorted(joints):
        return "the trajectory's joints are not the controller's"
    if any(len(order) != len(joints) for state in message.states for order in state):
        return "a point does not have a value for each joint"
    if message.efforts:
        return "a position controller takes no efforts"
    if not message.times:
        return "the trajectory is empty"
    if len(last := message.states[-1]) > 1 and np.abs(last[1]).max() > _NOT_ZERO:
        return "the last point's velocity is not zero"
    if message.stamp and message.stamp + message.times[-1] < now:
        return "the trajectory ends in the past"
    return "the points' times do not rise" if (np.diff(message.times) <= 0).any() else None


def between(first: np.ndarray, last: np.ndarray, span: float, time: float) -> np.ndarray:
    """Hermite's polynomial of the highest degree that both states have the derivatives for."""
    s, orders = time / span, min(len(first), len(last))
    if orders == 1:
        weights = [(1 - s, s)]
    elif orders == 2:
        weights = [(1 - 3 * s**2 + 2 * s**3, 3 * s**2 - 2 * s**3), (s * (1 - s) ** 2, s**3 - s**2)]
    else:
        rise = s**3 * (10 - 15 * s + 6 * s**2)
        weights = [
            (1 - rise, rise),
            (s * (1 - s) ** 3 * (1 + 3 * s), s**3 * (s - 1) * (4 - 3 * s)),
            (s**2 * (1 - s) ** 3 / 2, s**3 * (1 - s) ** 2 / 2),
        ]
    return sum(span**n * (a * first[n] + b * last[n]) for n, (a, b) in enumerate(weights))


class Controller:
    """Commands positions. Its time restarts from the clock's with each message.

    Attributes:
        scaling: The share of each period by which that time goes on.
    """

    def __init__(self, joints: list[str], positions: np.ndarray, period: int) -> None:
        self.joints, self.command, self.scaling = joints, positions, 1.0
        self._period, self._time = period, 0
        self._next: Message | None = None
        self._times: np.ndarray | None = None

    def take(self, message: Message) -> None:
        """Play it from the next cycle on."""
        self._next = message

    def drop(self) -> None:
        """Hold the last command."""
        self._next = self._times = None

    def cycle(self, now: int, period: int, state: np.ndarray) -> np.ndarray:
        """The command. `state` is the measured positions and velocities."""
        self._time += round(period * self.scaling)
        if (message := self._next) is not None:
            self._next, self._time = None, now
            order = [message.names.index(name) for name in self.joints]
            self._times = np.array([now, *((message.stamp or now) + it for it in message.times)])
            before = np.vstack([state, np.zeros(len(order))])
            self._states = [before, *(np.array(each)[:, order] for each in message.states)]
        self.command = self._sample(self._time + self._period)
        return self.command

    def reference(self) -> np.ndarray:
        """Return the positions and velocities at the last cycle's own time, as its state has."""
        here, later = self._sample(self._time), self._sample(self._time + 1000)
        return np.array([here, (later - here) * 1e6])

    def _sample(self, wanted: int) -> np.ndarray:
        if (times := self._times) is None:
            return self.command
        after = 1 + int(np.searchsorted(times[1:], wanted, "right"))
        if after == len(times):
            return self._states[-1][0]
        span, since = times[after] - times[after - 1], wanted - times[after - 1]
        return between(*self._states[after - 1 : after + 1], span / 1e9, since / 1e9)
