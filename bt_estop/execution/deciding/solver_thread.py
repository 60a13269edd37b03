"""The solver thread: picks the task that is due, does it outside the lock, and answers."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

from bt_estop.errors import InputError, RobotError
from bt_estop.execution.deciding import states, takeover, tasks, transitions
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.tasks import Objection, Queued, Snapshot, Stretch
from bt_estop.execution.playing.executor import Executor
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.braking import Braking
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import Stop
from bt_estop.safety.breaches import Severity
from bt_estop.safety.gate import Refused

# The arm holds about STRETCH ticks of path, with a checked stop every BACKUP_EVERY along it.
STRETCH = 280
BACKUP_EVERY = 20
_LONGEST_STRETCH = 440  # ticks, on a computer so busy that solves take 60 ms
_CATCH_UP = 60  # ticks by which the stretch may run short before stops are spaced wider
_LONGEST_STRIDE = 100  # ticks; further on, the last stop is a poor guess for the next
_FIRST_WAIT = 60  # ticks allowed for a transport's first plan
_HEAD_START = 120  # ticks more, so that the stretch is whole before it is needed
_ATTEMPTS = 5  # at handing that over, each with more time
_SETTLE = 500  # ticks between looks at liquid that must settle
_FILL_EVERY, _FILL_AHEAD = 7, 60  # ticks
_BLEND_SHARES = (0.4, 0.7)  # of a solve's time, allowed for a first try at a blend and a second
_LONGEST_LEAD = 80  # ticks
WARM_EVERY = 40  # ticks between solves for a foreign motion
_FITTING_LEAD = 3  # ticks allowed for fitting the last of those to the present
_NEXT_LOOK = 0.002  # s
_LOOK, _ENDLESS = 0.1, 300.0  # s between looks at a solve, and of computing that none takes

Task = Callable[[], object]


class SolverThread:
    """On the wall clock it looks for work by itself. On the virtual one `step` hands it over.

    Attributes:
        patience: Seconds with no computing, after which the virtual clock takes a solve as hung.
        warm: The newest stop from the user's own motion, while that runs.
    """

    def __init__(
        self, owner: Owner, executor: Executor, recorder: Recorder, method: Method
    ) -> None:
        self.method, self.patience = method, 10.0
        self._owner, self._executor, self._recorder = owner, executor, recorder
        self._woken = owner.changed if executor.realtime else threading.Event()
        self._idle = threading.Event()
        self._idle.set()
        self._handed: Task | None = None
        self._next: Task | None = None  # of a transport that waits for its moment
        self._closing = False
        self.warm: Stop | None = None
        self._epoch, self._due, self._filled = -1, 0, 0
        self._typical = float(method.latency) / 2  # ms
        self._thread = threading.Thread(target=self._serve, name="bt-estop solver", daemon=True)
        self._thread.start()
        # A hazard's first gain must not wait until the solve in progress is thrown away.
        self._blended = -1
        self._blender = threading.Thread(
            target=self._serve_blends, name="bt-estop blender", daemon=True
        )
        if executor.realtime:
            self._blender.start()

    def step(self) -> None:
        """Do what is due at this tick of the virtual clock, and wait for it."""
        if self._idle.is_set() and (task := self._next_task()):
            self._idle.clear()
            self._handed = task
            self._woken.set()
            self._await_answer()

    def _await_answer(self) -> None:
        """Looks are counted rather than seconds, so that a busy computer changes nothing."""
        began = used = time.process_time()
        idle = 0.0
        while idle < self.patience and used - began < _ENDLESS and not self._idle.wait(_LOOK):
            before, used = used, time.process_time()
            idle = idle + _LOOK if used - before < _LOOK / 100 else 0.0

    def close(self) -> None:
        """End the thread. One that hangs in a solve is a daemon, and ends when that returns."""
        self._closing = True
        self._woken.set()
        self._owner.braked.set()
        for thread in self._thread, self._blender:
            if thread.is_alive():
                thread.join(1.0)

    def _serve_blends(self) -> None:
        owner = self._owner
        while owner.braked.wait() and not self._closing:
            owner.braked.clear()
            epoch = owner.motion.epoch
            try:
                for share in _BLEND_SHARES:  # again with more, if it came too late
                    if not self._blend(
                        epoch, self._executor.lead + math.ceil(share * self._typical)
                    ):
                        break
            except Exception as error:
                self._failed(error)
            self._blended = epoch
            self._woken.set()

    def _serve(self) -> None:
        realtime, task = self._executor.realtime, None
        while not self._closing:
            if task is None or not realtime:
                self._woken.wait(_NEXT_LOOK if realtime and not self._owner.at_rest else None)
            self._woken.clear()
            try:
                task, self._handed = self._next_task() if realtime else self._handed, None
                if task is None:
                    continue
                task()
            except Exception as error:
                self._failed(error)
            self._idle.set()

    def _failed(self, error: Exception) -> None:
        kind = "the gate refused its answer" if isinstance(error, Refused) else type(error).__name__
        self._owner.fail(f"the solver failed: {kind}: {error}")

    def _next_task(self) -> Task | None:
        with self._owner.lock:
            now, motion = self._executor.now(), self._owner.motion
            epoch, activity, snapshot = motion.epoch, motion.activity, self._owner.snapshot
            fresh, self._epoch = epoch != self._epoch, epoch
            if now < self._due and not fresh:
                return None
            self._due = now + (0 if self._executor.realtime else self.method.latency)
            if not isinstance(activity, states.Guarding | states.TakingOver):
                self.warm = None
            match activity:
                case states.Preparing(key):
                    task, self._next = None if fresh else self._next, None
                    return task or partial(self._prepare, epoch, snapshot(), motion.claims[key])
                case states.Carrying(_, stretch, _, objection):
                    if activity.stop_queued and stretch.horizon + BACKUP_EVERY <= now + self._reach:
                        return partial(self._renew, epoch, snapshot(), stretch, objection)
                    self._due = now
                    if self._executor.realtime and self.method.guarded:
                        return self._spare_task(epoch, now, activity.backups)
                case states.Braking() if self._executor.realtime and self._blended != epoch:
                    self._due = now
                case states.Braking() if not motion.fault:
                    return self._braking_task(epoch, now, activity, fresh)
                case states.Guarding() | states.TakingOver() if mode := self._executor.foreign:
                    brake = isinstance(activity, states.TakingOver)
                    self._due = now if brake else now + WARM_EVERY
                    if fresh or not brake or self._executor.overridden:
                        return partial(self._take_over if brake else self._follow_foreign, mode)
            return None

    def _spare_task(self, epoch: int, now: int, backups: tuple[Queued, ...]) -> Task | None:
        """With time to spare, blend stops in between the next few, so a hazard need not wait."""
        soonest = max(self._filled, now + self._executor.lead + _FILL_EVERY) + _FILL_EVERY
        for pair in pairwise(backups):
            tick = max(soonest, pair[0].tick + _FILL_EVERY)
            if tick + _FILL_EVERY // 2 < pair[1].tick and tick < now + _FILL_AHEAD:
                self._filled = tick
                return partial(self._fill, epoch, self._owner.snapshot(), pair, tick)
        return None

    def _fill(self, epoch: int, snapshot: Snapshot, pair: tuple[Queued, Queued], tick: int) -> None:
        if queued := tasks.blend(snapshot, pair, tick):
            self._owner.answer(epoch, queued)

    def _braking_task(
        self, epoch: int, now: int, state: states.Braking, fresh: bool
    ) -> Task | None:
        snapshot, executor, running = self._owner.snapshot, self._executor, state.running
        if running is None or not (state.by_method or self.method.guarded):
            return None
        lead = executor.lead + self.latency
        if fresh and not executor.realtime and self._neighbours(epoch, now + lead):
            self._due = now
            return partial(self._blend, epoch, lead)
        if state.avoid is not None and self.method.guarded:
            lead += self.latency  # a detour takes several rounds
        switchable = executor.switches_while_braking or state.avoid is not None
        if now + lead >= (running.end if switchable else running.tick):
            return None
        self._due = now + max(self.method.period, self.method.latency)
        return partial(self._replan, epoch, snapshot(), running, now + lead)

    @property
    def _reach(self) -> int:
        """Ticks of path to keep the arm supplied with."""
        wanted = round(STRETCH + 4 * (self._typical - BACKUP_EVERY))
        return min(max(wanted, STRETCH), _LONGEST_STRETCH) if self._executor.realtime else STRETCH

    @property
    def latency(self) -> int:
        """Ticks to allow for a solve."""
        if not (self._executor.realtime and self.method.guarded):
            return self.method.latency
        return min(round(1.5 * self._typical) + 2, _LONGEST_LEAD)

    def _prepare(self, epoch: int, snapshot: Snapshot, claim: states.Claim) -> None:
        """Time the transport, and choose the tick on which it sets off."""
        owner, executor = self._owner, self._executor
        assert claim.lay_out is not None
        try:
            stretch = tasks.prepare(
                snapshot, self.method, claim.lay_out, claim.progress, claim.pace
            )
            if stretch:
                executor.engage()
        except (InputError, RobotError) as error:
            owner.tell(transitions.refused, epoch, str(error))
            return
        self._schedule(epoch, stretch, 1)

    def _schedule(
        self, epoch: int, stretch: Stretch | None, attempt: int, objection: Objection | None = None
    ) -> None:
        """The arm is handed nothing while it waits, so that a hazard finds it standing."""
        executor, snapshot = self._executor, self._owner.snapshot()
        wait = _FIRST_WAIT * attempt**2 + _HEAD_START if executor.realtime else self.method.latency
        now, wait = executor.now(), wait + executor.lead
        stretch = stretch and tasks.depart(snapshot, stretch, now + wait)
        self._due = stretch.origin - wait if stretch else now + _SETTLE
        if self._due > now:
            self._owner.tell(transitions.settling, epoch)
        if stretch and self._due > now:
            self._next = partial(self._set_off, epoch, stretch, attempt, objection)
        elif stretch:
            self._set_off(epoch, stretch, attempt, objection)

    def _set_off(
        self, epoch: int, stretch: Stretch, attempt: int, objection: Objection | None
    ) -> None:
        owner = self._owner
        if epoch != owner.motion.epoch:
            return
        objection = self._renew(epoch, owner.snapshot(), stretch, objection)
        if epoch != owner.motion.epoch:
            return
        if attempt == _ATTEMPTS:
            reason = objection.reason if objection else "the solver is too slow"
            owner.tell(transitions.refused, epoch, reason)
        else:  # in a shorter stride, or on a busy machine with more time
            self._schedule(epoch, stretch, attempt + 1, objection)

    def _renew(
        self, epoch: int, snapshot: Snapshot, stretch: Stretch, objection: Objection | None
    ) -> Objection | None:
        now, began = self._executor.now(), time.perf_counter()
        # A solver that falls behind takes longer strides, and so spaces its stops wider.
        stride = min(
            max(now + self._reach - _CATCH_UP - stretch.horizon, BACKUP_EVERY),
            _LONGEST_STRIDE + (self._reach - STRETCH) // 2,
        )
        if objection:
            stride = BACKUP_EVERY
            stretch = replace(stretch, guess=objection.nearest or stretch.guess)
        stretch.course.slow_to(self._owner.slow_to, stretch.time(stretch.horizon + 3))
        try:
            answer = tasks.renew(snapshot, self.method, stretch, stretch.horizon + stride)
        except InputError as error:
            answer = Objection(str(error))
        self._timed(now, began, "backup")
        self._owner.answer(epoch, answer)
        return answer if isinstance(answer, Objection) else None

    def _neighbours(self, epoch: int, tick: int) -> tuple[Queued, Queued] | None:
        """The stop that the arm holds and the one before it, if one from `tick` would be sooner."""
        motion = self._owner.motion
        state = motion.activity
        if motion.epoch != epoch or motion.fault or not isinstance(state, states.Braking):
            return None
        if not (self.method.guarded and state.running and tick < state.running.tick):
            return None
        earlier = [backup for backup in state.backups if backup.tick < state.running.tick]
        return (earlier[-1], state.running) if earlier else None

    def _blend(self, epoch: int, lead: int) -> bool:
        """Swap a stop between those two in. True if there was one, but it came too late."""
        with self._owner.lock:
            snapshot, tick = self._owner.snapshot(), self._executor.now() + lead
            pair = self._neighbours(epoch, tick)
        if not (pair and (queued := tasks.blend(snapshot, pair, tick))):
            return False
        self._owner.answer(epoch, queued.proposal)
        return self._neighbours(epoch, tick) is not None

    def _replan(self, epoch: int, snapshot: Snapshot, running: Queued, tick: int) -> None:
        now, began = self._executor.now(), time.perf_counter()
        if tick >= running.tick and running.remainder(tick) is None:
            return
        proposal = tasks.replan(snapshot, self.method, running, tick)
        self._timed(now, began, "stop")
        if proposal:
            self._owner.answer(epoch, proposal)

    def _follow_foreign(self, mode: str) -> Stop:
        began, ahead = time.perf_counter(), self._executor.lead + self.latency
        snapshot = takeover.extrapolated(self._owner.snapshot(), mode, ahead)
        self.warm = stop = takeover.solve(snapshot, self.method.backup, self.warm)
        self._timed(self._executor.now(), began, "backup")
        return stop

    def _take_over(self, mode: str) -> None:
        """Send the first stop that does no harm, or else the least bad: even if a solve fails."""
        found: list[Braking | None] = [self.warm.braking] if self.warm else []
        best = None

        def present() -> Snapshot:
            ahead = self._executor.lead + _FITTING_LEAD
            return takeover.extrapolated(self._owner.snapshot(), mode, ahead)

        try:
            if takeover.harm(best := takeover.least_bad(present(), found)):
                found.append(self._follow_foreign(mode).braking)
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
                self._owner.take_over(best)

    def _timed(self, tick: int, began: float, kind: str) -> None:
        milliseconds = 1e3 * (time.perf_counter() - began)
        self._typical += 0.2 * (milliseconds - self._typical)
        self._recorder.solved(tick, milliseconds, kind)
