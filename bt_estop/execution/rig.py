"""Wires an executor to the observer, the recorder, the owner and the solver thread."""

from __future__ import annotations

import gc
import sys
import threading
import time
from dataclasses import replace
from typing import Any

from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.solver_thread import BACKUP_EVERY, SolverThread
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Executor, Plan, Samples
from bt_estop.execution.playing.observer import Observer
from bt_estop.execution.recording.recorder import FLUSH_EVERY, FilePath, Recorder
from bt_estop.execution.recording.summary import Summary
from bt_estop.liquid.container import Container
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import DETOUR_TIME, StopProblem
from bt_estop.quantities import TICK

_VIRTUAL_STEP = 5  # ticks
_TRACE_TAIL = 100  # ticks of rest at the end of a trace
_SETTLE_PATIENCE = 20.0  # s, real
# Python's default lets a busy thread keep the interpreter for 5 ms each time the solver lets go.
_SWITCH_INTERVAL = 2e-4  # s


class Rig:
    """Everything below the tree. `start` it, and `close` it."""

    def __init__(
        self,
        executor: Executor,
        problem: StopProblem,
        payload: Payload,
        method: Method,
        tick_timeout: float,
        traces: tuple[FilePath, FilePath],
        header: dict[str, Any],
        plan: Plan | None = None,
    ) -> None:
        """`plan` is what the arm is doing around tick 0, if it is not at rest."""
        joints = (plan or Plan(0, executor.initial_joints[None])).between(-1, 1)
        self.executor = executor
        self.observer = Observer(problem.carrier, payload, joints)
        self.recorder = Recorder(problem.carrier, problem.walls, joints, traces, header)
        self.owner = Owner(executor, self.observer, self.recorder, problem, tick_timeout)
        self.recorder.on_failure = self.owner.fail
        self.solver = SolverThread(self.owner, executor, self.recorder, method)
        self.status: str | None = None
        self._final: Summary | None = None
        self._stop_time = 0.0
        self._closing = threading.Event()
        self._flusher = threading.Thread(target=self._flush, name="bt-estop recorder", daemon=True)
        self._switch_interval = sys.getswitchinterval()
        self._note_payload(payload)

    @property
    def path_time(self) -> float:
        """Robot time, less what transports have spent planning and getting to their paths."""
        return (self.executor.now() - self.owner.led_in) * TICK

    @property
    def state_age(self) -> float:
        """Seconds since the arm last reported."""
        return time.monotonic() - self.observer.estimate.taken if self.executor.realtime else 0.0

    def start(self) -> None:
        """Start the clock."""
        self.executor.start(self._on_samples, self.owner.lose)
        if self.executor.realtime:
            sys.setswitchinterval(min(self._switch_interval, _SWITCH_INTERVAL))
            gc.freeze()  # a full collection of the libraries' objects stops Python for 0.15 s
            self._flusher.start()

    def sleep(self, ticks: int) -> None:
        """Let `ticks` pass."""
        if self.executor.realtime:
            self.executor.sleep(ticks)
            return
        until = self.executor.now() + ticks
        while (now := self.executor.now()) < until:
            self.solver.step()
            self.executor.sleep(min(_VIRTUAL_STEP, until - now))
            if self.executor.now() // FLUSH_EVERY > now // FLUSH_EVERY:
                self.recorder.flush()

    def settle(self, reason: str) -> None:
        """Stop whatever is moving, and wait for rest."""
        with self.owner.lock:
            if self.owner.job:
                self.owner.release(self.owner.job, reason)
            self.owner.stop_foreign(reason)
        deadline = time.monotonic() + _SETTLE_PATIENCE
        while not self.owner.at_rest and not self._closing.is_set():
            self.sleep(_VIRTUAL_STEP)
            if self.executor.realtime and time.monotonic() > deadline:
                self.owner.lose("the arm did not report coming to rest")

    def stop_ahead(self) -> tuple[float, float]:
        """The time of a stop called for now, detour included, and its distance without one."""
        owner = self.owner
        soon = owner.backups[:4]
        if owner.job is None or not soon:
            running = owner.running
            if running is None:
                return 0.0, 0.0
            # The time is kept until the arm moves on. Were it 0, someone who stays where they
            # stopped the arm would seem far enough away, and it would set off and stop again.
            return self._stop_time, 0.0 if owner.at_rest else running.stop.distance
        reaction = (self.executor.lead + BACKUP_EVERY) * TICK
        longest = max(backup.stop.braking.duration for backup in soon)
        self._stop_time = reaction + longest + DETOUR_TIME
        return self._stop_time, max(reaction * each.speed + each.stop.distance for each in soon)

    def hold(self, container: Container | None, surface_depth: float) -> bool:
        """Change what the arm holds. False, with nothing changed, while it moves."""
        if not self.owner.at_rest:
            return False
        estimate = self.observer.estimate
        payload = Payload.of(container, surface_depth, estimate.payload)
        payload.require_upright(estimate.poses[1])
        with self.owner.lock:
            if not self.owner.at_rest:
                return False
            self.observer.hold(payload)
            self.owner.problem = replace(self.owner.problem, liquid=payload.planned)
        self._note_payload(payload)
        return True

    def note(self, event: str, /, **fields: Any) -> None:
        """Add an event to the run's record."""
        self.recorder.event(self.executor.now(), event, **fields)

    def summary(self) -> Summary:
        """The figures so far, with the ring-down if the arm is at rest."""
        resting = self.owner.at_rest and not self.owner.lost
        return self._final or self.recorder.summary(self.observer.estimate if resting else None)

    def close(self) -> None:
        """Bring the arm to rest, finish the files and end every thread."""
        if self._closing.is_set():
            return
        self.owner.hold(self)
        self.settle("the robot was closed")
        tail, deadline = self.executor.now() + _TRACE_TAIL, time.monotonic() + 2.0
        while self.observer.estimate.tick < tail and not self.owner.lost:
            self.sleep(_VIRTUAL_STEP)
            if self.executor.realtime and time.monotonic() > deadline:
                break
        with self.owner.lock:
            self.owner.fault = self.owner.fault or "the robot has been closed"
            self.owner.epoch += 1
        self._closing.set()
        self.solver.close()
        self.executor.close()
        if self.executor.realtime:
            self._flusher.join(2.0)
            sys.setswitchinterval(self._switch_interval)
            gc.unfreeze()
        self.recorder.finish(self.executor.now(), self.summary(), self.status)
        self._final = self.summary()
        self.owner.lost = True
        self.recorder.close()

    def _on_samples(self, samples: Samples) -> None:
        self.owner.supervise(samples.start + len(samples.commanded) - 1)
        if observation := self.observer.feed(samples):
            self.recorder.observed(observation)

    def _flush(self) -> None:
        try:
            while not self._closing.wait(FLUSH_EVERY * TICK):
                self.recorder.flush()
        except Exception as error:
            self.owner.fail(f"the recorder failed: {error!r}")

    def _note_payload(self, payload: Payload) -> None:
        outline = payload.container.outline() if payload.container else None
        self.note("container", container=outline, surface_depth=payload.surface_depth)
