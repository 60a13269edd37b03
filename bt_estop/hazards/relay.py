"""Carries alarms out of signal handlers."""

from __future__ import annotations

import logging
import threading
from queue import SimpleQueue

from bt_estop.hazards.base import Notify
from bt_estop.hazards.protocol import Alarm

logger = logging.getLogger(__name__)


class Relay:
    """Delivers the main thread's alarms on another thread.

    A signal handler runs on the main thread, perhaps on top of code that holds the very lock that
    braking needs. Delivering there would deadlock; `SimpleQueue.put` is reentrant.

    Args:
        patience: Seconds that the sender waits for delivery, which takes that long only if it is
            itself in the way.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._queue: SimpleQueue[tuple[Notify, Alarm, threading.Lock] | None] = SimpleQueue()
        self.thread = threading.Thread(target=self._work, name="bt-estop alarm relay", daemon=True)
        self.thread.start()

    def send(self, notify: Notify, alarm: Alarm) -> None:
        """Have `notify` called with `alarm` at once."""
        if threading.get_ident() != threading.main_thread().ident:
            _deliver(notify, alarm)
            return
        delivered = threading.Lock()
        delivered.acquire()
        self._queue.put((notify, alarm, delivered))
        delivered.acquire(timeout=self._patience)

    def close(self) -> None:
        """Let the thread end."""
        self._queue.put(None)

    def _work(self) -> None:
        for notify, alarm, delivered in iter(self._queue.get, None):
            _deliver(notify, alarm)
            delivered.release()


def _deliver(notify: Notify, alarm: Alarm) -> None:
    try:
        notify(alarm)
    except BaseException:  # The thread must go on, and other decorators must still be told.
        logger.exception("could not pass an alarm on at once; the next tick will")
