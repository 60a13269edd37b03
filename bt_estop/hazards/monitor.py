"""Evaluates a decorator's hazards without ever raising or, on the wall clock, blocking."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic

from bt_estop.hazards.answers import PENDING, is_stop, worst
from bt_estop.hazards.background import VIRTUAL_PATIENCE, Background
from bt_estop.hazards.base import Notify, Quick, causes, is_quick
from bt_estop.hazards.function import require_hazards
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.relay import Relay

RELAY_PATIENCE = 0.02  # s
CLOSE_PATIENCE = 1.0  # s, for all threads together
_FIRST_CHECK = "the hazards to be checked"

logger = logging.getLogger(__name__)


class _Host:
    """Owns the stand-ins and threads of an open monitor."""

    def __init__(self, realtime: bool, setup_arguments: dict[str, object]) -> None:
        self.realtime = realtime
        self.waiting_for = ""
        self._setup_arguments = setup_arguments
        self._adopted: list[Quick] = []
        self._threads: list[threading.Thread] = []
        self._relay: Relay | None = None

    def adopt(self, hazard: Hazard, notify: Notify) -> Quick:
        stand_in: Quick
        if isinstance(hazard, Quick) and is_quick(hazard):
            stand_in = hazard._bind(self, notify)
        else:
            stand_in = Background(hazard, self, notify)
            stand_in.start(self._setup_arguments)
            self._threads.append(stand_in.thread)
        self._adopted.append(stand_in)
        return stand_in

    def from_signal(self, notify: Notify) -> Notify:
        if self._relay is None:
            self._relay = Relay(RELAY_PATIENCE if self.realtime else VIRTUAL_PATIENCE)
            self._threads.append(self._relay.thread)
        return partial(self._relay.send, notify)

    def ignore_messages(self) -> None:
        for stand_in in self._adopted:
            if stand_in._listener is not None:
                stand_in._listener.attend(None)

    def close(self) -> None:
        for stand_in in self._adopted:
            stand_in._detach()
            if stand_in._listener is not None:
                stand_in._listener.close()
        if self._relay is not None:
            self._relay.close()
        deadline = monotonic() + CLOSE_PATIENCE
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join(max(deadline - monotonic(), 0))
                if thread.is_alive():
                    logger.warning("%r is stuck, and is left to end by itself", thread.name)


class HazardMonitor:
    """Watches hazards for one decorator. Call its methods from the tree's thread.

    Args:
        hazards: What to watch. A bare callable is wrapped in `Predicate`.
        realtime: Whether the robot runs on the wall clock. If not, `check` waits for every answer.

    Attributes:
        alarms: Every stop, fault and warning that the last `check` found, in the order of the
            hazards. Each active part of an `AnyOf` has its own. Any thread may read this.
    """

    def __init__(self, hazards: Sequence[Hazard], realtime: bool) -> None:
        self.hazards = require_hazards(hazards)
        self._realtime = realtime
        self._host: _Host | None = None
        self._watched: list[Quick] = []
        self._on_alarm: Callable[[Alarm], None] | None = None
        self._announced: deque[Alarm] = deque(maxlen=1)
        self.alarms: tuple[Alarm, ...] = ()
        self.waiting_for = _FIRST_CHECK  # what has not answered; "" when all have

    @property
    def ready(self) -> bool:
        """Whether every hazard had an answer at the last `check`. Nothing may move until then."""
        return not self.waiting_for

    def open(self, on_alarm: Callable[[Alarm], None], /, **setup_arguments: object) -> None:
        """Set the hazards up and start their threads. An error from a `setup` is passed on.

        Args:
            on_alarm: Called from any thread, even while checks are paused, with a stop that becomes
                known between checks. The next `check` returns a stop too, unless `restart` or
                `reset` comes first. It never runs inside a signal handler, so it may take locks.
            setup_arguments: For hazards that have a `setup` method, as in `tree.setup`.
        """
        self.close()
        self._on_alarm = on_alarm
        self._host = _Host(self._realtime, setup_arguments)
        try:
            self._watched = [self._host.adopt(hazard, self._announce) for hazard in self.hazards]
        except BaseException:
            self.close()
            raise
        self.restart()

    def check(self, situation: Situation) -> Alarm | None:
        """Return a stop if there is one, or else the slowest warning, or else None."""
        if self._host is None:
            return Alarm("the hazards are not being watched: set the tree up first", fault=True)
        self._host.waiting_for = ""
        announced = self._announced.pop() if self._announced else None  # only this thread takes
        answers = [hazard._poll(situation) for hazard in self._watched]
        found = causes(self._watched, answers)
        if announced and not any(is_stop(it) and it.source == announced.source for it in found):
            found.append(announced)
        self.alarms = tuple(found)
        alarm = worst([*answers, announced])
        self.waiting_for = self._host.waiting_for
        return None if alarm is PENDING else alarm

    def restart(self) -> None:
        """Distrust old answers and timers. Call it on each entry, before the first `check`."""
        self._forget()
        for hazard in self._watched:
            hazard.restart()

    def reset(self) -> None:
        """Clear manual triggers and held alarms, and ask every hazard afresh."""
        self._forget()
        for hazard in self._watched:
            hazard.reset()

    def close(self) -> None:
        """End every thread. One stuck in a hazard's code is a daemon, and ends when it returns."""
        host, self._host, self._on_alarm = self._host, None, None
        self._watched = []
        self._forget()
        if host is not None:
            host.close()

    def _forget(self) -> None:
        if self._host is not None:
            self._host.ignore_messages()
        self._announced.clear()
        self.alarms = ()
        self.waiting_for = _FIRST_CHECK

    def _announce(self, alarm: Alarm | None) -> None:
        on_alarm = self._on_alarm
        if on_alarm is None or not is_stop(alarm):
            return
        self._announced.append(alarm)
        try:
            on_alarm(alarm)
        except Exception:
            logger.exception("could not act on an alarm at once; the next tick will")
