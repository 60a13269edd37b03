"""The thread that plans what is not due yet: the next transport, and whether a task can be done."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from bt_estop.errors import InputError
from bt_estop.execution.deciding.tasks import Committed, Snapshot
from bt_estop.execution.payload import Change
from bt_estop.planning.stop.problem import StopPlanner
from bt_estop.planning.transport.ahead import Ahead
from bt_estop.planning.transport.planner import LayOut
from bt_estop.planning.transport.tracker import STIRRED

_PAUSE = 0.005  # s
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class Forethought:
    """Nothing that it finds is trusted, and nothing waits for it while the arm moves.

    Args:
        threaded: If not, work is done at once, which costs the virtual clock no time.
        opening: The ticks of a transport from which its first stops are queued.
        pressed: Whether the solver needs Python to itself just now.
    """

    def __init__(
        self, threaded: bool, stops: StopPlanner, opening: range, pressed: Callable[[], bool]
    ) -> None:
        self._pool = ThreadPoolExecutor(1, "bt-estop forethought") if threaded else None
        self._stops, self._opening, self._pressed = stops, opening, pressed
        self._next: Future[Ahead | None] | None = None

    def submit(self, work: Callable[[], _Result]) -> Future[_Result]:
        """Do `work` after what is under way."""
        if self._pool:
            return self._pool.submit(work)
        done: Future[_Result] = Future()
        done.set_result(work())
        return done

    def expect(
        self, snapshot: Snapshot, running: Committed, changes: Sequence[Change], lay_out: LayOut
    ) -> None:
        """Plan a transport from the end of `running`, once `changes` have been made there."""

        def plan() -> Ahead | None:
            payload, joints = snapshot.estimate.payload, running.trial[-1]
            try:
                still = not payload.planned.gauges  # only an empty hand ends the waves
                for change in changes:
                    payload = change(payload)
                    still |= not payload.planned.gauges
                problem = replace(snapshot.problem, liquid=payload.planned)
                anchor = joints if snapshot.anchor is None else snapshot.anchor
                planner = payload.planner(problem, joints, anchor, 1.0 if still else STIRRED - 0.01)
                planner = replace(planner, give_way=self._give_way)
                planner.give_way()
                return Ahead.of(planner, lay_out(planner), self._stops, self._opening)
            except Exception as error:  # its own turn will show what is wrong, if that still is
                logger.debug("not planned ahead: %r", error, exc_info=type(error) is not InputError)
                return None

        if self._next:
            self._next.cancel()
        self._next = self.submit(plan)

    def _give_way(self) -> None:
        while self._pool and self._pressed():
            time.sleep(_PAUSE)

    def take(self) -> Ahead | None:
        """What was last expected, for an arm that is at rest. It waits for work in progress."""
        future, self._next = self._next, None
        return future.result() if future and not future.cancel() else None

    def close(self) -> None:
        """End the thread."""
        pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(cancel_futures=True)
