"""The solver thread's tasks: prepare a transport, renew its queued stop, re-plan a stop.

Each works from a snapshot, and returns what the gate has passed. Only the owner hands it on.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bt_estop.arm.body import GAP
from bt_estop.arm.use import joint_use
from bt_estop.execution.playing.observer import Estimate
from bt_estop.margins import MODES
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.actuation import SHORTEST, eased
from bt_estop.planning.stop.braking import JERK_AIM, Braking, Start
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.minimum_time import retry_guess
from bt_estop.planning.stop.problem import BEND_DISTANCE, BEND_TIME, Effort, Stop, StopProblem
from bt_estop.planning.transport import departure
from bt_estop.planning.transport.ahead import Ahead
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.path_stop import path_stops
from bt_estop.planning.transport.planner import LayOut, TransportPlanner
from bt_estop.planning.transport.reference import Reference, RouteReference
from bt_estop.quantities import TICK, Array
from bt_estop.safety.breaches import Severity
from bt_estop.safety.corners import CornerState
from bt_estop.safety.gate import Checked, Gate, Refused
from bt_estop.safety.plan import Plan

_DISTANCE_TOLERANCE = 1e-3  # m
# Of a jerk limit. A stop's first tick adds a sixth of its own jerk to that of the plan it joins.
_JOINABLE = 1 - JERK_AIM / 6
_STREAM_LEEWAY = 1.1  # on a transport's share of the acceleration limits


@dataclass(frozen=True, eq=False)
class Queued:
    """A plan that ends in `stop`, which begins after `tick`.

    Attributes:
        detour: Seconds and metres that a re-plan may still add, to keep away from a hazard.
        progress: That of its reference at that tick.
    """

    tick: int
    stop: Stop
    plan: Checked
    detour: tuple[float, float] = (BEND_TIME, BEND_DISTANCE)
    progress: float = 0.0

    @property
    def end(self) -> int:
        """The tick by which it is at rest."""
        return self.plan.end

    @property
    def proposal(self) -> Proposal:
        """To leave the running plan for this one."""
        return Proposal(self.plan, self.tick, self)

    def remainder(self, tick: int) -> Braking | None:
        """What is left of it at `tick`; None if it has not begun, or is all but over."""
        return self.stop.braking.after((tick - self.tick) * TICK) if tick >= self.tick else None


@dataclass(frozen=True, eq=False)
class Committed:
    """How much of a reference the arm has been handed.

    Attributes:
        trial: Joints along all of it that is known, `TRIAL_STEP` apart.
        origin: The tick of the reference's time 0.
        horizon: The last tick of it that has been handed to the arm.
        tail: Its joint positions on that tick and the next.
        guess: The stop from which to plan the next one.
        opening: Guesses for its first stops, by the reference's tick.
        ahead: Whether it was planned before its turn, and sets off with a short head start.
    """

    planner: TransportPlanner
    path: Path
    reference: Reference
    trial: Array
    origin: int
    horizon: int
    tail: Array
    guess: Braking
    opening: Mapping[int, Braking] = field(default_factory=dict)
    ahead: bool = False

    def time(self, tick: int) -> float:
        """The reference's time at `tick`."""
        return (tick - self.origin) * TICK


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that follows the running one up to `parts_at`, and what it ends in."""

    plan: Checked
    parts_at: int
    queued: Queued | None
    committed: Committed | None = None


@dataclass(frozen=True, eq=False)
class Objection:
    """Why no more can be committed as yet, and the stop from which to search further.

    `tries` counts the renewals in a row that have ended so.
    """

    reason: str
    nearest: Braking | None = None
    tries: int = 1


Answer = Proposal | Objection


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state from which the solver works. See `postures` for `anchor`, and `Gate`."""

    problem: StopProblem
    plan: Plan
    estimate: Estimate
    anchor: Array | None = None
    comparing: bool = False

    @cached_property
    def gate(self) -> Gate:
        """That for whatever is to follow `plan`."""
        cell, tick = self.estimate.payload.cell, self.estimate.tick
        return Gate(self.problem, cell, self.plan, tick, self.liquid, self.comparing)

    @property
    def liquid(self) -> CornerState:
        """The estimate as the planner's models see it."""
        return self.estimate.smooth or self.estimate.liquid.lowest(MODES)

    @property
    def residual(self) -> float:
        """The residual slosh, as a share of the limit. Its phase is soon lost in real liquid."""
        return self.problem.residual(self.estimate.poses[1], self.liquid)

    def holding(self, queued: Queued) -> Snapshot:
        """As if the arm held `queued`, for a stop that is to replace it."""
        problem = self.problem.at_share(queued.plan.terms.slosh_share)
        return replace(self, problem=problem, plan=queued.plan)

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


