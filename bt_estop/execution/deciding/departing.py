"""Plans a transport while the arm rests, and sets it off once the liquid is as it was forecast.

A move's stops are found for the liquid on one tick. The solver takes the tick by which it expects
to have finished. If it finishes sooner or later, it sets off at once only if the liquid is much the
same then. Otherwise it waits for that tick, or checks the stops again for a later one.
"""

from __future__ import annotations

import math
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial

from bt_estop import margins
from bt_estop.errors import InputError, RobotError
from bt_estop.execution.deciding import states, transitions
from bt_estop.execution.deciding.clocks import ENGAGE, HAND_OVER, SEARCH
from bt_estop.execution.deciding.hand_over import hand_over
from bt_estop.execution.deciding.look_ahead import LookAhead
from bt_estop.execution.deciding.services import Services, Steps
from bt_estop.execution.deciding.tasks import Committed, Objection, Snapshot
from bt_estop.execution.moves.library import fitted_to
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.execution.moves.planning import Departure, MovePlanner
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.planner import TransportPlanner
from bt_estop.planning.transport.reference import StreamReference
from bt_estop.safety.corners import CornerState

_QUICK = 30  # ticks in which a quick computer gates a whole horizon
_CHECKING = 0.4  # of a search's time, to check a slice for other waves and now and then mend it
_TRIES, _MORE_TIME = 18, 1.3  # at setting off, and the factor on its allowances after each
_SETTLE, _CALMER = 500, 0.97  # ticks between looks at waves, and the share that is worth a new try
_STANDS_BY = 1000  # ticks for which an arm that has been engaged waits for a plan
_HEARTBEAT, _STEP = 1000, 5  # ticks between signs of life, and by which a turn may come late
_MUCH_SLOWER = 0.1  # of full speed, by which a new warning is worth planning the start again for


