"""The owner of motion: the shell that feeds `transitions` and carries their commands out."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from bt_estop import margins
from bt_estop.execution.adapting import adapted
from bt_estop.execution.deciding import obstruction, takeover, transitions
from bt_estop.execution.deciding.machine import Machine
from bt_estop.execution.deciding.states import (
    Braking,
    Carrying,
    Guarding,
    Idle,
    Lost,
    Motion,
    Preparing,
    TakingOver,
)
from bt_estop.execution.deciding.tasks import Answer, Proposal, Queued, Snapshot
from bt_estop.execution.deciding.tick_gaps import TickGaps
from bt_estop.execution.deciding.transitions import Do, Moment
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Executor, External
from bt_estop.execution.playing.observer import Estimate, Observer
from bt_estop.execution.recording.recorder import Recorder
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.planner import LayOut
from bt_estop.quantities import TICK, Array
from bt_estop.safety.breaches import Severity
from bt_estop.safety.cell import Cell
from bt_estop.safety.gate import Checked, Gate
from bt_estop.safety.headroom import NO_HEADROOM, SloshAccount
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_MOVED = 0.05  # rad from the end of our last plan, which is more than any servo drifts
_LAG_SPARE = 0.005  # s added to a measured lag, so that the cell is not rebuilt as that wavers

logger = logging.getLogger(__name__)


class Owner:
    """Every method may be called from any thread, and none waits for the solver.

    The operations that only pass an event on are described in `transitions`.

    Attributes:
        lock: The one lock of deciding.
        changed: Set at each change of state, for the solver thread.
        abilities: The arm's, as of the last `snapshot`.
        problem: What every stop must respect.
        slow_to: The share of full speed that warnings allow the transport that has the arm.
        led_in: Ticks that transports have spent planning, and getting to their paths.
        tick_gaps: How long the tree really takes between its ticks of a transport.
    """

    def __init__(
        self,
        executor: Executor,
        observer: Observer,
        recorder: Recorder,
        problem: StopProblem,
        tick_timeout: float,
        prompt: bool,
        plan: Plan | None = None,
    ) -> None:
        """`problem` may be for any arm. With `plan`, this one is moving.

        Without `prompt`, hazards wait for the method's stop.
        """
        self.lock, self.changed = threading.RLock(), threading.Event()
        self.abilities = executor.abilities()
        self.problem, self.slow_to, self.led_in = adapted(problem, self.abilities.real), 1.0, 0
        self._limits = self.problem.chain.limits  # before any widening for a parked joint
        self._executor, self._observer, self._recorder = executor, observer, recorder
        self._patience, self._prompt = round(tick_timeout / TICK), prompt
        self._plan = plan or Plan(0, executor.initial_joints[None])
        self._anchor = self._start = executor.initial_joints
        self._driven = self._supervised = 0
        self._eased, self._account = 1.0, SloshAccount()
        self._rules: tuple[StopProblem, Rules] | None = None  # and the problem that they are of
        cell = observer.estimate.payload.cell
        self.tick_gaps = TickGaps(cell.unseen if cell else 0.0)
        self._changed_cell: Cell | None = None  # if the obstacles have changed in this motion
        self._watched: dict[object, int] = {}
        self._gap, self._awake = 0.0, time.monotonic()
        handlers: dict[Do, Callable[..., object]] = {
            Do.BEGIN: self._begin,
            Do.HAND: self._hand,
            Do.SWITCH: self._switch,
            Do.STOPPED: recorder.stopped,
            Do.BRAKES: lambda queued: recorder.brakes(queued.tick, queued.stop.corridor),
            Do.MOVES_ON: recorder.moves_on,
            Do.SLOWED: recorder.slowed,
            Do.FAILED: recorder.failed,
        }
        self._machine = Machine(Motion(Braking(True) if plan else Idle()), self.lock, handlers)

    @property
    def motion(self) -> Motion:
        """The state now."""
        return self._machine.state

    @property
    def at_rest(self) -> bool:
        """Whether nothing moves or is about to."""
        return transitions.at_rest(self.motion, self._moment())

    @property
    def lost(self) -> bool:
        """Whether the robot can no longer be commanded."""
        return isinstance(self.motion.activity, Lost)

    @property
    def cell(self) -> Cell | None:
        """The obstacles and the stop limits as they are now."""
        return self._observer.estimate.payload.cell

    @property
    def awaits_tick_gaps(self) -> bool:
        """Whether a transport cannot be timed yet, as its stop limits depend on the tick rate."""
        return bool(self.cell and self.cell.limited) and not self.tick_gaps.known

    @property
    def anchor(self) -> Array:
        """For an arm at rest, the posture in which its heading was last chosen.

        Someone who guides the arm, or moves it with their own franky calls, chooses it too.
        """
        joints = self._observer.estimate.joints
        moved = np.abs(joints - self._plan.joints[-1]).max() > _MOVED
        return joints if moved else self._anchor

    def tell(self, transition: Callable[..., transitions.Step], *data: Any) -> None:
        """Feed an event in."""
        with self.lock:
            epoch = self.motion.epoch
            self._machine.feed(transition, self._moment(), *data)
            if self.motion.epoch != epoch:
                self.changed.set()

    def claim(self, key: object, name: str) -> None:
        self.tell(transitions.claim, key, name)

    def drive(self, key: object, lay_out: LayOut, slow_to: float) -> None:
        """Keep a transport alive for another tick of the tree, and give it the arm once free."""
        with self.lock:
            if self.motion.mover is None:
                self.tell(transitions.ask, key, lay_out)
            elif self.motion.mover is key:
                self._allow_for_gap(self._now - self._driven)
            if self.motion.mover is key:
                self._driven, self.slow_to = self._now, min(slow_to, self._eased)

    def ease(self, share: float) -> None:
        """Hold the transport that has the arm to `share` of its speed, until it next starts."""
        self._eased = share

    def release(self, key: object, reason: str) -> None:
        self.tell(transitions.release, key, reason)

    def watch(self, guard: object, watching: bool = True) -> None:
        """A decorator answers for the user's own motion for another tick, or does so no more."""
        if watching:
            self._watched[guard] = self._now
        else:
            self._watched.pop(guard, None)

    def stop(self, reason: str, direction: Array | None = None, holder: object = None) -> None:
        self.tell(transitions.stop, reason, direction, holder, self._prompt)

    def hold(self, holder: object, reason: str) -> None:
        self.tell(transitions.hold, holder, reason)

    def lift(self, holder: object, resume: bool) -> None:
        self.tell(transitions.lift, holder, resume)

    def interrupt(self, reason: str, external_only: bool = False) -> None:
        self.tell(transitions.interrupt, reason, external_only)

    def fail(self, message: str) -> None:
        """Stop for a failure. This raises nothing, since threads call it as their last resort."""
        try:
            self.tell(transitions.fail, message)
        except Exception:  # the fault is set, and the arm plays the stop that it holds
            logger.exception("no sooner stop could be handed over after a failure")

    def lose(self, message: str) -> None:
        self.tell(transitions.lose, message)

    def reset(self, failures: int | None = None) -> None:
        with self.lock:
            fault = self.motion.fault
            self.tell(transitions.reset, self.motion.failures if failures is None else failures)
            if fault and not self.motion.fault:
                self._recorder.was_reset(self._now)

    def answer(self, epoch: int, answer: Answer) -> None:
        """Take the solver's answer, unless it runs into an obstacle that came while it worked."""
        with self.lock:
            cell, motion = self._changed_cell, self.motion
            if cell and isinstance(answer, Proposal) and epoch == motion.epoch:
                starting = answer.committed if isinstance(motion.activity, Preparing) else None
                if contact := obstruction.ahead(cell, self._now, [answer.plan], starting):
                    self.tell(transitions.obstructed, contact)
                    return
            self.tell(transitions.answered, epoch, answer)

    def take_over(self, external: External, queued: Queued | None) -> None:
        """Preempt the user's own motion. With no stop for it, the robot's own must do."""
        if queued is None:
            external.abort()
            self.fail("no stop could be worked out, so the robot's own was used, which may spill")
            return
        external.take_over(queued.plan, queued.tick, self.problem.chain)
        self._recorder.brakes(max(queued.tick, self._now), queued.stop.corridor)
        self._report(queued.plan)

    def load(self, payload: Payload) -> bool:
        """Change what the arm holds. False, with nothing changed, while it moves."""
        with self.lock:
            if at_rest := self.at_rest:
                self._observer.hold(payload)
                self.problem = replace(self.problem, liquid=payload.planned)
            return at_rest

    def place(self, payload: Payload) -> None:
        """Take `payload`, which differs only in its obstacles, and stop if one is in the way.

        It is a fault if the arm holds no stop that keeps clear of them.
        """
        cell = payload.cell
        assert cell is not None
        _ = cell.body  # built outside the lock, for which a hazard may be waiting
        with self.lock:
            if present := self.cell:  # its times may just have grown
                cell = cell.reacting_in(present.unseen, present.delay)
            self._observer.hold(replace(payload, cell=cell))
            self._changed_cell = cell
            if isinstance(activity := self.motion.activity, Carrying):
                plans = [self._plan, *(it.plan for it in activity.backups if it.tick >= self._now)]
                if contact := obstruction.ahead(cell, self._now, plans, activity.committed):
                    self.tell(transitions.obstructed, contact)
            if isinstance(self.motion.activity, Braking) and (contact := self._contact(self._plan)):
                self.fail(f"an obstacle came too late to stop for: the stop brings {contact}")

    def supervise(self, tick: int) -> None:
        """Notice what has happened by `tick` without anyone asking for it."""
        with self.lock:
            activity, since, self._supervised = self.motion.activity, self._supervised, tick
            awake, self._awake = self._awake, time.monotonic()
            self._gap = max(self._gap, self._awake - awake if self._executor.realtime else 0.0)
            if isinstance(activity, Preparing) or (
                isinstance(activity, Carrying)
                and activity.committed.unslowed(since) < activity.committed.reference.sets_off
            ):
                self.led_in += tick - since
            if isinstance(activity, Braking | Guarding | TakingOver):
                self._account.disturb()
            seen = [self._driven] if self.motion.mover is not None else [*self._watched.values()]
            silence = tick - max(seen) if seen else None
            self.tell(transitions.passed, silence, self._patience, self._gap)

    def snapshot(self) -> Snapshot:
        """Return what the solver works from, with the gate for its answer."""
        with self.lock:
            activity = self.motion.activity
            before, self.abilities = self.abilities, self._executor.abilities()
            if self.abilities.real is not before.real:
                self.problem = adapted(self.problem, self.abilities.real)
                self._limits = self.problem.chain.limits
                self._allow_for_parking()
            if self.abilities.delay > before.delay:
                self._allow_for_lag()
            problem = self.problem
            if isinstance(activity, Braking) and activity.avoid is not None:
                problem = replace(problem, avoid=activity.avoid)
            estimate = self._observer.estimate
            return Snapshot(problem, self._gate(estimate), estimate, self._anchor)

    def snapshot_in(self, epoch: int) -> Snapshot:
        """Return the same for work in `epoch`, or raise `CancelledError` once that is over.

        A hazard may have swapped the plan by then, and the work would no longer join it.
        """
        with self.lock:
            if self.motion.epoch != epoch:
                raise CancelledError
            return self.snapshot()

    def snapshot_for(self, external: External, ahead: int) -> Snapshot:
        """Return the same for a stop of the user's own motion, `ahead` ticks from now."""
        snapshot = self.snapshot()
        problem, guess = takeover.extrapolated(snapshot, external, ahead + self.abilities.lead)
        rules = problem.plain(min(margins.REFIT_LEEWAY * problem.slosh_share, 1.0))
        gate = replace(snapshot.gate, rules=rules, running=guess, comparing=False)
        return replace(snapshot, problem=problem, gate=gate)

    def _gate(self, estimate: Estimate) -> Gate:
        if self._rules is None or self._rules[0] is not self.problem:
            self._rules = self.problem, self.problem.plain()
        rules, headroom = self._rules[1], NO_HEADROOM
        tick, pose, liquid = estimate.tick, estimate.poses[1], estimate.planned
        activity = self.motion.activity
        if self.abilities.real and isinstance(activity, Preparing | Carrying | Braking):
            pose = rules.chain.poses(self._plan.between(tick, tick))[0]
            liquid = estimate.planned_at(pose)
        if isinstance(activity, Preparing):
            headroom = self._account.at_rest(rules, tick, pose, liquid, estimate.poses[1])
        elif isinstance(activity, Carrying):
            headroom = self._account.in_motion(rules, self._plan, tick, pose, liquid)
        cell = estimate.payload.cell
        return Gate(rules, cell, self._plan, tick, liquid, not self._prompt, headroom)

    @property
    def _now(self) -> int:
        return self._executor.now()

    def _contact(self, plan: Plan) -> str | None:
        """Name what the rest of `plan` touches, if the obstacles have changed in this motion."""
        cell = self._changed_cell
        return obstruction.ahead(cell, self._now, [plan]) if cell else None

    def _allow_for_gap(self, ticks: int) -> None:
        """Have the stop limits allow for the gaps that the tree really leaves between its ticks."""
        self.tick_gaps.add(ticks)
        payload, unseen = self._observer.estimate.payload, self.tick_gaps.expected
        if (cell := payload.cell) and cell.limited and cell.unseen != unseen:
            self._observer.hold(replace(payload, cell=cell.reacting_in(unseen, cell.delay)))

    def _allow_for_lag(self) -> None:
        """Have the stop limits allow for an arm that trails by more than was expected."""
        payload, needed = self._observer.estimate.payload, self.abilities.answer_time
        if (cell := payload.cell) and cell.limited and cell.delay < needed:
            slower = cell.reacting_in(cell.unseen, needed + _LAG_SPARE)
            self._observer.hold(replace(payload, cell=slower))

    def _allow_for_parking(self) -> None:
        """Let a joint that starts just past its range move back, but no farther out."""
        self.problem = self.problem.with_limits(self._limits.including(self._start))

    def _moment(self) -> Moment:
        executor, estimate, end = self._executor, self._observer.estimate, self._plan.end
        played = estimate.tick > end + self.abilities.settling or end == 0
        commands = external.commands if (external := executor.external) else None
        return Moment(executor.now(), played and estimate.still, commands)

    def _begin(self) -> None:
        self._anchor = self.anchor
        estimate, real = self._observer.estimate, self.abilities.real
        # A joint rests a little off its command, and a step in the command would make waves.
        self._start = estimate.trail[-1] if real and real.driver.by_positions else estimate.joints
        self._plan, self._gap = Plan(0, self._start[None]), 0.0
        self._allow_for_parking()
        self._eased, self._changed_cell = 1.0, None
        self._recorder.begin()

    def _hand(self, proposal: Proposal) -> bool:
        plan, parts_at = proposal.plan, proposal.parts_at
        taken = plan.follows(self._plan, parts_at) and self._executor.submit(plan, parts_at)
        if taken:
            self._plan, self._gap = plan, 0.0
            self._report(plan)
            anchor = getattr(proposal.committed and proposal.committed.path, "anchor", None)
            self._anchor = self._anchor if anchor is None else anchor
            self._machine.step(transitions.handed, self._moment(), proposal)
        return taken

    def _switch(self, backups: list[Queued]) -> None:
        """Hand over the first stop that is in time and clear of new obstacles.

        If none is clear, and the one that the arm holds is not either, the first is the least bad.
        """
        in_time = [each for each in backups if each.tick >= self._now + self.abilities.lead]
        clear = (each for each in in_time if not self._contact(each.plan))
        if not any(self._hand(each.proposal) for each in clear) and self._contact(self._plan):
            any(self._hand(each.proposal) for each in in_time)

    def _report(self, plan: Checked) -> None:
        for breach in plan.breaches:
            message = f"the stop was only the least bad, and may {breach.text}"
            if breach.severity is Severity.COLLISION:  # the recorder sees the others happen
                self.fail(message)
            else:
                self._recorder.warn(self._now, message)
