"""Wires an executor to the observer, the recorder, the owner and the solver thread."""

from __future__ import annotations

import logging
import math
import os
import threading
import time
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from itertools import pairwise
from operator import attrgetter
from typing import Any

from bt_estop.arm.body import Stance
from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.grip import WIDEST, Grip
from bt_estop.execution import process
from bt_estop.execution.adapting import leftover_doubts
from bt_estop.execution.deciding import transitions
from bt_estop.execution.deciding.clocks import VirtualClock, WallClock
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.scheduler import WARM_EVERY, Scheduler
from bt_estop.execution.deciding.states import Braking, Carrying, Guarding, Stopped, TakingOver
from bt_estop.execution.moves.planned import StoredStop
from bt_estop.execution.payload import Change, Payload
from bt_estop.execution.playing.executor import Executor, Samples
from bt_estop.execution.playing.observer import Estimate, Observer
from bt_estop.execution.recording.outputs import Outputs
from bt_estop.execution.recording.recorder import FLUSH_EVERY, Recorder
from bt_estop.execution.recording.summary import Summary
from bt_estop.execution.recording.trace_files import described
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.problem import BEND_TIME, Stop, StopProblem
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

_VIRTUAL_STEP = 5  # ticks
_TRACE_TAIL = 100  # ticks of rest at the end of a trace
_REAL_TAIL = 400  # the same for a real arm, whose joints may still be settling and raising waves
_SETTLE_PATIENCE, _TAIL_PATIENCE = 20.0, 4.0  # s, real
_ROUGHLY = 60  # ticks by which franky's position modes may trail a stop
_GENTLE_PACE = 0.55
_TICK_OF = attrgetter("tick")

logger = logging.getLogger(__name__)


