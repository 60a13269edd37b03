"""What the solver thread works from and answers with, and its tasks while the arm brakes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bt_estop.execution.moves.planned import PlannedMove, StoredStop
from bt_estop.execution.moves.slice_search import require_no_bug
from bt_estop.execution.playing.observer import Estimate
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import JERK_AIM, Braking, Start
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.problem import BEND_DISTANCE, BEND_TIME, Effort, Stop, StopProblem
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.reference import Reference
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState
from bt_estop.safety.gate import Checked, Gate, Refused
from bt_estop.safety.plan import Plan

_DISTANCE_TOLERANCE = 1e-3  # m
# Of a jerk limit. A stop's first tick adds a sixth of its own jerk to that of the plan it joins.
_JOINABLE = 1 - JERK_AIM / 6


@dataclass(frozen=True, eq=False)
class Queued:
    """A plan that ends in `stop`, which begins after `tick`.

    Attributes:
        detour: Seconds and metres that a re-plan may still add, to keep away from a hazard.
        progress: That of its reference at that tick.
    """

    tick: int
    stop: Stop | StoredStop
    plan: Checked
    detour: tuple[float, float] = (BEND_TIME, BEND_DISTANCE)
    progress: float = 0.0

    @property
    def end(self) -> int:
        """The tick by which it is at rest."""
        return self.plan.end

    @property
    def joints(self) -> Array:
        """The stop's positions, from the tick before it begins until rest."""
        return self.plan.joints[self.tick - 1 - self.plan.start :]

    @property
    def proposal(self) -> Proposal:
        """To leave the running plan for this one."""
        return Proposal(self.plan, self.tick, self)

    def remainder(self, tick: int) -> Braking | None:
        """What is left of it at `tick`; None if it has not begun, or is all but over."""
        return self.stop.braking.after((tick - self.tick) * TICK) if tick >= self.tick else None


@dataclass(frozen=True, eq=False)
class Committed:
    """How much of a move the arm has been handed.

    Attributes:
        origin: The arm's tick for the move's tick 0.
        horizon: The last tick of it that has been handed to the arm.
        tail: Its joint positions on that tick and the next.
        guess: For a stream, the stop from which to search for the next one.
    """

    move: PlannedMove
    origin: int
    horizon: int
    tail: Array
    guess: Braking | None = None

    @classmethod
    def starting(cls, move: PlannedMove, origin: int) -> Committed:
        """Return the state before any of `move` has been handed over."""
        return cls(move, origin, origin, np.tile(move.planner.joints, (2, 1)))

    @property
    def path(self) -> Path:
        """What to take up again after a stop."""
        return self.move.path

    @property
    def reference(self) -> Reference:
        """Where the container should be at each moment."""
        return self.move.reference

    def unslowed(self, tick: int) -> float:
        """Return the seconds in which the move would have come as far as it has by `tick`."""
        return self.reference.unslowed((tick - self.origin) * TICK)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that follows the running one up to `parts_at`.

    Attributes:
        queued: The stop that it ends in, or None if it arrives.
        committed: How much of a move the arm then holds, unless the plan is only a stop.
        earlier: The stops that leave it between `parts_at` and `queued`.
    """

    plan: Checked
    parts_at: int
    queued: Queued | None
    committed: Committed | None = None
    earlier: tuple[Queued, ...] = ()


@dataclass(frozen=True, eq=False)
class Objection:
    """Why no more can be committed as yet, and for a stream the stop from which to search on."""

    reason: str
    nearest: Braking | None = None


Answer = Proposal | Objection


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state from which the solver works. Only the owner makes one.

    Attributes:
        gate: The judge of whatever is to follow the plan that the arm holds.
        anchor: The posture in which the heading was last chosen; see `postures`.
    """

    problem: StopProblem
    gate: Gate
    estimate: Estimate
    anchor: Array

    @property
    def plan(self) -> Plan:
        """What the arm holds."""
        return self.gate.running

    @property
    def liquid(self) -> CornerState:
        """The estimate as the planner's models see it."""
        return self.gate.liquid

    def holding(self, queued: Queued) -> Snapshot:
        """As if the arm held `queued`, for a stop that is to replace it."""
        problem = self.problem.at_share(queued.plan.terms.slosh_share)
        return replace(self, problem=problem, gate=replace(self.gate, running=queued.plan))

    def start(self, tick: int, replacing: Queued | None = None) -> Start:
        """The state at `tick`, in the corridor of the stop it is `replacing`, or else on a line."""
        chain, joints = self.problem.chain, self.plan.between(tick - 1, tick + 1)
        corridor = replacing.stop.corridor if replacing else Corridor.of(chain, joints)
        if replacing and tick < replacing.tick:
            corridor = corridor.earlier(chain, self.plan.between(tick - 1, replacing.tick + 1))
        return Start(joints, self.gate.liquid_at(tick), corridor)

    def queued(self, tick: int, stop: Stop) -> Queued:
        """`stop` after `tick` of the plan. Raises `Refused` unless the gate passes it."""
        return Queued(tick, stop, self.gate.stop(tick, stop.joints[2:]))


