"""Threads for planning that has no deadline, so that a hand-over never waits behind a search."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from bt_estop.execution.playing.executor import Executor

_PAUSE = 0.001  # s
Result = TypeVar("Result")
GiveWay = Callable[[], None]  # for work to call often. It waits or raises, as its job must


class Job(Generic[Result]):
    """One piece of work. On the virtual clock it is done when its result is asked for."""

    def __init__(self, worker: Worker, work: Callable[[GiveWay], Result], ready_at: int) -> None:
        self._worker, self._work, self._ready_at, self._cancelled = worker, work, ready_at, False
        self._future: Future[Result] | None = worker.pool.submit(self._run) if worker.pool else None

    def done(self) -> bool:
        """Return whether `result` would return at once."""
        return self._future.done() if self._future else self._worker.now() >= self._ready_at

    def result(self) -> Result:
        """Return what the work returned, or raise what it raised. Call it once."""
        return self._future.result() if self._future else self._run()

    def cancel(self) -> None:
        """End the work when it next gives way."""
        self._cancelled = True

    def _run(self) -> Result:
        self._worker.busy = True
        try:
            self._give_way()
            return self._work(self._give_way)
        finally:
            self._worker.busy = False

    def _give_way(self) -> None:
        while not (self._cancelled or self._worker.closed):
            if not (self._worker.pool and self._worker.pressed()):
                return
            time.sleep(_PAUSE)
        raise CancelledError


class Worker:
    """Does one job after another.

    Args:
        name: For its thread.
        executor: Its clock says whether there is a thread at all.
        pressed: Says whether more urgent work needs Python just now.
    """

    def __init__(self, name: str, executor: Executor, pressed: Callable[[], bool]) -> None:
        self.pool = ThreadPoolExecutor(1, f"bt-estop {name}") if executor.realtime else None
        self.now, self.pressed, self.busy, self.closed = executor.now, pressed, False, False

    def submit(self, work: Callable[[GiveWay], Result], charge: int = 0) -> Job[Result]:
        """Start `work`, which takes `charge` ticks on the virtual clock."""
        return Job(self, work, self.now() + charge)

    def close(self) -> None:
        """End the job that is running, and the thread."""
        self.closed, pool, self.pool = True, self.pool, None
        if pool:
            pool.shutdown(cancel_futures=True)
