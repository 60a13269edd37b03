"""Hands a move's slices to the arm as it goes, and has the rest planned afresh when it must be.

The hand-over has a deadline and never searches. A worker does the rest, one revision at a time, and
the move as it was runs on until a revision is ready.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bt_estop.errors import InputError
from bt_estop.execution.deciding import states
from bt_estop.execution.deciding.clocks import HAND_OVER, SEARCH
from bt_estop.execution.deciding.hand_over import NOT_READY, hand_over
from bt_estop.execution.deciding.services import Services, Steps
from bt_estop.execution.deciding.tasks import Committed, Objection
from bt_estop.execution.deciding.workers import GiveWay, Job, Worker
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.execution.moves.planning import SLOWED_READY
from bt_estop.execution.moves.revising import Revision
from bt_estop.execution.moves.slice_search import NoStop
from bt_estop.margins import HORIZON, STOP_SPACING
from bt_estop.planning.transport.reference import StreamReference

# In ticks.
_AHEAD, _EXTENSION = 3000, 1000  # kept ready in a move that is not whole, and added at a time
_REPAIRED = 400  # checked again after the gate has refused a stored stop
_LOOK_AGAIN, _SPEED_UP_AGAIN = 5, 300  # after a refusal, and after it could not be sped up
_FAR_BEHIND, _MOST_CAUGHT_UP = 60, 100  # behind with a hand-over, and added to one to catch up
_ALIKE = 0.02  # of full speed, within which a change is not worth planning
_SLOWER, _SLOWEST = 0.7, 0.05  # of its speed, for a move whose stops no longer pass; and of full
_MORE_TIME = 1.5  # the factor on a revision's allowance, after one came too late


class _Request(NamedTuple):
    """A revision that the worker is making, from the move's tick `first` and at `share`."""

    job: Job[PlannedMove]
    first: int
    share: float