class Rig:
    """Everything below the tree. `start` it, and `close` it."""

    def __init__(
        self,
        executor: Executor,
        problem: StopProblem,
        payload: Payload,
        method: Method,
        tick_timeout: float,
        outputs: Outputs,
        header: dict[str, Any],
        plan: Plan | None = None,
    ) -> None:
        """`plan` is what the arm is doing around tick 0, if it is not at rest."""
        joints = (plan or Plan(0, executor.initial_joints[None])).between(-1, 1)
        self.executor, self.realtime = executor, executor.realtime
        self.observer = Observer(problem.chain, payload, joints)
        limits = payload.cell.limits if payload.cell else (math.inf, math.inf)
        self.recorder = Recorder(problem, joints, outputs, header, limits)
        self.owner = Owner(
            executor, self.observer, self.recorder, problem, tick_timeout, method.guarded, plan
        )
        self.recorder.on_failure = self.owner.fail
        clock = (WallClock if self.realtime else VirtualClock)(executor.now, self.owner.changed)
        self.solver = Scheduler(self.owner, executor, self.recorder, method, clock)
        self.status: str | None = None
        self.finger_gap = WIDEST  # m, as last commanded
        self._final: Summary | None = None
        self._stop_time = 0.0
        self._sights: dict[object, Mapping[str, list[Any]]] = {}
        self._shown: dict[str, list[Any]] = {"people": [], "zones": []}
        self.holds: dict[object, dict[str, Any]] = {}  # each decorator that holds the arm, and why
        self._closing = threading.Event()
        self._flusher = threading.Thread(target=self._flush, name="bt-estop recorder", daemon=True)
        self._process = os.getpid()
        if (model := problem.chain.model) and model not in FRANKAS.values():
            self.note("arm", **described(model))
            self.warn(f"{model.name}: {doubt}" for doubt in model.doubts)
        self._note_payload(payload)

    @property
    def estimate(self) -> Estimate:
        """The newest state of the arm and the liquid."""
        return self.observer.estimate

    @property
    def path_time(self) -> float:
        """Robot time, less what transports have spent planning and getting to their paths."""
        return (self.executor.now() - self.owner.led_in) * TICK

    @property
    def state_age(self) -> float:
        """Seconds since the arm last reported."""
        return time.monotonic() - self.estimate.taken if self.realtime else 0.0

    def start(self) -> None:
        """Start the clock."""
        self.executor.start(self._on_samples, self.owner.lose)
        process.tune(self, True)
        if self.realtime:
            self._flusher.start()

    def sleep(self, ticks: int) -> None:
        """Let `ticks` pass."""
        if not isinstance(clock := self.solver.clock, VirtualClock):
            self.executor.sleep(ticks)
            return
        until = self.executor.now() + ticks
        while (now := self.executor.now()) < until:
            clock.step()
            self.executor.sleep(min(_VIRTUAL_STEP, until - now))
            if self.executor.now() // FLUSH_EVERY > now // FLUSH_EVERY:
                self.recorder.flush()

    def settle(self, reason: str) -> None:
        """Stop whatever is moving, and wait for rest."""
        deadline = time.monotonic() + _SETTLE_PATIENCE
        while not self.owner.at_rest and not self._closing.is_set():
            self.owner.interrupt(reason)
            self.sleep(_VIRTUAL_STEP)
            if self.realtime and time.monotonic() > deadline:
                self.owner.lose("the arm did not report coming to rest")

    def stop_ahead(self, unseen: float) -> tuple[float, float, Stance | None]:
        """A stop's time with a bend, its distance without one, and the body that would make it.

        They count from a hazard that goes `unseen` for so many seconds from now.
        """
        motion, time, distance = self.owner.motion, 0.0, 0.0
        activity, now, stops = motion.activity, self.executor.now(), list[Stop | StoredStop]()
        rows: list[Array] = []
        latest = now + self.owner.abilities.lead + math.ceil(unseen / TICK - 1e-6)
        if isinstance(activity, Carrying) and (backups := activity.backups):
            # From the last that was passed, as one may be blended from it, to the first in time.
            first, last = (bisect_left(backups, tick, key=_TICK_OF) for tick in (now, latest))
            queued = backups[max(first - 1, 0) : last + 1]
            # The whole gap between two, so that the figure does not rise and fall with each.
            gaps = [later.tick - earlier.tick for earlier, later in pairwise(queued)]
            stops, rows = [each.stop for each in queued], [each.joints for each in queued]
            wait = latest - now + max([queued[-1].tick - latest, 0, *gaps]) + 1
        elif isinstance(activity, Guarding | TakingOver) and (warm := self.solver.warm):
            # That stop is a little old, and the next has yet to be solved.
            stops, wait = [warm], latest - now + WARM_EVERY + self.solver.allowance + _ROUGHLY
            rows = [warm.joints]
        if stops:
            reaction = wait * TICK + self.owner.abilities.delay
            time = reaction + max(each.braking.duration for each in stops) + BEND_TIME
            distance = reaction * max(float(each.corridor.speeds[0]) for each in stops)
            distance += max(each.distance for each in stops)
            self._stop_time = time
        elif isinstance(activity, Braking | Stopped) or motion.holders:
            # The time is kept until the arm moves on. Were it 0, someone who stays where they
            # stopped the arm would seem far enough away, and it would set off and stop again.
            time = self._stop_time
            if isinstance(activity, Braking) and activity.running:
                rows, distance = [activity.running.joints], activity.running.stop.distance
        estimate = self.estimate
        cell = estimate.payload.cell
        return time, distance, Stance(cell.body, estimate.joints, rows) if cell else None

    def change(self, change: Change) -> bool:
        """Change what the arm holds. Return False, with nothing changed, while it moves."""
        before = self.estimate
        payload = change(before.payload)
        payload.require_fit(before.payload, before.joints)
        if loaded := self.owner.load(payload):
            self._note_payload(payload)
        return loaded

    def change_obstacles(self, change: Change) -> None:
        """Change the obstacles at once. An arm that is heading into a new one stops."""
        before = self.estimate
        payload = change(before.payload)
        assert payload.cell and before.payload.cell
        if set(payload.cell.obstacles) == set(before.payload.cell.obstacles):
            return
        if self.owner.at_rest:
            payload.require_fit(before.payload, before.joints)
        self.owner.place(payload)
        self.note_cell()

    def note_cell(self) -> None:
        """Record what a report needs to draw the cell."""
        cell = self.estimate.payload.cell
        assert cell is not None
        base = self.owner.problem.chain.base
        boxes = [(each.name, box) for each in cell.obstacles for box in each._boxes(base).tolist()]
        obstacles = [{"name": name, "corners": corners} for name, corners in boxes]
        self.note("cell", base=base.tolist(), obstacles=obstacles)

    def grip(self, grip: Grip) -> Future[bool] | None:
        """Move the fingers. None, with nothing done, until the arm is at rest and free to move."""
        free = self.owner.at_rest and not self.owner.motion.holders
        if not free:
            return None
        self.finger_gap = grip.width
        return self.executor.grip(grip)

    def transport_failed(self, name: str, reason: str) -> None:
        """Note why a transport's node fails."""
        self.recorder.failed_transports.append(f"{name}: {reason.removeprefix(f'{name}: ')}")

    def warn(self, doubts: Iterable[str]) -> None:
        """Log each of these that is new, and add it to the summary."""
        for doubt in doubts:
            if doubt not in self.recorder.warnings:
                self.recorder.warnings.append(doubt)
                logging.getLogger("bt_estop").warning("%s", doubt)

    def note(self, event: str, /, **fields: Any) -> None:
        """Add an event to the run's record."""
        self.recorder.event(self.executor.now(), event, **fields)

    def show(self, guard: object, sights: Mapping[str, list[Any]]) -> None:
        """Record the `people` and `zones` that a decorator's hazards see, if they have changed."""
        self._sights = {key: it for key, it in (self._sights | {guard: sights}).items() if it}
        for kind, before in self._shown.items():
            seen = [each for sights in self._sights.values() for each in sights.get(kind, ())]
            if (seen := [*{repr(each): each for each in seen}.values()]) != before:
                self._shown[kind] = seen
                self.note(kind, **{kind: seen})

    def summary(self) -> Summary:
        """The figures so far, with the ring-down if the arm is at rest."""
        resting = self.owner.at_rest and not self.owner.lost
        return self._final or self.recorder.summary(self.estimate if resting else None)

    def close(self) -> None:
        """Bring the arm to rest, finish the files and end every thread."""
        if self._closing.is_set() or os.getpid() != self._process:  # a fork has only a copy
            return
        self.owner.hold(self, "the robot was closed")
        self.settle("the robot was closed")
        tail = self.executor.now() + (_REAL_TAIL if self.owner.abilities.real else _TRACE_TAIL)
        deadline = time.monotonic() + _TAIL_PATIENCE
        while self.estimate.tick < max(tail, self.recorder.due + 2) and not self.owner.lost:
            self.sleep(_VIRTUAL_STEP)
            if self.realtime and time.monotonic() > deadline:
                break
        resting = self.owner.at_rest and not self.owner.lost
        self.owner.tell(transitions.close)
        self._closing.set()
        process.tune(self, False)
        self.solver.close()
        self.executor.close()
        if self.realtime:
            self._flusher.join(2.0)
        self.recorder.begin()
        self.recorder.end_incidents()
        summary = self.recorder.summary(self.estimate if resting else None)
        self.recorder.finish(self.executor.now(), summary, self.status)
        self._final = self.recorder.summary()
        self.recorder.close()

    def _on_samples(self, samples: Samples) -> None:
        self.owner.supervise(samples.start + len(samples.commanded) - 1)
        if samples.failure:
            self.owner.fail(samples.failure)
        if samples.setback:
            # Not a stop: that is the very motion which the arm may now get wrong.
            self.owner.ease(_GENTLE_PACE)
            self.recorder.warnings.append(samples.setback)
            self.note("warning", reason=samples.setback, slow_to=_GENTLE_PACE)
            logger.warning("%s", samples.setback)
        if observation := self.observer.feed(samples):
            self.recorder.observed(observation)

    def _flush(self) -> None:
        while not self._closing.wait(FLUSH_EVERY * TICK):
            self.recorder.flush(self.owner.lost)

    def _note_payload(self, payload: Payload) -> None:
        outline = payload.container.outline() if payload.container else None
        self.note("container", container=outline, surface_depth=payload.surface_depth)
        doubts = payload.container.warnings() if payload.container else []
        self.warn(doubts + leftover_doubts(self.owner.problem))