def _require_no_bug(refusal: Refused, claimed_safe: bool) -> None:
    """Raise `refusal` if the planner should have known.

    It knows neither solids nor stop limits, and looks at the actuators only at its knots.
    """
    severity = refusal.breach.severity
    known = severity in (Severity.SPILL, Severity.WALL, Severity.ARM)
    if severity is Severity.MALFORMED or (known and claimed_safe):
        raise refusal


def prepare(
    snapshot: Snapshot,
    method: Method,
    lay_out: LayOut,
    progress: float,
    pace: float,
    ahead: Ahead | None = None,
) -> Committed | None:
    """Time a transport from rest, the slower the more the liquid swings; None if that must settle.

    It is taken from `ahead` if that will do. `depart` then sets its ticks.
    """
    problem, payload, residual = snapshot.problem, snapshot.estimate.payload, snapshot.residual
    # Not the estimate's joints: on a real arm they jitter, and the step would be an acceleration.
    joints, spare, path = snapshot.plan.joints[-1], departure.CEILING - residual, None
    anchor = joints if snapshot.anchor is None else snapshot.anchor
    still = Start.at_rest(problem.chain, joints, snapshot.liquid)
    if ahead and (progress, pace) == (0, 1):
        planner = payload.planner(problem, joints, anchor, spare)
        if ready := ahead.taken_up(planner, lay_out(planner)):
            guess = next(iter(ahead.opening.values()))
            given = ahead.path, ready, ahead.trial, 0, 0, still.joints[:2], guess, ahead.opening
            return Committed(planner, *given, ahead=True)
    while spare >= departure.LEAST_SPARE:
        planner = payload.planner(problem, joints, anchor, spare)
        reference, path = planner.reference(path or lay_out(planner), progress, pace)
        rows = planner.trial(reference) if isinstance(reference, RouteReference) else still.joints
        if departure.delay(problem, rows, snapshot.liquid) is not None:
            problem = problem.at_share(problem.share_after(residual))
            guess = method.backup.plan(problem, still, None, Effort.QUICK).braking
            if problem.actuators:
                guess = eased(guess.stretched(max(SHORTEST / guess.duration - 1, 0.0)))
            return Committed(planner, path, reference, rows, 0, 0, still.joints[:2], guess)
        spare /= 2
    return None


def depart(snapshot: Snapshot, committed: Committed, earliest: int) -> Committed | None:
    """The same, set to start at the best tick from `earliest` on; None if none will do as yet."""
    state = snapshot.gate.liquid_at(earliest)
    if (delay := departure.delay(snapshot.problem, committed.trial, state)) is None:
        return None
    return replace(committed, origin=earliest + delay, horizon=earliest + delay)