class Carrier:
    """Plays `move`, which has the arm in `epoch`."""

    def __init__(self, services: Services, worker: Worker, epoch: int, move: PlannedMove) -> None:
        self._services, self._worker, self._epoch, self._move = services, worker, epoch, move
        self._owner, self._clock, self._now = services.owner, services.clock, services.executor.now
        self._snapshot = partial(services.owner.snapshot_in, epoch)
        self._request: _Request | None = None
        self._failure: str | None = None  # why the move cannot go on at its speed
        self._cap, self._patience, self._speed_up_at = 1.0, 1.0, 0

    def steps(self) -> Steps:
        """Keep the arm supplied until the move's arrival has been handed over."""
        try:
            while (state := self._state()) and state.stop_queued:
                due = self._due(state) <= self._now()
                if due:
                    self._hand_over(state)
                if not ((state := self._state()) and state.stop_queued):
                    return
                if self._move.streams:
                    yield self._due(state), due * self._clock.allowance(self._services.solve)
                    continue
                if state.objection or self._due(state) > self._now():  # else catch up first
                    self._revise(state)
                yield self._now() + _LOOK_AGAIN if state.objection else self._due(state), 0
        finally:
            if self._request:
                self._request.job.cancel()

    def _state(self) -> states.Carrying | None:
        motion = self._owner.motion
        carrying = motion.epoch == self._epoch and isinstance(motion.activity, states.Carrying)
        return motion.activity if carrying else None  # type: ignore[return-value]

    @staticmethod
    def _due(state: states.Carrying) -> int:
        return state.committed.horizon + STOP_SPACING - HORIZON

    def _falls_behind(self, state: states.Carrying) -> bool:
        """Return whether to leave out some stops, since gating them all would starve the arm.

        A hazard then waits longer for its stop, which a stop limit does not allow for.
        """
        slow = self._clock.allowance(HAND_OVER) > STOP_SPACING / 2
        late, cell = self._now() - self._due(state) >= _FAR_BEHIND, self._owner.cell
        return slow and late and not (state.objection or (cell and cell.limited))

    def _hand_over(self, state: states.Carrying) -> None:
        services, committed = self._services, replace(state.committed, move=self._move)
        now, began, ticks, work = self._now(), time.perf_counter(), STOP_SPACING, HAND_OVER
        if isinstance(reference := self._move.reference, StreamReference):
            reference.slow_to(self._owner.slow_to)
            work = services.solve  # and its slices last for as long as their searches take
            ticks = max(self._clock.allowance(work), STOP_SPACING)
            nearest = state.objection.nearest if state.objection else None
            committed = replace(committed, guess=nearest or committed.guess)
        elif self._falls_behind(state):
            ticks += min(now - self._due(state), _MOST_CAUGHT_UP)
        answer = hand_over(self._snapshot(), services.method.backup, committed, 0, ticks)
        if isinstance(answer, Objection) and answer.reason == NOT_READY:
            answer = Objection(self._failure or NOT_READY)
        self._owner.answer(self._epoch, answer)
        services.solved(now, began, "backup", work)

    def _revise(self, state: states.Carrying) -> None:
        """Take up the revision that is ready, and ask for the one that is needed most."""
        committed = state.committed
        if (request := self._request) and request.job.done():
            self._request = None
            self._take_up(request, committed)
            if not ((after := self._state()) and after.stop_queued):
                return
            state, committed = after._replace(objection=None), after.committed
        move, tick = self._move, self._now() - committed.origin
        share, wanted = move.route.pace.share, min(self._owner.slow_to, self._cap)
        slower, faster = wanted < share - _ALIKE, wanted > min(share + _ALIKE, 1 - 1e-9) > share
        if (request := self._request) and slower and request.share >= share:
            request.job.cancel()
            self._request = None
        horizon, cell = committed.horizon - committed.origin, self._owner.cell
        if self._request or (slower and self._pace(committed, wanted)) or self._failure:
            return
        if state.objection and horizon < move.ready:
            self._check(committed, horizon, min(horizon + _REPAIRED, move.ready))
        elif not move.suits(cell) and horizon < move.ready:
            self._check(committed, horizon, move.ready)
        elif faster and self._now() >= self._speed_up_at and self._pace(committed, wanted):
            pass
        elif not move.whole and move.ready < tick + _AHEAD:
            self._check(committed, move.ready, move.ready + _EXTENSION)

    def _pace(self, committed: Committed, share: float) -> bool:
        """Ask for a change of speed, from the first tick by which it can be ready, if any."""
        move, tick = self._move, self._now() - committed.origin
        # A move that is slowed for a warning has all its stops at a higher speed. So it need not
        # be whole before it takes over, if the worker plans much faster than the arm plays.
        quick = self._clock.allowance(SEARCH, 100) < 100 * STOP_SPACING / 2
        span = (
            SLOWED_READY if quick and share < move.route.pace.share and self._cap == 1 else _AHEAD
        )
        left = (move.route.duration - committed.unslowed(self._now())) * 1000 / share
        charge = self._clock.allowance(SEARCH, int(min(span, left + span / 5) // STOP_SPACING))
        lead = self._clock.allowance(HAND_OVER, HORIZON // STOP_SPACING // 2) + STOP_SPACING
        lead += self._owner.abilities.lead
        index = move.index_at(tick + round(self._patience * charge) + lead)
        spare = 0 if move.whole or span == SLOWED_READY else _EXTENSION // STOP_SPACING
        if index + spare >= len(move.slices) - 1:
            return False
        first = move.slices[index].first
        self._ask(committed, lambda it: it.paced(share, first, first + span), first, share, charge)
        return True

    def _check(self, committed: Committed, first: int, until: int) -> None:
        charge = self._clock.allowance(SEARCH, min(until - first, _EXTENSION) // STOP_SPACING // 2)
        share = self._move.route.pace.share
        self._ask(committed, lambda it: it.checked(first, until), first, share, charge)

    def _ask(
        self,
        committed: Committed,
        revise: Callable[[Revision], PlannedMove],
        first: int,
        share: float,
        charge: int,
    ) -> None:
        gate, move, optimiser = self._snapshot().gate, self._move, self._services.method.backup

        def work(give_way: GiveWay) -> PlannedMove:
            planner = replace(move.planner, cell=gate.cell, give_way=give_way)
            slosh_share = gate.headroom.level_share(gate.rules.slosh_share)
            now = replace(move, planner=planner, slosh_share=slosh_share)
            return revise(Revision(optimiser, now, gate.tick - committed.origin, gate.liquid))

        self._request = _Request(self._worker.submit(work, charge), first, share)

    def _take_up(self, request: _Request, committed: Committed) -> None:
        share = self._move.route.pace.share
        try:
            move = request.job.result()
        except (NoStop, InputError) as error:
            if request.share > share:
                self._speed_up_at = self._now() + _SPEED_UP_AGAIN
            elif request.share == share or self._failure:
                self._failure = self._failure or str(error)
                self._cap = max(_SLOWER * request.share, _SLOWEST)
            return
        parts_at = committed.origin + request.first
        if request.share != share and parts_at < committed.horizon:
            tail = move.joints.between(request.first, request.first + 1)
            again = Committed(move, committed.origin, parts_at, tail)
            given = self._snapshot(), self._services.method.backup, again, committed.horizon
            if not isinstance(answer := hand_over(*given), Objection):
                self._owner.answer(self._epoch, answer)
            if not ((state := self._state()) and state.committed.move is move):
                self._patience *= _MORE_TIME
                return
        if self._failure:
            self._speed_up_at = self._now() + _SPEED_UP_AGAIN
        self._move, self._failure, self._cap = move, None, 1.0
