"""What the built-in hazards share: they are quick, never raise, and keep state per monitor."""

from __future__ import annotations

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from bt_estop.errors import InputError
from bt_estop.hazards.answers import PENDING, UnheardError, failure, interpret
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.topics import Listener

DEFAULT_TIMEOUT = 0.5  # s

# Takes an answer that became known between ticks. Even "clear" matters, under `not`.
Notify = Callable[[Alarm | None], None]
QuickT = TypeVar("QuickT", bound="Quick")


class Host(Protocol):
    """What a monitor offers to the hazards that it runs."""

    realtime: bool
    waiting_for: str

    def adopt(self, hazard: Hazard, notify: Notify) -> Quick:
        """Return a stand-in for `hazard` that never blocks, and tells `notify` between ticks."""

    def from_signal(self, notify: Notify) -> Notify:
        """Return a form of `notify` that a signal handler may call."""


class Quick(ABC):
    """A hazard that answers in microseconds, so the tree's own thread evaluates it.

    A monitor works on a copy (`_bind`), so that decorators which share a hazard do not share its
    timers.
    """

    _host: Host | None = None
    _listener: Listener | None = None  # set by those that read the blackboard, on the wall clock

    def check(self, situation: Situation) -> Alarm | None:
        """Return an alarm while the hazard is active or cannot tell, and None otherwise.

        While it waits for its sensor, the alarm says "no answer yet". A hazard of your own that
        returns this alarm makes the arm wait too, without latching.
        """
        return self._poll(situation)

    def restart(self) -> None:  # noqa: B027
        """Forget timers and old answers. `EmergencyStop` calls this each time it is entered."""

    def reset(self) -> None:  # noqa: B027
        """Release an alarm that is being held. `EmergencyStop` calls this when it is reset."""

    @abstractmethod
    def _evaluate(self, situation: Situation) -> Alarm | None:
        """Answer, which may be `PENDING`, or raise."""

    def _poll(self, situation: Situation) -> Alarm | None:
        awaited = "the hazards to answer"
        if self._listener is not None:
            self._listener.attend(situation)
        try:
            alarm = self._evaluate(situation)
        except UnheardError as error:
            alarm, awaited = PENDING, str(error)
        except Exception as error:
            alarm = failure(name_of(self), error)
        if alarm is PENDING and self._host is not None:
            self._host.waiting_for = self._host.waiting_for or awaited
        return alarm and self._signed(alarm)

    def _causes(self, answer: Alarm | None) -> list[Alarm]:
        """Return every alarm behind `answer`, which is what this hazard's last poll returned."""
        return [] if answer is None or answer is PENDING else [answer]

    def _signed(self, alarm: Alarm | None) -> Alarm | None:
        """`alarm` as this hazard's own, unless it only passes on that of one of its parts."""
        if alarm is None or alarm is PENDING or alarm.source is not None:
            return alarm
        return replace(alarm, source=id(self))

    def _bind(self: QuickT, host: Host, notify: Notify) -> QuickT:
        bound = copy.copy(self)
        bound._host = host
        bound._attach(host, lambda alarm: notify(bound._signed(alarm)))
        return bound

    def _attach(self, host: Host, notify: Notify) -> None:  # noqa: B027
        """Give a fresh copy its own mutable state."""

    def _detach(self) -> None:  # noqa: B027
        """Undo `_attach`, without blocking."""


def is_quick(hazard: object) -> bool:
    """Whether `hazard` runs only built-in code, which a subclass with its own `check` does not."""
    return isinstance(hazard, Quick) and type(hazard).check is Quick.check


def name_of(hazard: object) -> str:
    """What messages call `hazard`: its `name` if it has one, or else its class."""
    name = getattr(hazard, "name", None)
    return name if isinstance(name, str) and name else type(hazard).__name__


def ask(hazard: Hazard, situation: Situation) -> Alarm | None:
    """Evaluate any hazard on this thread. One that raises or talks nonsense has fired."""
    if isinstance(hazard, Quick) and is_quick(hazard):
        return hazard._poll(situation)
    try:
        return interpret(name_of(hazard), hazard.check(situation))
    except Exception as error:
        return failure(name_of(hazard), error)


def causes(stand_ins: Sequence[Any], answers: Sequence[Alarm | None]) -> list[Alarm]:
    """Return every alarm behind the `answers` that a monitor's stand-ins have just given."""
    answered = zip(stand_ins, answers, strict=True)
    return [alarm for hazard, answer in answered if answer for alarm in hazard._causes(answer)]


def call_hook(hazard: object, hook: str, /, **arguments: object) -> None:
    """Call one of a hazard's optional methods, if it has it."""
    method = getattr(hazard, hook, None)
    if callable(method) and inspect.iscoroutine(result := method(**arguments)):
        result.close()
        raise InputError(f"{hook} of {name_of(hazard)} returned a coroutine, which nothing awaits")


def require_text(name: str, value: object) -> str:
    """Return `value` if it is text that is not blank, or raise `InputError`."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}")
    return value
