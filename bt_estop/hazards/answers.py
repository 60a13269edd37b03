"""Make sense of whatever a hazard answers, and rank alarms."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from bt_estop.errors import InputError
from bt_estop.hazards.protocol import Alarm
from bt_estop.quantities import require_direction, require_number

# Neither active nor clear: nothing may move, and nothing latches. Told by identity.
PENDING = Alarm("no answer yet")


class SensorError(Exception):
    """An input is stale, missing or not a number. The message is the alarm's whole reason."""


class UnheardError(Exception):
    """A sensor has shown no sign of life yet. The message says what is being waited for."""


def is_stop(alarm: Alarm | None) -> TypeGuard[Alarm]:
    """Whether `alarm` asks for a stop rather than a slow-down or a wait."""
    return alarm is not None and alarm is not PENDING and alarm.slow_to is None


def severity(alarm: Alarm | None) -> float:
    """Rank answers: clear, warnings from fast to slow, pending, stop, fault."""
    if alarm is None:
        return 0
    if alarm.slow_to is not None:
        return 2 - alarm.slow_to
    if alarm is PENDING:
        return 3
    return 5 if alarm.fault else 4


def worst(alarms: Iterable[Alarm | None]) -> Alarm | None:
    """The most severe of `alarms`; of equals, the first."""
    return max(filter(None, alarms), key=severity, default=None)


def describe_error(error: BaseException) -> str:
    """An exception's type and message, even if it cannot print itself."""
    try:
        message = str(error)
    except Exception:
        message = ""
    return f"{type(error).__name__}: {message}" if message else type(error).__name__


def failure(name: str, error: BaseException) -> Alarm:
    """The alarm for a hazard that raised `error`."""
    if isinstance(error, UnheardError):
        return PENDING
    if isinstance(error, SensorError):
        return Alarm(str(error), fault=True)
    return Alarm(f"{name} raised {describe_error(error)}", fault=True)


def require_share(name: str, value: object) -> float:
    """Return `value` as a share of full speed in (0, 1], or raise `InputError`."""
    share = require_number(name, value, "positive")
    if share > 1:
        raise InputError(f"{name} is a share of full speed and must be at most 1, not {share:g}")
    return share


def interpret(name: str, answer: object) -> Alarm | None:
    """Turn the answer of the hazard `name` into None or a valid alarm with a unit direction."""
    if answer is None:
        return None
    if answer is PENDING:
        return PENDING
    if isinstance(answer, bool | np.bool_):
        return Alarm(name) if answer else None
    if inspect.iscoroutine(answer):
        answer.close()
        return Alarm(f"{name} returned a coroutine, which nothing awaits", fault=True)
    if not isinstance(answer, Alarm):
        return Alarm(
            f"{name} returned {reprlib.repr(answer)}, not an Alarm, None, True or False", fault=True
        )
    alarm = Alarm(str(answer.reason) or name, fault=bool(answer.fault))
    try:
        if answer.direction is not None:
            x, y, z = require_direction("direction", answer.direction).tolist()
            alarm = replace(alarm, direction=(x, y, z))
        if answer.slow_to is not None and not alarm.fault:
            alarm = replace(alarm, slow_to=require_share("slow_to", answer.slow_to))
    except InputError as error:
        return Alarm(f"{alarm.reason} ({name} gave an invalid alarm: {error})", fault=True)
    return alarm
