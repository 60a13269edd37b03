"""Any Python callable as a hazard."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import partial

from bt_estop.errors import InputError
from bt_estop.hazards.base import DEFAULT_TIMEOUT, name_of, require_text
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.quantities import Duration, require_number


class Predicate:
    """Fires while a Python callable returns True or an alarm.

    Args:
        function: Takes the situation, or nothing.
        timeout: Fire if a call takes longer than this.
        name: What alarms call it; by default the function's name.
    """

    def __init__(
        self,
        function: Callable[..., Alarm | bool | None],
        timeout: Duration = DEFAULT_TIMEOUT,
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, not {function!r}")
        self.function = function
        self.check_timeout = require_number("timeout", timeout, "positive")
        if name is None:
            named = function.func if isinstance(function, partial) else function
            name = getattr(named, "__name__", type(named).__name__)
        self.name = require_text("name", name)
        require_synchronous(self.name, function)
        self._takes_situation = _takes_situation(self.name, function)

    def check(self, situation: Situation) -> Alarm | bool | None:
        """Call the function."""
        return self.function(situation) if self._takes_situation else self.function()


def _takes_situation(name: str, function: Callable[..., object]) -> bool:
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some callables written in C, such as `Lock.locked`, have none.
        return False
    # No argument is tried first, so that `lambda pin=pin: ...` keeps its default.
    for arguments in ((), (None,)):
        try:
            signature.bind(*arguments)
        except TypeError:
            continue
        return bool(arguments)
    raise InputError(f"{name} must take the situation or nothing, not {signature}")


def require_synchronous(name: str, function: object) -> None:
    """Raise `InputError` if `function` is async, so that calling it would not run its body."""
    while isinstance(function, partial):
        function = function.func
    for called in (function, type(function).__call__):
        if inspect.iscoroutinefunction(called) or inspect.isasyncgenfunction(called):
            raise InputError(
                f"{name} is async, and nothing awaits a hazard: make it a plain function, or have "
                "your event loop publish a Reading for a Flag to watch"
            )


def require_hazard(name: str, value: object) -> Hazard:
    """Return `value` as a hazard, wrapping a bare callable, or raise `InputError`."""
    if isinstance(value, type):
        raise InputError(f"{name} must be an instance, not the class {value.__name__}: call it")
    if isinstance(value, Hazard) and callable(value.check):
        for method in ("check", "setup", "restart", "reset", "shutdown"):
            require_synchronous(f"{method} of {name_of(value)}", getattr(value, method, None))
        return value
    if callable(value):
        return Predicate(value)
    hint = "; wrap a py_trees behaviour in Condition" if hasattr(value, "tick_once") else ""
    raise InputError(f"{name} must be callable or have check(situation), not {value!r}{hint}")


def require_hazards(values: object) -> tuple[Hazard, ...]:
    """Return `values` as a tuple of hazards, or raise `InputError`."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"hazards must be a list of hazards, not {values!r}")
    return tuple(require_hazard(f"hazards[{index}]", value) for index, value in enumerate(values))
