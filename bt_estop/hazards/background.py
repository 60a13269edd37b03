"""Runs a hazard of unknown speed on a thread of its own, under a time-out."""

from __future__ import annotations

import copy
import logging
import threading
from functools import partial
from time import monotonic

from bt_estop.hazards.answers import PENDING, UnheardError, failure, worst
from bt_estop.hazards.base import DEFAULT_TIMEOUT, Host, Notify, Quick, ask, call_hook, name_of
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.reading import read_heard
from bt_estop.hazards.topics import Listener
from bt_estop.quantities import require_number

# The least real time that the virtual clock waits, so that a busy machine changes no result.
VIRTUAL_PATIENCE = 1.0  # s

logger = logging.getLogger(__name__)


class Background(Quick):
    """Stands in for a hazard: hands it the newest situation, and returns its newest answer.

    On the virtual clock it waits for the answer to this very situation instead.
    """

    def __init__(self, hazard: Hazard, host: Host, notify: Notify) -> None:
        self.name = name_of(hazard)
        timeout = getattr(hazard, "check_timeout", DEFAULT_TIMEOUT)
        timeout = require_number(f"check_timeout of {self.name}", timeout, "positive")
        self._timeout = timeout if host.realtime else max(timeout, VIRTUAL_PATIENCE)
        self._late = Alarm(f"{self.name} did not answer within {self._timeout:g} s", fault=True)
        self._hazard = hazard
        self._host = host
        self._realtime = host.realtime
        self._notify = notify
        self._changed = threading.Condition()
        self._request: Situation | None = None
        self._hooks: list[str] = []
        self._deadline: float | None = None  # None while nothing is asked or being worked on
        self._round = 0  # answers to questions from before a restart are dropped
        self._answer: Alarm | None = PENDING
        self._unheard = ""  # the topic for which the last answer waits, if any
        self._listener = Listener(self._hand_over) if host.realtime else None
        self._working = False
        self._closed = False
        self.thread = threading.Thread(
            target=self._work, name=f"bt-estop hazard {self.name}", daemon=True
        )

    def start(self, setup_arguments: dict[str, object]) -> None:
        """Set the hazard up on this thread, with no time-out, then start its own."""
        call_hook(self._hazard, "setup", **setup_arguments)
        self.thread.start()

    def restart(self) -> None:
        self._begin_round("restart")

    def reset(self) -> None:
        self._begin_round("reset")

    def _begin_round(self, hook: str) -> None:
        with self._changed:
            self._round += 1
            self._answer = PENDING
            if self._request is not None and not self._working:
                self._deadline = None
            self._request = None
            if hook not in self._hooks:
                self._hooks.append(hook)

    def _detach(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _hand_over(self, situation: Situation) -> None:
        with self._changed:
            self._request = situation
            if self._deadline is None:
                self._deadline = monotonic() + self._timeout
            self._changed.notify_all()

    def _evaluate(self, situation: Situation) -> Alarm | None:
        with self._changed:
            self._hand_over(situation)
            if not self._realtime and self._deadline is not None:
                self._changed.wait_for(lambda: self._deadline is None, self._deadline - monotonic())
            if self._deadline is not None and monotonic() >= self._deadline:
                return self._late
            if self._answer is PENDING and self._unheard:
                raise UnheardError(self._unheard)
            return self._answer

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._request is not None)
                situation, self._request = self._request, None
                if self._closed or situation is None:
                    break
                hooks, self._hooks = self._hooks, []
                asked_in = self._round
                self._working = True
            try:
                self._publish(self._ask(hooks, situation), asked_in)
            except BaseException:  # The answer has been stored, and later ones are still needed.
                logger.exception("could not pass an answer on at once; the next tick will")
        try:
            call_hook(self._hazard, "shutdown")
        except BaseException as error:
            logger.warning("%r at shutdown", failure(self.name, error).reason)

    def _ask(self, hooks: list[str], situation: Situation) -> Alarm | None:
        try:
            for hook in hooks:
                call_hook(self._hazard, hook)
            self._unheard = ""
            view = copy.copy(situation)
            object.__setattr__(view, "read", partial(self._read, situation))
            return ask(self._hazard, view)
        except BaseException as error:  # Even `sys.exit()` must not end this thread unnoticed.
            return failure(self.name, error)

    def _read(self, situation: Situation, key: str) -> object:
        try:
            return read_heard(situation.read, self._listener, key)
        except UnheardError as error:
            self._unheard = str(error)
            raise

    def _publish(self, alarm: Alarm | None, asked_in: int) -> None:
        with self._changed:
            now = monotonic()
            # A late "clear" describes the past; trusting it would let a slow hazard flicker.
            if self._deadline is not None and now >= self._deadline:
                alarm = worst((alarm, self._late))
            self._working = False
            self._deadline = None if self._request is None else now + self._timeout
            self._changed.notify_all()
            if asked_in != self._round or self._closed:
                return
            self._answer = alarm
        if self._realtime and alarm is not PENDING:
            self._notify(self._signed(alarm))
