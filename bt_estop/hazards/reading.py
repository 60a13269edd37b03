"""Sensor inputs, and how their age is told."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from bt_estop.hazards.answers import SensorError
from bt_estop.hazards.base import DEFAULT_TIMEOUT, Quick, require_text
from bt_estop.hazards.protocol import Situation
from bt_estop.quantities import Ref, require_number

# Robot time is a multiple of a millisecond, so sums of it miss a threshold by rounding alone.
TIME_TOLERANCE = 1e-9  # s


@dataclass(frozen=True, eq=False)
class Reading:
    """A sensor's value with its time, for the blackboard: `blackboard.person = Reading(xyz)`.

    Attributes:
        value: What was measured.
        time: When, in robot time. Leave it out to mean now.
    """

    value: object
    time: float | None = None
    _made: float = field(default_factory=monotonic, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.time is not None:
            require_number("a reading's time", self.time)


class MissingError(SensorError):
    """The blackboard holds no value for a key."""


def require_key(key: object) -> str:
    """Return the blackboard key that `key` is or refers to, or raise `InputError`."""
    return require_text("key", key.key if isinstance(key, Ref) else key)


def require_fresh_state(situation: Situation, timeout: float, *values: float) -> None:
    """Raise `SensorError` if the robot's state is stale or any of `values` is not finite."""
    if not situation.state_age <= timeout + TIME_TOLERANCE:
        raise SensorError(
            f"the robot's state is stale: {situation.state_age:.3g} s old, time-out {timeout:g} s"
        )
    if not all(map(math.isfinite, values)):
        raise SensorError("the robot's state holds a value that is not a finite number")


class BlackboardHazard(Quick):
    """A hazard that watches one blackboard key, and fires when its value is missing or stale."""

    def __init__(self, key: str | Ref, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        self.key = require_key(key)
        self.timeout = None if timeout is None else require_number("timeout", timeout, "positive")
        # These outlast `restart`: a value that nobody renewed during a pause has aged through it.
        self._seen: object = None
        self._contents: object = None
        self._seen_at = 0.0

    def _read(self, situation: Situation) -> tuple[object, float]:
        """Return the value and its age in seconds, or raise `SensorError`."""
        try:
            entry = situation.read(self.key)
        except KeyError:
            entry = None
        value = entry.value if isinstance(entry, Reading) else entry
        if value is None:
            raise MissingError(f"'{self.key}' is missing from the blackboard")
        if self.timeout is None:
            return value, 0.0
        age = self._age(entry, situation.time)
        if age < -self.timeout:
            raise SensorError(f"'{self.key}' is stamped {-age:.3g} s ahead of robot time")
        if not age <= self.timeout + TIME_TOLERANCE:
            raise SensorError(
                f"'{self.key}' is stale: {age:.3g} s old, time-out {self.timeout:g} s"
            )
        return value, max(age, 0.0)

    def _refuse(self, value: object, expected: str) -> SensorError:
        return SensorError(f"'{self.key}' must be {expected}, not {reprlib.repr(value)}")

    def _age(self, entry: object, now: float) -> float:
        if isinstance(entry, Reading):
            if entry.time is not None:
                return now - entry.time
            if self._host is not None and self._host.realtime:
                return monotonic() - entry._made
        contents = _contents(entry)
        if entry is not self._seen or contents != self._contents or now < self._seen_at:
            self._seen, self._contents, self._seen_at = entry, contents, now
        return now - self._seen_at


def _contents(value: object) -> object:
    """A snapshot that differs once an array or list has been changed in place."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    return value if isinstance(value, int | float | str | np.number) else None
