"""Plans the next transport while this one is played, so that the arm need not stand for it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace

from bt_estop.errors import InputError
from bt_estop.execution.deciding.services import Services
from bt_estop.execution.deciding.tasks import Committed, Snapshot
from bt_estop.execution.deciding.workers import GiveWay, Job, Result, Worker
from bt_estop.execution.moves.planning import Departure, MovePlanner
from bt_estop.execution.payload import Change
from bt_estop.planning.transport.planner import LayOut
from bt_estop.safety.handover import handed_over
from bt_estop.safety.headroom import Headroom

# Ticks from the moment that the arm is free until the next move sets off. The executor reports, the
# tree ticks, and the first slices are gated.
_TURN_ROUND = 23
_PAUSE = 0.0005  # s

logger = logging.getLogger(__name__)


class LookAhead:
    """Nothing that it finds is trusted, and nothing waits for it while the arm moves."""

    def __init__(self, services: Services, worker: Worker) -> None:
        self._services, self._worker = services, worker
        self._next: Job[Departure | None] | None = None

    def submit(self, work: Callable[[GiveWay], Result]) -> Job[Result]:
        """Do other planning, after what is under way."""
        return self._worker.submit(work)

    def expect(
        self, snapshot: Snapshot, running: Committed, changes: Sequence[Change], lay_out: LayOut
    ) -> None:
        """Plan a transport from the end of `running`, once `changes` have been made there."""

        def plan(give_way: GiveWay) -> Departure | None:
            try:
                mover = self._from_end_of(running, snapshot, changes, give_way)
                return self._services.library.plan(mover, lay_out(mover.planner))
            except Exception as error:  # its own turn will show what is wrong, if that still is
                logger.debug("not planned ahead: %r", error, exc_info=type(error) is not InputError)
                return None

        self.forget()
        self._next = self._worker.submit(plan)

    def take(self, give_way: GiveWay) -> Departure | None:
        """Return what was last expected, for an arm at rest. It waits for work in progress."""
        while (job := self._next) and not job.done():
            give_way()
            time.sleep(_PAUSE)
        self._next = None
        try:
            return job.result() if job else None
        except CancelledError:
            return None

    def forget(self) -> None:
        """Drop what was expected."""
        job, self._next = self._next, None
        if job:
            job.cancel()

    def close(self) -> None:
        """End the thread."""
        self._worker.close()

    def _from_end_of(
        self, running: Committed, snapshot: Snapshot, changes: Sequence[Change], give_way: GiveWay
    ) -> MovePlanner:
        problem, payload, move = snapshot.problem, snapshot.estimate.payload, running.move
        abilities, joints = self._services.owner.abilities, move.joints.joints[-1]
        sets_off = move.ready + abilities.settling + abilities.lead + _TURN_ROUND
        played = move.joints.between(snapshot.gate.tick - 1 - running.origin, sets_off)
        liquid = problem.forecast(played, snapshot.liquid)
        for change in changes:
            before, payload = payload, change(payload)
            if payload.planned is not before.planned:
                liquid = handed_over(before.planned, payload.planned, problem.chain, joints, liquid)
        problem = replace(problem, liquid=payload.planned)
        planner = replace(payload.planner(problem, joints, snapshot.anchor), give_way=give_way)
        inherited, outside, _, sag = snapshot.gate.headroom
        inherited = min(inherited + outside, problem.residual(planner.pose, liquid))
        headroom = Headroom(inherited, sag=sag)
        earliest = running.origin + sets_off, liquid
        return MovePlanner(self._services.method.backup, planner, lambda *_: earliest, headroom)
