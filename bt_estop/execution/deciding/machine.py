"""Runs pure transitions, one at a time."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

State = TypeVar("State")
Command = tuple[Any, ...]  # what to do, and its arguments


class Machine(Generic[State]):
    """Holds a state, which any thread may read. Only `feed` replaces it."""

    def __init__(
        self, state: State, lock: threading.RLock, handlers: Mapping[Any, Callable[..., object]]
    ) -> None:
        self.state, self._lock, self._handlers = state, lock, handlers
        self._inbox: deque[tuple[Any, ...]] = deque()
        self._busy = False

    def feed(self, transition: Callable[..., tuple[State, list[Command]]], *data: object) -> None:
        """Step to `transition(state, *data)`, and carry its commands out.

        A signal handler may call this on top of a step, which would then overwrite the handler's.
        So such a call waits in line, and is made before the outer one returns.
        """
        with self._lock:
            self._inbox.append((transition, *data))
            while self._inbox and not self._busy:
                try:
                    self._busy = True
                    self.step(*self._inbox.popleft())
                finally:
                    self._busy = False

    def step(self, transition: Callable[..., tuple[State, list[Command]]], *data: object) -> None:
        """As `feed`, but ahead of the line: for a handler to report how its command went."""
        self.state, commands = transition(self.state, *data)
        for command in commands:
            self._handlers[command[0]](*command[1:])
