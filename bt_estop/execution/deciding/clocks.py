"""What the scheduler needs of a clock: a wait for its next turn, and what a solve costs."""

from __future__ import annotations

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable

from bt_estop.quantities import TICK

_LONGEST_SOLVE = 80  # ticks that are ever allowed for one
_REMEMBERED = 7  # solves, whose median the few slow ones at a change of speed leave alone
_LOOK, _ENDLESS = 0.1, 300.0  # s between looks at a solve, and of computing that none takes


class WallClock:
    """Robot time passes by itself, and a solve costs what it takes.

    Args:
        now: Gives the robot's tick.
        news: Is set when there is work sooner than was thought.
    """

    def __init__(self, now: Callable[[], int], news: threading.Event) -> None:
        self._now, self._news = now, news
        self._recent: deque[float] = deque(maxlen=_REMEMBERED)

    def wait(self, due: float, charge: int) -> None:
        """Sleep until about the tick `due`, or until there is news."""
        if (ticks := due - self._now()) > 0:
            self._news.wait(None if math.isinf(ticks) else ticks * TICK)

    def allowance(self, stated: int) -> int:
        """Ticks to allow for a solve: half as much again as they take, or at first as `stated`."""
        typical = statistics.median(self._recent.copy() or [stated])
        return min(round(1.5 * typical) + 2, _LONGEST_SOLVE)

    def timed(self, milliseconds: float) -> None:
        """Note how long one took."""
        self._recent.append(milliseconds)

    def close(self) -> None:
        """End any wait."""
        self._news.set()


class VirtualClock:
    """Robot time stands while the solver works, and a solve costs what is stated.

    Attributes:
        patience: Seconds with no computing, after which a solve is taken as hung.
    """

    def __init__(self, now: Callable[[], int], news: threading.Event) -> None:
        self._now, self._news, self.patience = now, news, 10.0
        self._turn, self._waiting = threading.Semaphore(0), threading.Event()
        self._waiting.set()
        self._due: float = 0
        self._began: int | None = None

    def wait(self, due: float, charge: int) -> None:
        """Sleep until `step` finds the tick `due` reached and the `charge` paid, or news."""
        if self._began is not None:
            self._due = max(due, self._began + charge)
            self._waiting.set()
        self._turn.acquire()
        self._began = self._now()

    def step(self) -> None:
        """Give the solver its turn if that is due, and wait for it, unless it hangs."""
        if self._waiting.is_set() and (self._news.is_set() or self._now() >= self._due):
            started = time.process_time()
            self._waiting.clear()
            self._turn.release()
            # Looks are counted rather than seconds, so that a busy computer changes nothing.
            used, idle = started, 0.0
            while idle < self.patience and used - started < _ENDLESS:
                if self._waiting.wait(_LOOK):
                    break
                before, used = used, time.process_time()
                idle = idle + _LOOK if used - before < _LOOK / 100 else 0.0

    def allowance(self, stated: int) -> int:
        """Ticks to allow for a solve."""
        return stated

    def timed(self, milliseconds: float) -> None:
        """How long one really took changes nothing."""

    def close(self) -> None:
        """End any wait."""
        self._turn.release()


Clock = WallClock | VirtualClock
