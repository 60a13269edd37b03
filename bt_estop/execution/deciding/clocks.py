"""What the scheduler needs of a clock: a wait for its next turn, and what a solve costs."""

from __future__ import annotations

import math
import statistics
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from bt_estop.quantities import TICK

_LONGEST_SOLVE = 80  # ticks that are ever allowed for one piece of work
_LONGEST_CHARGE = 120  # ticks that the virtual clock charges for planning, however long the move
_REMEMBERED = 7  # pieces of work, whose median the few slow ones leave alone
_LOOK, _ENDLESS = 0.1, 300.0  # s between looks at a solve, and of computing that none takes


class Work(NamedTuple):
    """A kind of work whose time is allowed for.

    Attributes:
        stated: Milliseconds for one piece on the virtual clock, and on the wall clock at first.
        leeway: The factor on its usual time that the wall clock allows.
    """

    name: str
    stated: float
    leeway: float = 1.2


SEARCH = Work("finding a slice's stop", 5.0, 1.15)
HAND_OVER = Work("gating and submitting a slice", 1.0, 1.3)
ENGAGE = Work("readying the arm", 0.0)


class WallClock:
    """Robot time passes by itself, and a solve costs what it takes.

    Args:
        now: Gives the robot's tick.
        news: Is set when there is work sooner than was thought.
    """

    def __init__(self, now: Callable[[], int], news: threading.Event) -> None:
        self._now, self._news = now, news
        self._recent: dict[Work, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def wait(self, due: float, charge: int) -> None:
        """Sleep until about the tick `due`, or until there is news."""
        if (ticks := due - self._now()) > 0:
            self._news.wait(None if math.isinf(ticks) else ticks * TICK)

    def allowance(self, work: Work, count: int = 1) -> int:
        """Return the ticks to allow for `count` pieces of `work`, from how long they have taken."""
        usual = statistics.median(self._recent[work].copy() or [work.stated])
        return math.ceil(count * min(work.leeway * usual, _LONGEST_SOLVE)) + 2 * bool(count * usual)

    def timed(self, work: Work, milliseconds: float) -> None:
        """Note how long one piece took."""
        self._recent[work].append(milliseconds)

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

    def allowance(self, work: Work, count: int = 1) -> int:
        """Return the ticks that are charged for `count` pieces of `work`."""
        return min(math.ceil(count * work.stated), _LONGEST_CHARGE)

    def timed(self, work: Work, milliseconds: float) -> None:
        """How long one really took changes nothing."""

    def close(self) -> None:
        """End any wait."""
        self._turn.release()


Clock = WallClock | VirtualClock