def _in_place_of(running: Queued, snapshot: Snapshot, tick: int, stop: Stop) -> Queued | None:
    jerk = np.diff(snapshot.plan.between(tick - 2, tick + 1), 3, axis=0) / TICK**3
    if (np.abs(jerk) > _JOINABLE * snapshot.problem.chain.limits.jerk).any():
        return None
    try:
        return replace(running, tick=tick, stop=stop, plan=snapshot.queued(tick, stop).plan)
    except Refused as refusal:
        require_no_bug(refusal, stop.safe)
        return None


def blend(snapshot: Snapshot, before: Queued, after: Queued, tick: int) -> Queued | None:
    """A stop from `tick`, between two queued ones, found by interpolating them and checking."""
    share = max(tick - before.tick, 0) / max(after.tick - before.tick, 1)
    if len(before.stop.braking.times) != len(after.stop.braking.times):
        return None
    snapshot, guess = snapshot.holding(after), before.stop.braking.toward(after.stop.braking, share)
    stop = snapshot.problem.adopt(snapshot.start(tick, after), guess)
    queued = _in_place_of(after, snapshot, tick, stop) if stop.tame else None
    return queued if queued and queued.end <= after.end else None


def replan(snapshot: Snapshot, method: Method, running: Queued, tick: int) -> Proposal | None:
    """A stop from `tick` that is better than `running`, if one is found."""
    snapshot, remainder = snapshot.holding(running), running.remainder(tick)
    problem, start = snapshot.problem, snapshot.start(tick, running)
    if not method.guarded:
        stop = method.braking.plan(problem, start, remainder, Effort.QUICK)
        queued = _in_place_of(running, snapshot, tick, stop) if stop.playable else None
        return queued.proposal if queued else None
    spare_time, spare_distance = running.detour if problem.avoid is not None else (0.0, 0.0)
    rest = problem.adopt(start, remainder) if remainder else None
    rival = rest or running.stop
    if problem.avoid is not None:
        longest = rival.braking.duration + max(spare_time - 2 * TICK, 0.0)
        problem = problem.with_detour(longest, rival.distance, spare_distance)
    stop = method.braking.plan(problem, start, remainder or running.stop.braking, Effort.QUICK)
    if rest and not stop.better_than(rest, by=TICK):
        return None
    # A stop that was safe or tame when it was checked is only ever given up for another that is.
    if running.stop.safe > stop.safe or running.stop.tame > stop.tame:
        return None
    if not (queued := _in_place_of(running, snapshot, tick, stop)):
        return None
    later, farther = (queued.end - running.end) * TICK, stop.distance - rival.distance
    if rival.safe and (later > spare_time or farther > spare_distance + _DISTANCE_TOLERANCE):
        return None
    return replace(queued, detour=(running.detour[0] - later, running.detour[1] - farther)).proposal
