"""The solver thread: picks the task that is due, does it outside the lock, and answers."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bt_estop.errors import InputError, RobotError
from bt_estop.execution.deciding import states, takeover, tasks, transitions
from bt_estop.execution.deciding.clocks import Clock
from bt_estop.execution.deciding.forethought import Forethought
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.tasks import Committed, Objection, Queued, Snapshot
from bt_estop.execution.playing.executor import Executor, External
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import RAMP, Braking
from bt_estop.planning.stop.problem import Stop
from bt_estop.planning.transport.ahead import opening_stops
from bt_estop.planning.transport.reference import RouteReference
from bt_estop.safety.breaches import Severity
from bt_estop.safety.gate import Refused

# All in ticks. The arm holds about HORIZON of path, with a checked stop every BACKUP_EVERY of it.
HORIZON, BACKUP_EVERY = 280, 20
# The slowest renewal takes as long as ten others. Where the path would not last for so many solves
# the arm holds more, up to a limit, since it drives that far when Python freezes.
_SOLVES_HELD, _LONGEST_HORIZON = 16, 440
# Shares of that: the solver's head start, and the lead under which it spaces its stops wider.
_HEAD_START, _BEHIND = 0.75, 0.6
# A transport that was planned ahead has guesses for the stops from these ticks, so no solve is slow
# until the lead is built up, and a head start of a few is enough.
_OPENING, _SOLVES_AHEAD = range(BACKUP_EVERY, _LONGEST_HORIZON, BACKUP_EVERY), 2
_CATCH_UP = 1.25  # solves that the longest stride lasts for
_ATTEMPTS = 5  # at a stop from one tick; and at setting off, each with more of a head start
_SETTLE = 500  # between looks at liquid that must settle
_BLEND_SHARES = (0.3, 0.6)  # of a solve's time, allowed for a first try at a blend and a second
WARM_EVERY, _WATCH_EVERY = 40, 2  # between solves for an external motion, and looks at its stop
_FITTING_LEAD = 3  # allowed for fitting the last of those to the present

Task = Callable[[], object]


class Scheduler:
    """Does the same on either clock.

    Attributes:
        warm: The newest stop from the user's own motion, while that runs.
        forethought: Plans the next transport.
    """

    def __init__(
        self, owner: Owner, executor: Executor, recorder: Recorder, method: Method, clock: Clock
    ) -> None:
        self.method, self.clock = method, clock
        self.warm: Stop | None = None
        self.forethought = Forethought(executor.realtime, method.backup, _OPENING, self._pressed)
        self._owner, self._executor, self._recorder = owner, executor, recorder
        self._next: Task | None = None  # of a transport that waits for its moment
        self._due: float = 0
        self._epoch, self._charge, self._closing = -1, 0, False
        self._thread = threading.Thread(target=self._serve, name="bt-estop solver", daemon=True)
        self._thread.start()

    @property
    def allowance(self) -> int:
        """Ticks to allow for a solve. Only the default method's are timed."""
        stated = self.method.latency
        return self.clock.allowance(stated) if self.method.guarded else stated

    def close(self) -> None:
        """End the thread. One that hangs in a solve is a daemon, and ends when that returns."""
        self._closing = True
        self.clock.close()
        self._thread.join(1.0)
        self.forethought.close()

    def _serve(self) -> None:
        while not self._closing:
            self.clock.wait(self._due, self._charge)
            self._owner.changed.clear()
            try:
                if not self._closing and (task := self._next_task()):
                    task()
            except BaseException as error:  # a user's trajectory may even call sys.exit
                refused = isinstance(error, Refused)
                kind = "the gate refused its answer" if refused else type(error).__name__
                self._owner.fail(f"the solver failed: {kind}: {error}")

    def _next_task(self) -> Task | None:
        """Also sets the tick on which to look again, and what the task is charged."""
        with self._owner.lock:
            now, motion, snapshot = self._executor.now(), self._owner.motion, self._owner.snapshot
            epoch, activity, external = motion.epoch, motion.activity, self._executor.external
            fresh, self._epoch = epoch != self._epoch, epoch
            if now < self._due and not fresh:
                return None
            self._due, self._charge = math.inf, self.allowance
            if not isinstance(activity, states.Guarding | states.TakingOver):
                self.warm = None
            match activity:
                case states.Preparing() if self._owner.awaits_tick_gaps:
                    self._due, self._charge = now + _WATCH_EVERY, 0
                case states.Preparing(key):
                    task, self._next = None if fresh else self._next, None
                    return task or partial(self._prepare, epoch, snapshot(), motion.claims[key])
                case states.Carrying(_, committed, _, objection) if activity.stop_queued:
                    self._due = committed.horizon + BACKUP_EVERY - max(self._needed, HORIZON)
                    if self._due <= now:
                        return partial(self._renew, epoch, snapshot(), committed, objection)
                    self._charge = 0
                case states.Braking() if activity.running and not motion.fault:
                    return self._braking_task(epoch, now, activity, activity.running, fresh)
                case states.Guarding() | states.TakingOver():
                    self._due = now + _WATCH_EVERY
                    if external and isinstance(activity, states.Guarding):
                        self._due = now + WARM_EVERY
                        return partial(self._follow, external)
                    if external and (fresh or external.overridden):
                        return partial(self._take_over, external)
            return None

    def _braking_task(
        self, epoch: int, now: int, state: states.Braking, running: Queued, fresh: bool
    ) -> Task | None:
        abilities, guarded = self._owner.abilities, self.method.guarded
        if fresh and guarded:
            self._due, self._charge = now, 0
            return partial(self._blend, epoch)
        self._due = now + self.method.period
        detour = state.avoid is not None
        # A detour takes several rounds.
        tick = now + abilities.lead + self.allowance * (2 if detour and guarded else 1)
        begun = tick >= running.tick
        switchable = (abilities.switches_while_braking or detour) and running.remainder(tick)
        if (begun and not switchable) or not (state.by_method or guarded):
            return None
        return partial(self._replan, epoch, self._owner.snapshot(), running, tick)

    @property
    def _needed(self) -> int:
        """Ticks of path that the arm must hold at this solver's speed."""
        return min(_SOLVES_HELD * self.allowance, _LONGEST_HORIZON)

    @property
    def _jerk_binds(self) -> bool:
        """Whether the arm ramps up so slowly that a transport's first stops are hard to find."""
        return self._owner.problem.chain.limits.ramp > RAMP

    def _pressed(self) -> bool:
        """Whether the arm is braking, or holds less of its path than it should."""
        activity = self._owner.motion.activity
        if isinstance(activity, states.Carrying) and activity.stop_queued:
            held = activity.committed.horizon - self._executor.now()
            return held < max(self._needed, HORIZON) - 2 * BACKUP_EVERY
        return isinstance(activity, states.Braking | states.Guarding | states.TakingOver)

    def _prepare(self, epoch: int, snapshot: Snapshot, claim: states.Claim) -> None:
        """Time the transport, and choose the tick on which it sets off."""
        assert claim.lay_out is not None
        planned_for = self._owner.abilities
        try:
            ahead = None if claim.progress else self.forethought.take()
            given = claim.lay_out, claim.progress, claim.pace, ahead
            if committed := tasks.prepare(snapshot, self.method, *given):
                committed = self._with_opening(committed)
                self._executor.engage(planned_for)
        except (InputError, RobotError) as error:
            self._owner.tell(transitions.refused, epoch, str(error))
            return
        self._schedule(epoch, committed, 1, None)

    def _with_opening(self, committed: Committed) -> Committed:
        """With guesses for its first stops, if those could not be found in time."""
        planner, reference = committed.planner, committed.reference
        if committed.ahead or not (self._jerk_binds and isinstance(reference, RouteReference)):
            return committed
        opening = opening_stops(planner, reference, self.method.backup, _OPENING)
        return replace(committed, opening=opening)

    def _schedule(
        self, epoch: int, committed: Committed | None, attempt: int, objection: Objection | None
    ) -> None:
        """The arm is handed nothing while it waits, so that a hazard finds it standing."""
        snapshot, now = self._owner.snapshot(), self._executor.now()
        wait = round(_HEAD_START * self._needed) * attempt
        if committed and (attempt > 1 or self._jerk_binds):
            committed = replace(committed, ahead=False)
        if committed and committed.ahead:
            slow = max(self.allowance - round(_BEHIND * BACKUP_EVERY), 0)  # gains little on the arm
            wait = min(_SOLVES_AHEAD * self.allowance + slow * len(_OPENING), wait)
        wait += self._owner.abilities.lead
        committed = committed and tasks.depart(snapshot, committed, now + wait)
        self._due = committed.origin - wait if committed else now + _SETTLE
        if self._due > now:
            self._owner.tell(transitions.settling, epoch)
        if committed and self._due > now:
            self._next = partial(self._set_off, epoch, committed, attempt, objection)
        elif committed:
            self._set_off(epoch, committed, attempt, objection)

    def _set_off(
        self, epoch: int, committed: Committed, attempt: int, objection: Objection | None
    ) -> None:
        owner = self._owner
        if epoch == owner.motion.epoch:
            objection = self._renew(epoch, owner.snapshot(), committed, objection)
        if epoch != owner.motion.epoch:
            return
        if attempt == _ATTEMPTS:
            reason = objection.reason if objection else "the solver is too slow"
            owner.tell(transitions.refused, epoch, reason)
        else:  # in a shorter stride, or on a busy machine with more time
            self._schedule(epoch, committed, attempt + 1, objection)

    def _renew(
        self, epoch: int, snapshot: Snapshot, committed: Committed, objection: Objection | None
    ) -> Objection | None:
        now, began = self._executor.now(), time.perf_counter()
        # A solver that falls behind spaces its stops wider, but only just enough to catch up: the
        # longer the stride, the poorer a guess is the last stop, and the slower the solve.
        behind = now + round(_BEHIND * self._needed) - committed.horizon
        stride = max(min(BACKUP_EVERY + behind, round(_CATCH_UP * self.allowance)), BACKUP_EVERY)
        if committed.horizon + BACKUP_EVERY - committed.origin in committed.opening:
            stride = BACKUP_EVERY * math.ceil(stride / BACKUP_EVERY)  # to a tick that has a guess
        if objection:
            # One tick may have no stop where the next has, so the last tries take turns with that.
            stride = BACKUP_EVERY * (1 + (objection.tries >= _ATTEMPTS) * (objection.tries % 2))
            committed = replace(committed, guess=objection.nearest or committed.guess)
        committed.reference.slow_to(self._owner.slow_to, committed.time(committed.horizon + 3))
        try:
            answer = tasks.renew(snapshot, self.method, committed, committed.horizon + stride)
        except InputError as error:
            answer = Objection(str(error))
        self._timed(now, began, "backup")
        if objection and isinstance(answer, Objection):
            answer = replace(answer, tries=objection.tries + 1)
        self._owner.answer(epoch, answer)
        return answer if isinstance(answer, Objection) else None

    def _blend(self, epoch: int) -> None:
        """Swap in a stop between the one that the arm holds and the one before, if it is sooner."""
        owner = self._owner
        for share in _BLEND_SHARES:  # again with more, if it came too late
            with owner.lock:
                motion, snapshot, state = owner.motion, owner.snapshot(), owner.motion.activity
                lead = owner.abilities.lead + math.ceil(share * self.allowance)
                tick = self._executor.now() + lead
            if motion.epoch != epoch or motion.fault or not isinstance(state, states.Braking):
                return
            assert state.running is not None
            earlier = [each for each in state.backups if each.tick < state.running.tick]
            if not earlier or tick >= state.running.tick:
                return
            if not (queued := tasks.blend(snapshot, earlier[-1], state.running, tick)):
                return
            owner.answer(epoch, queued.proposal)
            self._charge = lead

    def _replan(self, epoch: int, snapshot: Snapshot, running: Queued, tick: int) -> None:
        now, began = self._executor.now(), time.perf_counter()
        proposal = tasks.replan(snapshot, self.method, running, tick)
        self._timed(now, began, "stop")
        if proposal:
            self._owner.answer(epoch, proposal)

    def _present(self, external: External, ahead: int) -> Snapshot:
        ahead += self._owner.abilities.lead
        return takeover.extrapolated(self._owner.snapshot(), external, ahead)

    def _follow(self, external: External, kind: str = "backup") -> Stop:
        began, snapshot = time.perf_counter(), self._present(external, self.allowance)
        self.warm = stop = takeover.solve(snapshot, self.method.backup, self.warm)
        self._timed(self._executor.now(), began, kind)
        return stop

    def _take_over(self, external: External) -> None:
        """Send the first stop that does no harm, or else the least bad: even if a solve fails."""
        found: list[Braking | None] = [self.warm.braking] if self.warm else []
        present, best = partial(self._present, external, _FITTING_LEAD), None
        try:
            if takeover.harm(best := takeover.least_bad(present(), found)):
                found.append(self._follow(external, "stop").braking)
                if (best := takeover.least_bad(present(), found[-1:])) is None:
                    self._owner.fail("the solver failed: the gate refused its answer")
                if Severity.COLLISION in takeover.harm(best):
                    found.append(takeover.solve_dry(present(), self.method.backup))
        finally:
            try:
                if takeover.harm(best):  # the arm has moved on, so all are fitted afresh
                    best = None
                    best = takeover.least_bad(present(), [*found, None])
            finally:
                self._owner.take_over(external, best)

    def _timed(self, tick: int, began: float, kind: str) -> None:
        milliseconds = 1e3 * (time.perf_counter() - began)
        self.clock.timed(milliseconds)
        self._recorder.solved(tick, milliseconds, kind)
