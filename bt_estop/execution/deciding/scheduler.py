"""The solver thread: picks the task that is due, does it outside the lock, and answers.

It plans a move while the arm rests (`departing`), hands its slices over while the arm carries
(`carrying`), and re-plans while the arm brakes. What has no deadline in motion is left to workers.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial

from bt_estop import margins
from bt_estop.execution.deciding import states, takeover, tasks
from bt_estop.execution.deciding.carrying import Carrier
from bt_estop.execution.deciding.clocks import Clock
from bt_estop.execution.deciding.departing import Departer
from bt_estop.execution.deciding.look_ahead import LookAhead
from bt_estop.execution.deciding.owner import Owner
from bt_estop.execution.deciding.services import Services, Steps
from bt_estop.execution.deciding.tasks import Queued, Snapshot
from bt_estop.execution.deciding.workers import Worker
from bt_estop.execution.playing.executor import Executor, External
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import Braking
from bt_estop.planning.stop.problem import Stop
from bt_estop.safety.breaches import Severity
from bt_estop.safety.gate import Refused

_BLEND_SHARES = (0.3, 0.6)  # of a solve's time, allowed for a first try at a blend and a second
WARM_EVERY, _WATCH_EVERY = 40, 2  # ticks between solves for an external motion, and looks at it
_FITTING_LEAD = 3  # ticks allowed for fitting the last of those to the present
_CLEAR_BEFORE = 4  # ticks before a hand-over in which no worker begins a search

Task = Callable[[], object]


class Scheduler:
    """Does the same on either clock.

    Attributes:
        warm: The newest stop from the user's own motion, while that runs.
        look_ahead: Plans the next transport, and answers questions about tasks.
    """

    def __init__(
        self, owner: Owner, executor: Executor, recorder: Recorder, method: Method, clock: Clock
    ) -> None:
        self.services = Services(owner, executor, recorder, method, clock)
        self.warm: Stop | None = None
        self._reviser = Worker("reviser", executor, self._pressed)
        foreseer = Worker("look-ahead", executor, lambda: self._pressed() or self._reviser.busy)
        self.look_ahead = LookAhead(self.services, foreseer)
        self._owner, self._executor = owner, executor
        self._steps: Steps | None = None  # of the transport that has the arm
        self._due: float = 0
        self._epoch, self._charge, self._closing = -1, 0, False
        self._thread = threading.Thread(target=self._serve, name="bt-estop solver", daemon=True)
        self._thread.start()

    @property
    def method(self) -> Method:
        """Who plans the stops."""
        return self.services.method

    @method.setter
    def method(self, method: Method) -> None:
        self.services.method = method

    @property
    def clock(self) -> Clock:
        """What it waits on, and what its work costs."""
        return self.services.clock

    @property
    def allowance(self) -> int:
        """Ticks to allow for a solve. Only the default method's are timed."""
        method = self.method
        return self.clock.allowance(self.services.solve) if method.guarded else method.latency

    def close(self) -> None:
        """End the threads. One that hangs in a solve is a daemon, and ends when that returns."""
        self._closing = True
        self.clock.close()
        self._thread.join(1.0)
        self._reviser.close()
        self.look_ahead.close()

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
            now, motion = self._executor.now(), self._owner.motion
            epoch, activity, external = motion.epoch, motion.activity, self._executor.external
            fresh, self._epoch = epoch != self._epoch, epoch
            if now < self._due and not fresh:
                return None
            self._due, self._charge = math.inf, self.allowance
            if fresh and self._steps:
                self._steps.close()
                self._steps = None
            if isinstance(activity, states.Braking):  # the arm will not end where it was expected
                self.look_ahead.forget()
            if not isinstance(activity, states.Guarding | states.TakingOver):
                self.warm = None
            recorder = self.services.recorder
            match activity:
                case states.Preparing() if self._owner.awaits_tick_gaps or recorder.failing:
                    self._due, self._charge = now + _WATCH_EVERY, 0
                case states.Preparing(key):
                    given = self.services, self.look_ahead, epoch, motion.claims[key]
                    self._steps = self._steps or Departer(*given).steps()
                    return self._step
                case states.Carrying(_, committed):
                    given_too = self.services, self._reviser, epoch, committed.move
                    self._steps = self._steps or Carrier(*given_too).steps()
                    return self._step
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

    def _step(self) -> None:
        assert self._steps is not None
        self._due, self._charge = math.inf, 0
        with contextlib.suppress(StopIteration, CancelledError):  # the transport has lost the arm
            self._due, self._charge = next(self._steps)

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

    def _pressed(self) -> bool:
        """Return whether this thread needs Python to itself, to hand a slice over or to brake."""
        activity = self._owner.motion.activity
        if isinstance(activity, states.Carrying):
            held = activity.committed.horizon - self._executor.now()
            due = held <= margins.HORIZON - margins.STOP_SPACING + _CLEAR_BEFORE
            return due and activity.stop_queued and not activity.objection
        return isinstance(activity, states.Braking | states.Guarding | states.TakingOver)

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
        self.services.solved(now, began, "stop")
        if proposal:
            self._owner.answer(epoch, proposal)

    def _follow(self, external: External, kind: str = "backup") -> Stop:
        began, snapshot = time.perf_counter(), self._owner.snapshot_for(external, self.allowance)
        self.warm = stop = takeover.solve(snapshot, self.method.backup, self.warm)
        self.services.solved(self._executor.now(), began, kind)
        return stop

    def _take_over(self, external: External) -> None:
        """Send the first stop that does no harm, or else the least bad: even if a solve fails."""
        found: list[Braking | None] = [self.warm.braking] if self.warm else []
        present, best = partial(self._owner.snapshot_for, external, _FITTING_LEAD), None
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
