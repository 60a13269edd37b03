"""Sensor inputs: how a key is read, and how its age is told."""

from __future__ import annotations

import copy
import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np

from bt_estop.hazards.answers import PENDING, SensorError, UnheardError, failure
from bt_estop.hazards.base import DEFAULT_TIMEOUT, Host, Notify, Quick, name_of, require_text
from bt_estop.hazards.protocol import Situation
from bt_estop.hazards.topics import Listener, Topic
from bt_estop.quantities import Ref, require_number

# Robot time is a multiple of a millisecond, so sums of it miss a threshold by rounding alone.
TIME_TOLERANCE = 1e-9  # s


@dataclass(frozen=True, eq=False)
class Reading:
    """A sensor's value with its time, for the blackboard: `blackboard.person = Reading(xyz)`.

    It has its value's fields too, so that py_trees' own nodes can read `person.x`.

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

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "value":
            raise AttributeError(name)
        return getattr(self.value, name)


@dataclass(frozen=True, eq=False)
class Delivery(Reading):
    """A topic's newest message, made at its stamp. The value is None until there is one."""

    _made: float = field(default_factory=monotonic, kw_only=True, repr=False)
    _topic: Topic = field(kw_only=True, repr=False)


class MissingError(SensorError):
    """The blackboard holds no value for a key."""


def _follow(get: Callable[[str], object], key: str) -> tuple[list[object], Reading | None]:
    """The values along a key such as `pose.position.x`, and the `Reading` nearest to its end."""
    name, *fields = key.split(".")
    values: list[object] = []
    reading: Reading | None = None
    value = get(name)
    for part in (*fields, None):
        holder = value
        if isinstance(value, Reading):
            reading = value
            value = reading.value
        values.append(value)
        if part is None or values[0] is None:
            break
        if isinstance(value, Mapping) and part in value:
            value = value[part]
        elif hasattr(value, part) or hasattr(holder, part):  # `key.time` is the Reading's own
            value = getattr(value if hasattr(value, part) else holder, part)
        else:
            raise SensorError(f"cannot read '{key}': {type(value).__name__} has no field '{part}'")
    return values, reading


def _require_heard(reading: Reading | None, listener: Listener | None) -> Topic | None:
    """The topic that `reading` came from, if any, which `listener` then listens to."""
    if not isinstance(reading, Delivery):
        return None
    if listener is not None:
        listener.join(reading._topic)
    if reading.value is None:
        raise UnheardError(f"a first message on {reading._topic.name}")
    return reading._topic


def _require_fresh(key: str, topic: Topic | None, age: float, timeout: float) -> None:
    subject = f"'{key}'" if topic is None else f"'{key}' from {topic.name}"
    if age < -timeout:
        clock = "robot time" if topic is None else "this computer's clock"
        raise SensorError(f"{subject} is stamped {-age:.3g} s ahead of {clock}")
    if not age <= timeout + TIME_TOLERANCE:
        raise SensorError(f"{subject} is stale: {age:.3g} s old, time-out {timeout:g} s")


def read_value(get: Callable[[str], object], key: str) -> object:
    """The plain value that `key` names, given a function that reads the blackboard.

    Raises:
        KeyError: If the blackboard has no such entry, or its topic has not been heard.
        SensorError: If it has, but the message there lacks the field.
    """
    values, reading = _follow(get, key)
    if isinstance(reading, Delivery) and reading.value is None:
        raise KeyError(key)
    return values[-1]


def read_entry(get: Callable[[str], object], key: str) -> object:
    """`read_value`, but what came in a `Reading` stays in one of the same age."""
    values, reading = _follow(get, key)
    if reading is None:
        return values[-1]
    if reading.value is not values[-1]:
        reading = copy.copy(reading)
        object.__setattr__(reading, "value", values[-1])
    return reading


def read_heard(get: Callable[[str], object], listener: Listener | None, key: str) -> object:
    """`read_entry` for a user's hazard, which waits for a topic and is a fault on a silent one."""
    entry = read_entry(get, key)
    if isinstance(entry, Delivery):
        topic = _require_heard(entry, listener)
        if topic is not None and topic.timeout is not None:
            _require_fresh(key, topic, monotonic() - entry._made, topic.timeout)
    return entry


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
        self._seen: list[object] = []
        self._contents: object = None
        self._seen_at = 0.0

    def _attach(self, host: Host, notify: Notify) -> None:
        def react(situation: Situation) -> None:
            try:
                alarm = self._evaluate(situation)
            except Exception as error:
                alarm = failure(name_of(self), error)
            if alarm is not PENDING:
                notify(alarm)

        self._listener = Listener(react) if host.realtime else None

    def _read(self, situation: Situation) -> tuple[list[object], float]:
        """Return the values along the key, its own last, and their age, or raise `SensorError`."""
        try:
            values, reading = _follow(situation.read, self.key)
        except KeyError:
            values, reading = [None], None
        topic = _require_heard(reading, self._listener)
        if values[-1] is None:
            raise MissingError(f"'{self.key}' is missing from the blackboard")
        timeout = self.timeout or (topic.timeout if topic else None)
        if timeout is None:
            return values, 0.0
        age = self._age(values, reading, situation.time)
        _require_fresh(self.key, topic, age, timeout)
        return values, max(age, 0.0)

    def _refuse(self, value: object, expected: str) -> SensorError:
        return SensorError(f"'{self.key}' must be {expected}, not {reprlib.repr(value)}")

    def _age(self, values: list[object], reading: Reading | None, now: float) -> float:
        if reading is not None:
            if reading.time is not None:
                return now - reading.time
            if isinstance(reading, Delivery) or (self._host is not None and self._host.realtime):
                return monotonic() - reading._made
            values = [reading]
        contents = _contents(values[-1])
        renewed = list(map(id, values)) != list(map(id, self._seen)) or contents != self._contents
        if renewed or now < self._seen_at:
            self._seen, self._contents, self._seen_at = values, contents, now
        return now - self._seen_at


def _contents(value: object) -> object:
    """A snapshot that differs once an array or list has been changed in place."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    return value if isinstance(value, int | float | str | np.number) else None
