"""What bt-estop changes for the whole process. Each change is undone, also in a forked child."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

# Python's default lets a busy thread keep the interpreter for 5 ms each time the solver lets go.
_SWITCH_INTERVAL = 2e-4  # s
_IMMORTALS = 1000  # more frozen objects than Python has by itself
_SIGNALS = {getattr(signal, name, signal.SIGINT) for name in ("SIGINT", "SIGTERM", "SIGHUP")}

_lock = threading.RLock()
_users: set[object] = set()
_tuning = contextlib.ExitStack()
_handlers: list[contextlib.ExitStack] = []
_forking = threading.local()
_exiting = threading.Event()


def tune(user: object, wanted: bool) -> None:
    """Keep the solver from being held up, and signals from cutting a motion off.

    Both last for as long as any `user` wants them.
    """
    with _lock:
        if wanted and not _users:
            _tuning.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
            if gc.get_freeze_count() < _IMMORTALS:  # otherwise the program has frozen its own
                _tuning.callback(gc.unfreeze)
            gc.freeze()  # a full collection of the libraries' objects stops Python for 0.15 s
            _exiting.clear()
            _replace_handlers(signal.SIG_DFL, _exit)
            _tuning.callback(_replace_handlers, _exit, signal.SIG_DFL)
        (_users.add if wanted else _users.discard)(user)
        if not _users:
            _tuning.close()


def _exit(number: int, frame: object) -> None:
    """Turn a signal that would kill Python outright into `SystemExit`, which closes the robot."""
    if not _users:  # the last robot was closed where its handler could not be taken back
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    elif not _exiting.is_set():  # a second signal must not cut the stop short
        _exiting.set()
        sys.exit(128 + number)


def _replace_handlers(old: object, new: Any) -> None:
    """Give `new` each signal that `old` handles. Only the main thread can."""
    for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
        if signal.getsignal(number) is old:
            signal.signal(number, new)


@contextlib.contextmanager
def handling_signals(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Let `handler` take SIGINT, SIGTERM and SIGHUP. Only the main thread can."""
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            _handlers.append(undo)
            undo.callback(_handlers.remove, undo)
            for number in _SIGNALS:
                previous = signal.signal(number, handler)
                undo.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


def _before_fork() -> None:
    """A signal that reached the child before its handlers are put back would be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)


def _in_parent() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    global _lock
    _lock = threading.RLock()
    _users.clear()
    for changes in (*reversed(_handlers), _tuning):
        changes.close()
    _in_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_in_parent, after_in_child=_in_child)
