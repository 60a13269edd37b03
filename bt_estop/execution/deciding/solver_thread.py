"""The solver thread: picks the task that is due, does it outside the lock, and publishes."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bt_estop.errors import InputError
from bt_estop.execution.deciding import tasks
from bt_estop.execution.deciding.foreign import foreign_snapshot
from bt_estop.execution.deciding.job import Job, Phase
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.tasks import Queued, Snapshot, Stretch
from bt_estop.execution.playing.executor import Executor, Plan
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.braking import Braking, gentle_braking
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import Effort

# The arm holds about STRETCH ticks of path, with a checked stop every BACKUP_EVERY along it.
STRETCH = 280
BACKUP_EVERY = 20
_CATCH_UP = 60  # ticks by which the stretch may run short before stops are spaced wider
_LONGEST_STRIDE = 100  # ticks; further on, the last stop is a poor guess for the next
_FIRST_WAIT = 60  # ticks allowed for a transport's first plan
_BLEND_LEAD = 2  # ticks
_LONGEST_LEAD = 80  # ticks
_WARM_EVERY = 40  # ticks between solves for a foreign motion
_BLIND_STOP = 1.5  # s
_NEXT_LOOK = 0.002  # s

Task = Callable[[], None]


class SolverThread:
    """On the wall clock it looks for work by itself. On the virtual one `step` hands it over.

    Attributes:
        patience: Real seconds for which the virtual clock waits before it takes a solve as hung.
    """

    def __init__(
        self, owner: Owner, executor: Executor, recorder: Recorder, method: Method
    ) -> None:
        self.method, self.patience = method, 10.0
        self._owner, self._executor, self._recorder = owner, executor, recorder
        self._woken, self._idle = threading.Event(), threading.Event()
        self._idle.set()
        self._handed: Task | None = None
        self._closing = False
        self._warm: Braking | None = None
        self._epoch, self._due = -1, 0
        self._typical = float(method.latency) / 2  # ms
        self._thread = threading.Thread(target=self._serve, name="bt-estop solver", daemon=True)
        owner.prompt = method.guarded
        if executor.realtime:
            owner.wake = self._woken.set
        self._thread.start()

    def step(self) -> None:
        """Do what is due at this tick of the virtual clock, and wait for it."""
        if self._idle.is_set() and (task := self._next_task()):
            self._idle.clear()
            self._handed = task
            self._woken.set()
            self._idle.wait(self.patience)

    def close(self) -> None:
        """End the thread. One that hangs in a solve is a daemon, and ends when that returns."""
        self._closing = True
        self._woken.set()
        self._thread.join(1.0)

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
            except tasks.BadAnswer as error:
                self._owner.fail(f"the solver failed: {error}")
            except Exception as error:
                self._owner.fail(f"the solver failed: {type(error).__name__}: {error}")
            self._idle.set()

    def _next_task(self) -> Task | None:
        owner = self._owner
        with owner.lock:
            now, running = self._executor.now(), owner.running
            job, stretch = owner.job, owner.stretch
            fresh, self._epoch = owner.epoch != self._epoch, owner.epoch
            if now < self._due and not fresh:
                return None
            self._due = now + (0 if self._executor.realtime else self.method.latency)
            if job and stretch is None:
                return partial(self._prepare, owner.epoch, owner.snapshot(), job)
            if job and stretch:
                if not owner.stop_queued or stretch.horizon + BACKUP_EVERY > now + STRETCH:
                    self._due = now
                    return None
                return partial(self._renew, owner.epoch, owner.snapshot(), job, stretch)
            if (mode := self._executor.foreign) and not owner.lost:
                self._due = now + _WARM_EVERY
                if owner.foreign.taking_over and not fresh:
                    return None
                return partial(self._follow_foreign, mode, owner.foreign.taking_over)
            if running and not owner.fault and (owner.by_method or self.method.guarded):
                return self._braking_task(now, running, fresh)
            return None

    def _braking_task(self, now: int, running: Queued, fresh: bool) -> Task | None:
        owner, executor = self._owner, self._executor
        lead = executor.lead + self._latency()
        quick = executor.lead + _BLEND_LEAD if executor.realtime else lead
        if owner.avoid is not None and self.method.guarded:
            lead += self._latency()  # a detour takes several rounds
        earlier = [backup for backup in owner.backups if backup.tick < running.tick]
        if fresh and self.method.guarded and earlier and now + quick < running.tick:
            self._due = now
            return partial(
                self._blend, owner.epoch, owner.snapshot(), (earlier[-1], running), quick
            )
        switchable = executor.switches_while_braking or owner.avoid is not None
        if now + lead >= (running.end if switchable else running.tick):
            return None
        self._due = now + max(self.method.period, self.method.latency)
        return partial(self._replan, owner.epoch, owner.snapshot(), running, now + lead)

    def _latency(self) -> int:
        """Ticks to allow for a solve."""
        if not (self._executor.realtime and self.method.guarded):
            return self.method.latency
        return min(round(1.5 * self._typical) + 2, _LONGEST_LEAD)

    def _prepare(self, epoch: int, snapshot: Snapshot, job: Job) -> None:
        try:
            stretch = tasks.prepare(snapshot, self.method, job.lay_out, job.progress, job.pace)
        except InputError as error:
            self._owner.refuse(epoch, str(error))
            return
        self._executor.engage()
        for attempt in range(1, 6):  # on a busy machine the first plan may come too late
            with self._owner.lock:
                if epoch != self._owner.epoch:
                    return
                snapshot, now = self._owner.snapshot(), self._executor.now()
            wait = _FIRST_WAIT * attempt**2 if self._executor.realtime else self.method.latency
            origin = now + self._executor.lead + wait
            self._renew(epoch, snapshot, job, replace(stretch, origin=origin, horizon=origin))
            if job.phase is not Phase.PREPARING:
                return
        objection = self._owner.objection
        self._owner.refuse(epoch, objection.reason if objection else "the solver is too slow")

    def _renew(self, epoch: int, snapshot: Snapshot, job: Job, stretch: Stretch) -> None:
        now, began = self._executor.now(), time.perf_counter()
        # A solver that falls behind takes longer strides, and so spaces its stops wider.
        stride = min(
            max(now + STRETCH - _CATCH_UP - stretch.horizon, BACKUP_EVERY), _LONGEST_STRIDE
        )
        if objection := self._owner.objection:
            stride = BACKUP_EVERY
            stretch = replace(stretch, guess=objection.nearest or stretch.guess)
        stretch.course.slow_to(job.slow_to, stretch.time(stretch.horizon + 3))
        try:
            proposal = tasks.renew(snapshot, self.method, stretch, stretch.horizon + stride)
        except InputError as error:
            proposal = tasks.Objection(str(error))
        self._timed(now, began, "backup")
        if isinstance(proposal, tasks.Proposal):
            self._owner.publish(epoch, proposal)
        elif epoch == self._owner.epoch:
            self._owner.objection = proposal

    def _blend(
        self, epoch: int, snapshot: Snapshot, pair: tuple[Queued, Queued], lead: int
    ) -> None:
        tick = self._executor.now() + lead
        if tick < pair[1].tick and (proposal := tasks.blend(snapshot, pair, tick)):
            self._owner.publish(epoch, proposal)

    def _replan(self, epoch: int, snapshot: Snapshot, running: Queued, tick: int) -> None:
        now, began = self._executor.now(), time.perf_counter()
        if tick >= running.tick and running.remainder(tick) is None:
            return
        proposal = tasks.replan(snapshot, self.method, running, tick)
        self._timed(now, began, "stop")
        if proposal:
            self._owner.publish(epoch, proposal)

    def _follow_foreign(self, mode: str, brake: bool) -> None:
        ahead, began = self._executor.lead + self._latency(), time.perf_counter()
        snapshot = foreign_snapshot(self._owner.snapshot(), mode, ahead)
        problem, tick = snapshot.problem, snapshot.estimate.tick + ahead
        start, stop = snapshot.start(snapshot.plan, tick)[0], None
        try:
            stop = tasks.solve(self.method.backup, problem, start, self._warm, Effort.PERSISTENT)
            self._warm = stop.braking
            self._timed(self._executor.now(), began, "stop" if brake else "backup")
        finally:
            # Even a failed solve ends in a stop, if only a gentle one that may spill.
            if brake:
                stop = stop or problem.adopt(start, gentle_braking(start, _BLIND_STOP, 12))
                plan, now = snapshot.proposal(Queued(tick, stop)).plan, self._executor.now()
                rest = Plan(now - 1, plan.between(now - 1, max(plan.end, now + 1)))
                self._executor.take_over(rest, problem.carrier)
                self._owner.took_over(max(tick, now))

    def _timed(self, tick: int, began: float, kind: str) -> None:
        milliseconds = 1e3 * (time.perf_counter() - began)
        self._typical += 0.2 * (milliseconds - self._typical)
        self._recorder.solved(tick, milliseconds, kind)