class Departer:
    """Gets the transport `claim` under way, which has the arm in `epoch`."""

    def __init__(
        self, services: Services, look_ahead: LookAhead, epoch: int, claim: states.Claim
    ) -> None:
        self._services, self._look_ahead = services, look_ahead
        self._epoch, self._claim = epoch, claim
        self._owner, self._clock, self._now = services.owner, services.clock, services.executor.now
        self._snapshot = partial(services.owner.snapshot_in, epoch)
        self._patience = 1.0  # the factor on every allowance
        self._share = 1.0  # of full speed, that warnings allowed when it was planned
        self._full: PlannedMove | None = None  # the move at full speed
        self._engaged_at, self._heard_at = -_STANDS_BY, self._now()
        self._dry_run = 0, 0, 0.0  # slices searched and checked in the last one, and when it began

    def steps(self) -> Steps:
        """Plan and set off, or refuse the transport."""
        try:
            yield from self._steps()
        except (InputError, RobotError) as error:
            self._owner.tell(transitions.refused, self._epoch, str(error))

    def _steps(self) -> Steps:
        assert self._claim.lay_out is not None
        snapshot, reason = self._snapshot(), "the solver is too slow"
        self._planned_for, planner = self._owner.abilities, self._planner(snapshot)
        path = self._claim.lay_out(planner)
        departure = self._known(planner, path)
        for _ in range(_TRIES):
            if departure is None or self._origin(departure) is None:
                departure = yield from self._planned(path)
            if (origin := self._origin(departure)) is not None:
                if (begins := origin - self._lead(departure.move)) > self._now():
                    if begins > self._now() + margins.STOP_SPACING:
                        self._owner.tell(transitions.settling, self._epoch)
                    yield begins, 0  # the arm is handed nothing, so that a hazard finds it standing
                if objection := self._set_off(departure.move, origin):
                    departure, reason = None, objection.reason
                self._give_way()
            self._patience *= _MORE_TIME
        raise InputError(f"{self._claim.name}: {reason}")

    def _known(self, planner: TransportPlanner, path: Path) -> Departure | None:
        """Return the move as it was planned ahead, or as it was last made from here."""
        if self._claim.progress or self._claim.pace < 1:
            self._look_ahead.forget()
            return None
        expected = self._look_ahead.take(self._give_way)
        if expected and (fitted := fitted_to(expected.move, planner, path)):
            self._full = fitted
            return Departure(fitted, expected.origin)
        self._full = self._services.library.find(planner, path)
        return Departure(self._full, 0) if self._full else None

    def _planned(self, path: Path) -> Generator[tuple[float, int], None, Departure]:
        """Plan the move for the liquid as it will be. This waits for as long as that must."""
        too_rough = float("inf")
        while True:
            mover = self._mover()
            if (waves := mover.waves) < _CALMER * too_rough:
                if departure := self._plan(mover, path):
                    yield self._now(), self._planning_time(*self._dry_run[:2])
                    return departure
                too_rough = waves
            self._owner.tell(transitions.settling, self._epoch)
            yield self._now() + _SETTLE, 0

    def _plan(self, mover: MovePlanner, path: Path) -> Departure | None:
        claim, library, self._share = self._claim, self._services.library, self._owner.slow_to
        slowed, self._dry_run = self._share < 1, (0, 0, 0.0)
        departure = mover.again(self._full, self._share) if self._full and slowed else None
        if departure is None:
            departure = library.plan(mover, path, claim.progress, claim.pace, self._full)
            if departure and not departure.move.streams:
                self._full = departure.move
                departure = (slowed and mover.again(self._full, self._share)) or departure
        searched, checked, began = self._dry_run
        if departure and searched > checked:
            self._clock.timed(SEARCH, 1e3 * (time.perf_counter() - began) / searched)
        return departure

    def _planner(self, snapshot: Snapshot) -> TransportPlanner:
        # Not the estimate's joints: on a real arm they jitter, and a step would be an acceleration.
        given = snapshot.problem, snapshot.plan.joints[-1], snapshot.anchor
        return replace(snapshot.estimate.payload.planner(*given), give_way=self._give_way)

    def _mover(self) -> MovePlanner:
        def earliest(searched: int, checked: int) -> tuple[int, CornerState]:
            if searched or checked:
                self._dry_run = searched, checked, time.perf_counter()
            tick = self._now() + self._planning_time(searched, checked) + self._lead(self._full)
            return tick + _STEP, self._snapshot().gate.liquid_at(tick + _STEP)

        snapshot = self._snapshot()
        optimiser, headroom = self._services.method.backup, snapshot.gate.headroom
        return MovePlanner(optimiser, self._planner(snapshot), earliest, headroom)

    def _planning_time(self, searched: int, checked: int) -> int:
        count = searched + math.ceil(_CHECKING * checked)
        return round(self._patience * self._clock.allowance(SEARCH, count))

    @property
    def _opening(self) -> int:
        """The slices to hand over at first. A quick computer adds the rest as the arm sets off."""
        whole = margins.HORIZON // margins.STOP_SPACING
        quick = self._patience == 1 and self._clock.allowance(HAND_OVER, whole) < _QUICK
        return whole // 3 + 1 if quick else whole - 1

    def _lead(self, move: PlannedMove | None) -> int:
        """Return the ticks to allow between the start of the first hand-over and setting off."""
        work = SEARCH if move and move.streams else HAND_OVER
        ticks = self._clock.allowance(work, self._opening)
        ticks += self._clock.allowance(ENGAGE) * (self._now() >= self._engaged_at + _STANDS_BY)
        return round(self._patience * ticks) + self._owner.abilities.lead

    def _origin(self, departure: Departure) -> int | None:
        """Return the first tick on which the move can set off as it is planned, if there is one."""
        move, gate = departure.move, self._snapshot().gate
        if self._owner.slow_to < self._share - _MUCH_SLOWER * (self._share < 1):
            return None
        soonest = self._now() + self._lead(move)
        for tick in (soonest, departure.origin):
            if tick >= soonest and (move.streams or move.holds(gate, tick)):
                return max(tick, departure.origin) if move.streams else tick
        return None

    def _set_off(self, move: PlannedMove, origin: int) -> Objection | None:
        """Hand the arm the move's first slices. It does not move if that takes too long."""
        services, owner = self._services, self._owner
        if self._now() >= self._engaged_at + _STANDS_BY:
            began = self._now()
            services.executor.engage(self._planned_for)
            self._engaged_at = self._now()
            self._clock.timed(ENGAGE, self._engaged_at - began)
        if isinstance(move.reference, StreamReference):
            move.reference.slow_to(owner.slow_to)
        snapshot, committed = self._snapshot(), Committed.starting(move, origin)
        if origin < self._now() + owner.abilities.lead:
            return None
        until = origin + self._opening * margins.STOP_SPACING
        answer = hand_over(snapshot, services.method.backup, committed, until)
        owner.answer(self._epoch, answer)
        return answer if isinstance(answer, Objection) else None

    def _give_way(self) -> None:
        """End the planning if the transport no longer waits for it, and show that it goes on."""
        if self._owner.motion.epoch != self._epoch:
            raise CancelledError
        if self._now() > self._heard_at + _HEARTBEAT:
            self._heard_at = self._now()
            self._owner.tell(transitions.planning, self._epoch)