def renew(
    snapshot: Snapshot, method: Method, committed: Committed, horizon: int
) -> Proposal | Objection:
    """Commit the path up to `horizon` with a stop behind it, or say why that is not safe."""
    gate, old, planner, reference = (
        snapshot.gate,
        committed.horizon,
        committed.planner,
        committed.reference,
    )
    if old < snapshot.estimate.tick:
        return Objection("the solver is too slow")
    first, last = old + 1 - committed.origin, horizon + 1 - committed.origin
    rows = np.vstack([committed.tail, planner.follow(reference, committed.tail[1], first, last)])
    problem = snapshot.problem.at_share(gate.slosh_share(old))
    if not isinstance(reference, RouteReference):  # nothing has timed it to its share of the limits
        share = joint_use(problem.chain.limits, rows)["acceleration"].max()
        if share > _STREAM_LEEWAY * planner.problem.transport_share:
            return Objection(f"the path ahead needs {share:.0%} of the joint acceleration limit")
    if arrives := reference.over(committed.time(horizon - 2)):  # the next move waits for this tick
        ticks = range(old + 3, horizon)
        horizon = next((it for it in ticks if reference.over(committed.time(it - 2))), horizon)
        rows = rows[: horizon - old + 2]
    committed = replace(committed, horizon=horizon, tail=rows[-2:])
    time, standing = committed.time(horizon), reference.gap < GAP
    try:
        if arrives:
            return Proposal(gate.transport(old, rows[1:], standing), old, None, committed)
        liquid = gate.preview(old, rows[1:])
    except Refused as refusal:
        return _objection(refusal)

    start = Start(rows[-3:], liquid, planner.corridor(reference, time, rows[-3:]))
    ready = committed.opening.get(horizon - committed.origin)
    found = ready and method.backup.plan(problem.rough, start, ready, Effort.QUICK)
    if not (found and found.tame):
        found = method.backup.plan(problem.rough, start, committed.guess, Effort.PERSISTENT)
    committed, reason = replace(committed, guess=committed.guess.next_guess(found.braking)), None

    def stops() -> Iterator[Stop]:
        yield found
        if found.tame:  # so the rough check may have missed a peak
            yield method.backup.plan(problem, start, found.braking, Effort.PERSISTENT)
        yield from path_stops(planner, reference, time, problem, start)

    for exact, stop in enumerate(stops()):
        if not stop.tame:
            lacking = "tame stop" if stop.safe else f"safe stop{problem.liquid.proviso}"
            reason = reason or f"the path ahead has no {lacking}"
            continue
        try:
            plan = gate.transport(old, np.vstack([rows[1:-1], stop.joints[2:]]), standing)
        except Refused as refusal:
            if refusal.breach.tick <= horizon:
                return _objection(refusal)
            _require_no_bug(refusal, bool(exact))
            reason = reason or f"a stop from the path ahead would {refusal.breach.text}"
        else:
            queued = Queued(horizon, stop, plan, progress=reference.progress(time))
            return Proposal(plan, old, queued, committed)
    return Objection(str(reason), retry_guess(found))


def _objection(refusal: Refused) -> Objection:
    """For a transport's own motion, which may be safe at a lower speed."""
    if refusal.breach.severity is Severity.MALFORMED:
        raise refusal
    return Objection(f"the path ahead would {refusal.breach.text}")


def _in_place_of(running: Queued, snapshot: Snapshot, tick: int, stop: Stop) -> Queued | None:
    jerk = np.diff(snapshot.plan.between(tick - 2, tick + 1), 3, axis=0) / TICK**3
    if (np.abs(jerk) > _JOINABLE * snapshot.problem.chain.limits.jerk).any():
        return None
    try:
        return replace(running, tick=tick, stop=stop, plan=snapshot.queued(tick, stop).plan)
    except Refused as refusal:
        _require_no_bug(refusal, stop.safe)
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
    rival = problem.adopt(start, remainder) if remainder else running.stop
    if problem.avoid is not None:
        problem = problem.with_detour(rival, max(spare_time - 2 * TICK, 0.0), spare_distance)
    stop = method.braking.plan(problem, start, remainder or running.stop.braking, Effort.QUICK)
    if remainder and not stop.better_than(rival, by=TICK):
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
