"""Sensor inputs: how a key is read, and how its age is told."""

from __future__ import annotations

import copy
import math
import re
import reprlib
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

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
    """A topic's newest message. The value is None until there is one.

    It was made at its stamp, or on arrival if the stamp was `_ahead` of that. On a topic of
    markers, `_markers` are all that stand after it.
    """

    _made: float = field(default_factory=monotonic, kw_only=True, repr=False)
    _ahead: float = field(default=0.0, kw_only=True, repr=False)
    _markers: list[Any] | None = field(default=None, kw_only=True, repr=False)
    _topic: Topic = field(kw_only=True, repr=False)


class Fresh(NamedTuple):
    """The values along a key, its own last, with their age and their time-out."""

    values: list[object]
    age: float
    timeout: float
    markers: list[Any] | None = None  # a `Delivery`'s, if the key names all of them


class MissingError(SensorError):
    """The blackboard holds no value for a key."""


def key_parts(key: str) -> list[str]:
    """A key's variable, then its fields. An index is one, as in `buttons[3]` or `buttons.3`."""
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".") if "[" in key else key.split(".")


def _follow(get: Callable[[str], object], key: str) -> tuple[list[object], Reading | None]:
    """The values along a key such as `pose.position.x`, and the `Reading` nearest to its end."""
    name, *fields = key_parts(key)
    values: list[object] = []
    reading: Reading | None = None
    try:
        value = get(name)
    except KeyError:  # the variable's own name may have brackets
        name, *fields = key.split(".")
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
        elif part.isdecimal() and isinstance(value, Sequence | array | np.ndarray):
            if int(part) >= len(value):
                raise SensorError(f"cannot read '{key}': that array has {len(value)} items")
            value = value[int(part)]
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
    if doubt := reading._topic.doubt:
        raise SensorError(f"{reading._topic.name} {doubt}")
    return reading._topic


def _require_fresh(key: str, topic: Topic | None, age: float, ahead: float, timeout: float) -> None:
    subject = f"'{key}'" if topic is None else f"'{key}' from {topic.name}"
    if ahead > timeout:
        clock = "robot time" if topic is None else "this computer's clock"
        raise SensorError(f"{subject} is stamped {ahead:.3g} s ahead of {clock}")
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
            _require_fresh(key, topic, monotonic() - entry._made, entry._ahead, topic.timeout)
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

    def __init__(self, key: str | Ref, timeout: float | None = None) -> None:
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

    def _usual_timeout(self, reading: Reading | None, topic: Topic | None) -> float | None:
        """Return how old this value may get if the hazard has no time-out. None is for ever."""
        return (topic.timeout if topic else None) or DEFAULT_TIMEOUT

    def _read(self, situation: Situation) -> Fresh:
        """Return what the key holds, or raise `SensorError`."""
        try:
            values, reading = _follow(situation.read, self.key)
        except KeyError:
            values, reading = [None], None
        topic = _require_heard(reading, self._listener)
        timeout, age = self.timeout or self._usual_timeout(reading, topic) or math.inf, 0.0
        # A `Reading` of None goes stale too: its sensor may have died since it found nothing.
        if timeout < math.inf and (reading is not None or values[-1] is not None):
            age, ahead = self._age(values, reading, situation.time)
            _require_fresh(self.key, topic, age, ahead, timeout)
        if values[-1] is None:
            raise MissingError(f"'{self.key}' is missing from the blackboard")
        whole = reading is not None and any(
            values[-1] is each for each in (reading.value, getattr(reading, "markers", None))
        )
        return Fresh(values, age, timeout, getattr(reading, "_markers", None) if whole else None)

    def _refuse(self, value: object, expected: str) -> SensorError:
        return SensorError(f"'{self.key}' must be {expected}, not {reprlib.repr(value)}")

    def _age(
        self, values: list[object], reading: Reading | None, now: float
    ) -> tuple[float, float]:
        """Its age, which no stamp makes less than the time since it came, and its stamp's lead."""
        if isinstance(reading, Delivery):
            return monotonic() - reading._made, reading._ahead
        if reading is None:
            return self._unchanged_for(values, now), 0.0
        if reading.time is not None:
            return max(now - reading.time, self._unchanged_for([reading], now)), reading.time - now
        if self._host is not None and self._host.realtime:
            return monotonic() - reading._made, 0.0
        return self._unchanged_for([reading], now), 0.0

    def _unchanged_for(self, values: list[object], now: float) -> float:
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
