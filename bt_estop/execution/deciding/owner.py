"""The owner of motion: the one place that decides what the arm is handed.

The arm only ever holds a plan that ends at rest without spilling. During a transport that is a
short stretch of the path with a checked stop behind it, so whatever fails, doing nothing is safe.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from bt_estop.execution.deciding.foreign import ForeignWatch
from bt_estop.execution.deciding.job import Job, Phase, stalled
from bt_estop.execution.deciding.tasks import Objection, Proposal, Queued, Snapshot, Stretch
from bt_estop.execution.playing.executor import Executor, Plan
from bt_estop.execution.playing.observer import Observer
from bt_estop.execution.recording.judge import Halt
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.course import SLOW_SPAN
from bt_estop.planning.problem import StopProblem
from bt_estop.quantities import TICK, Array

PREPARE_PATIENCE = 30_000  # ticks
_FROZEN = 0.15  # s
_SLOWER, _SLOWEST = 0.6, 0.2


class Owner:
    """Every method may be called from any thread, and none waits for the solver.

    Attributes:
        job: The transport that has the arm.
        stretch: Its course, once prepared.
        backups: Checked stops along the stretch handed to the arm, and the last one passed.
        running: The stop that has been called for and is not finished.
        by_method: Whether that stop is the chosen method's to re-plan.
        objection: Why the last attempt to carry the stretch on was not safe.
        epoch: Counts the changes that make a solve in progress pointless.
        permit: Counts the stops after which nothing may carry on by itself.
        requests: Counts the calls of `stop` that no decorator made.
        prompt: Whether a hazard takes the first queued stop, rather than wait for the method.
        led_in: Ticks that transports have spent planning, and getting to their paths.
        foreign: The state of any motion that the user's own code commands.
        lost: Whether the robot can no longer be commanded.
        fault: The failure that keeps the arm from moving until `reset`.
    """

    def __init__(
        self,
        executor: Executor,
        observer: Observer,
        recorder: Recorder,
        problem: StopProblem,
        tick_timeout: float,
    ) -> None:
        self.lock = threading.RLock()
        self.wake: Callable[[], None] = lambda: None
        self.problem = problem
        self.plan = Plan(0, executor.initial_joints[None])
        self.job: Job | None = None
        self.stretch: Stretch | None = None
        self.backups: list[Queued] = []
        self.running: Queued | None = None
        self.avoid: Array | None = None
        self.by_method = False
        self.objection: Objection | None = None
        self.epoch = self.permit = self.requests = 0
        self.fault: str | None = None
        self.lost = False
        self.led_in = 0
        self.prompt = True
        self.foreign = ForeignWatch()
        self._executor, self._observer, self._recorder = executor, observer, recorder
        self._patience = round(tick_timeout / TICK)
        self._holds: set[object] = set()
        self._halt: Halt | None = None
        self._announced = ""
        self._pause, self._awake = 0.0, time.monotonic()
        self._supervised = 0

    @property
    def at_rest(self) -> bool:
        """Whether nothing moves or is about to."""
        if self.lost or self.job or self._executor.foreign:
            return self.lost
        estimate = self._observer.estimate
        return (
            estimate.tick > self.plan.end + self._executor.settling or self.plan.end == 0
        ) and estimate.still

    @property
    def stop_queued(self) -> bool:
        """Whether a stretch's stretch ends in a stop, and not at the end of its course."""
        return bool(self.stretch and self.backups and self.backups[-1].tick == self.stretch.horizon)

    @property
    def held(self) -> bool:
        """Whether a decorator is keeping anything from starting."""
        return bool(self._holds)

    def drive(self, job: Job, slow_to: float = 1.0) -> None:
        """Keep `job` alive for another tick of the tree, and give it the arm when that is free."""
        with self.lock:
            job.ticked, job.slow_to = self._executor.now(), slow_to
            if job.phase not in (Phase.WAITING, Phase.INTERRUPTED) or not self.at_rest:
                return
            if self.fault:
                job.phase, job.reason = Phase.FAILED, self.fault
            elif job.phase is Phase.WAITING and job.requests != self.requests:
                job.phase, job.reason = Phase.FAILED, "stop requested"
            elif self._holds:
                return
            elif job.phase is Phase.INTERRUPTED and job.permit != self.permit:
                job.phase = Phase.FAILED
            else:
                job.phase, job.since, job.permit = Phase.PREPARING, job.ticked, self.permit
                self.plan = Plan(0, self._observer.estimate.joints[None])
                self.job, self.running, self.objection = job, None, None
                self._recorder.begin()
                self.epoch += 1
                self.wake()

    def release(self, job: Job, reason: str) -> None:
        """End `job`. The arm stops only if this job is what moves it."""
        with self.lock:
            if job is self.job:
                self._brake(reason, None, announce=job.phase is Phase.MOVING)
            if job.phase is not Phase.DONE:
                job.phase, job.reason = Phase.FAILED, job.reason or reason

    def stop(self, reason: str, direction: Array | None = None, holder: object = None) -> None:
        """Stop for a hazard. With a `holder`, nothing starts until that calls `lift`."""
        with self.lock:
            if holder is None:
                self.requests += 1
                self.permit += 1
            else:
                self.hold(holder)
            self._brake(reason, direction, by_method=True)

    def stop_foreign(self, reason: str) -> None:
        """Stop a foreign motion, if one runs and is not being stopped yet."""
        with self.lock:
            if self._executor.foreign and not self.foreign.taking_over:
                self._brake(reason, None)

    def hold(self, holder: object) -> None:
        """Let nothing start until `holder` calls `lift`."""
        with self.lock:
            self._holds.add(holder)

    def lift(self, holder: object, resume: bool) -> None:
        """Let the arm move again, and with `resume` let an interrupted transport carry on."""
        with self.lock:
            if holder in self._holds:
                self._holds.remove(holder)
                self.permit += not resume

    def fail(self, message: str, at: int | None = None) -> None:
        """Stop for a failure, and refuse to move until `reset`."""
        with self.lock:
            self._recorder.failed(self._executor.now(), message)
            if self.fault is None:
                self.fault = message
                self.permit += 1
                self._brake(message, None, at=at)
            self.stop_foreign(message)

    def lose(self, message: str) -> None:
        """The robot can no longer be commanded."""
        with self.lock:
            self.lost, self.backups = True, []
            self.fail(message)
            self.fault = message

    def reset(self) -> None:
        """Clear a failure, unless the robot is lost. Starts nothing."""
        with self.lock:
            self.fault = self.fault if self.lost else None

    def supervise(self, tick: int) -> None:
        """Notice what has happened by `tick` without anyone asking for it."""
        with self.lock:
            job, stretch = self.job, self.stretch
            since, self._supervised = self._supervised, tick
            awake, self._awake = self._awake, time.monotonic()
            self._pause = max(self._pause, self._awake - awake if self._executor.realtime else 0.0)
            if job is None:
                self._supervise_foreign(tick)
                return
            if stretch is None or stretch.time(since) < stretch.course.sets_off:
                self.led_in += tick - since
            if stretch is None and tick - job.since > PREPARE_PATIENCE:
                self.fail("the solver hung while preparing a transport")
            elif stretch is not None and tick >= stretch.horizon:
                self._run_out(job, stretch)
            elif tick - job.ticked > self._patience:
                self.fail(self._frozen() or stalled(tick - job.ticked))

    def snapshot(self) -> Snapshot:
        """What the solver needs. Call it under the lock."""
        problem = self.problem
        if self.running and self.avoid is not None:
            problem = replace(problem, avoid=self.avoid)
        return Snapshot(problem, self.plan, self._observer.estimate)

    def publish(self, epoch: int, proposal: Proposal) -> bool:
        """Hand a proposal to the arm, unless it is too late or has been overtaken."""
        with self.lock:
            if epoch != self.epoch or not self._executor.submit(proposal.plan, proposal.parts_at):
                return False
            self.plan = proposal.plan
            if proposal.stretch and self.job:
                self._carry_on(self.job, proposal.stretch, proposal.queued)
            elif proposal.queued:
                self._queue(proposal.queued)
            return True

    def took_over(self, tick: int) -> None:
        """A foreign motion has been preempted after `tick`."""
        if self._halt:
            self._halt.braking_from = tick

    def refuse(self, epoch: int, reason: str) -> None:
        """The job cannot be done."""
        with self.lock:
            if epoch == self.epoch and self.job:
                self.release(self.job, reason)

    def _carry_on(self, job: Job, stretch: Stretch, queued: Queued | None) -> None:
        if job.phase is Phase.PREPARING:
            job.phase, self.backups = Phase.MOVING, []
            self._move_on(stretch.origin)
        now = self._executor.now()
        passed = sum(backup.tick < now for backup in self.backups)
        self.backups = self.backups[max(passed - 1, 0) :] + ([queued] if queued else [])
        self.stretch, self.objection, self._pause = stretch, None, 0.0

    def _move_on(self, tick: int) -> None:
        if self._halt:
            self._recorder.mark(tick, None)
            self._recorder.event(tick, "resume")
        self._halt = self.avoid = None

    def _supervise_foreign(self, tick: int) -> None:
        if self.foreign.begins(self._executor.foreign):
            self._move_on(tick)
            self.running = None
            self.wake()
        if self._holds or self.fault:
            self.stop_foreign(self.fault or "a motion began during a stop")
        if complaint := self.foreign.complaint(tick, self._patience):
            self.fail(complaint)

    def _queue(self, queued: Queued) -> None:
        self.running = queued
        if halt := self._halt:
            earlier = queued.tick if halt.braking_from is None else halt.braking_from
            halt.braking_from = min(earlier, queued.tick)

    def _run_out(self, job: Job, stretch: Stretch) -> None:
        """The stretch has been played: the course is over, or its queued stop has begun."""
        if not self.stop_queued:
            job.phase, self.job, self.stretch, self.backups = Phase.DONE, None, None, []
        elif self.objection:
            self._brake(f"{job.name}: {self.objection.reason}", None, at=stretch.horizon)
            job.pace *= _SLOWER
            if job.pace < _SLOWEST:
                job.phase = Phase.FAILED
        else:
            starved = "the solver hung, or was starved of processor time"
            self.fail(self._frozen() or starved, stretch.horizon)

    def _frozen(self) -> str | None:
        """Says so, if the executor's own thread could not run since the last renewal either."""
        return f"Python was frozen for {self._pause:.2f} s" if self._pause > _FROZEN else None

    def _brake(
        self,
        reason: str,
        direction: Array | None,
        at: int | None = None,
        by_method: bool = False,
        announce: bool = True,
    ) -> None:
        now, job, stretch = self._executor.now(), self.job, self.stretch
        moving = job is not None and job.phase is Phase.MOVING
        at = now if at is None else at
        if moving and stretch and self.stop_queued:
            at = min(at, stretch.horizon)  # the queued stop may have begun unnoticed
        if announce and (self._halt is None or reason != self._announced):
            self._announced = reason
            self._recorder.stopped(at, reason, direction)
            if self._halt is None:
                self._halt = Halt(at)
                self._recorder.mark(at, self._halt)
        self.avoid = self.avoid if direction is None else direction
        if job is None:
            if self._executor.foreign and not self.foreign.taking_over:
                self.foreign.taking_over, self.epoch = True, self.epoch + 1
                self.wake()
            return
        self.epoch += 1
        job.phase, job.reason, self.job, self.stretch = Phase.INTERRUPTED, reason, None, None
        if moving and stretch:
            self.by_method = by_method
            self._take_backup(now, stretch, promptly=self.prompt or not by_method)
            left = self.running.tick if self.running else stretch.horizon
            before, job.progress = (
                job.progress,
                stretch.course.progress(stretch.time(min(left, now))),
            )
            job.pace = job.pace if job.progress < before + SLOW_SPAN else 1.0
            job.lay_out = lambda planner: stretch.path
            self.wake()

    def _take_backup(self, now: int, stretch: Stretch, promptly: bool) -> None:
        """Switch to the first queued stop that can still be reached. This needs no solve."""
        snapshot = self.snapshot()
        for backup in self.backups:
            if backup.tick == stretch.horizon:  # the arm holds this one already
                self._queue(backup)
                return
            in_reach = promptly and backup.tick >= now + self._executor.lead
            if in_reach and self.publish(self.epoch, snapshot.proposal(backup)):
                return
