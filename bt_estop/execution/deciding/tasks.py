"""The solver thread's tasks: prepare a transport, renew its queued stop, re-plan a stop.

Each works from a snapshot and returns a checked proposal. Only the owner hands it on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bt_estop.arm.body import GAP
from bt_estop.errors import EstopError
from bt_estop.execution.playing.executor import Plan
from bt_estop.execution.playing.observer import Estimate
from bt_estop.planning.braking import Braking, Start
from bt_estop.planning.cell import Cell
from bt_estop.planning.corners import Corners, CornerState
from bt_estop.planning.demands import SHORTEST, eased
from bt_estop.planning.lane import Lane
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import (
    BEND_DISTANCE,
    BEND_TIME,
    PLANNER_MODES,
    Effort,
    Stop,
    StopPlanner,
    StopProblem,
)
from bt_estop.planning.transport import departure
from bt_estop.planning.transport.course import Course, RouteCourse
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.path_stop import path_stop
from bt_estop.planning.transport.planner import LayOut, TransportPlanner
from bt_estop.quantities import TICK, Array

_DISTANCE_TOLERANCE = 1e-3  # m
# The position modes follow a plan only roughly, so theirs is slower still.
_ROUGH_SLOSH_SHARE = 0.6
_MOST_TAKEN = 0.6  # of the slosh limit, so that some reserve is always left


class BadAnswer(EstopError):
    """The planner returned something that is no stop from the state that it was given."""


@dataclass(frozen=True, eq=False)
class Queued:
    """A stop that leaves the plan after `tick`.

    Attributes:
        speed: The container's speed at that tick.
        slosh: The share of the limit that the liquid was using up to then.
        detour: Seconds and metres that a re-plan may still add, to keep away from a hazard.
        progress: That of its course at that tick.
    """

    tick: int
    stop: Stop
    speed: float = 0.0
    slosh: float = 0.0
    detour: tuple[float, float] = (BEND_TIME, BEND_DISTANCE)
    progress: float = 0.0

    @property
    def end(self) -> int:
        """The tick by which it is at rest."""
        return self.tick + len(self.stop.joints) - 2

    def remainder(self, tick: int) -> Braking | None:
        """What is left of it at `tick`; None if it has not begun, or is all but over."""
        return self.stop.braking.after((tick - self.tick) * TICK) if tick >= self.tick else None


@dataclass(frozen=True, eq=False)
class Stretch:
    """How much of a course the arm has been handed.

    Attributes:
        trial: Joints along all of it that is known, `TRIAL_STEP` apart.
        origin: The tick of the course's time 0.
        horizon: The last tick of it that has been handed to the arm.
        tail: Its joint positions on that tick and the next.
        guess: The stop from which to plan the next one.
    """

    planner: TransportPlanner
    path: Path
    course: Course
    trial: Array
    origin: int
    horizon: int
    tail: Array
    guess: Braking

    def time(self, tick: int) -> float:
        """The course's time at `tick`."""
        return (tick - self.origin) * TICK


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that follows the running one up to `parts_at`, and what it ends in."""

    plan: Plan
    parts_at: int
    queued: Queued | None
    stretch: Stretch | None = None


@dataclass(frozen=True, eq=False)
class Objection:
    """Why a stretch cannot go on as yet, and the stop from which to search further."""

    reason: str
    nearest: Braking | None = None


Answer = Proposal | Objection | Queued  # the last is one more stop to keep


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state from which the solver works. For `anchor`, see `postures`."""

    problem: StopProblem
    plan: Plan
    estimate: Estimate
    anchor: Array | None = None

    def start(self, plan: Plan, tick: int, lane: Lane | None = None) -> tuple[Start, Array]:
        """The state at `tick` if `plan` is played, and the liquid on the way there.

        With no `lane`, the stop keeps to the line that it is on.
        """
        joints, carrier = plan.between(self.estimate.tick - 1, tick + 1), self.problem.carrier
        liquid, response = self.problem.liquid.run(carrier, joints[:-1], self.liquid)
        return Start(joints[-3:], liquid, lane or Lane.of(carrier, joints[-3:])), response

    def start_of(self, queued: Queued, tick: int) -> Start:
        """The state at `tick` for a stop that is to replace `queued`, in the same lane."""
        lane = queued.stop.lane
        if tick < queued.tick:
            lane = lane.earlier(self.problem.carrier, self.plan.between(tick - 1, queued.tick + 1))
        return self.start(self.plan, tick, lane)[0]

    @property
    def liquid(self) -> CornerState:
        """The estimate as the planner's models see it."""
        return self.estimate.smooth or self.estimate.liquid.lowest(PLANNER_MODES)

    @property
    def rung(self) -> float:
        """The share of the slosh limit that rings. Its phase is soon lost in real liquid."""
        return self.problem.residual(self.estimate.poses[1], self.liquid)

    def contact(self, joints: Array, gap: float = GAP) -> str | None:
        """What the motion `joints` would touch."""
        cell = self.estimate.payload.cell
        found = cell and cell.body.contact(joints, gap)
        return found[1] if found else None

    def spliced(self, plan: Plan, queued: Queued) -> Plan:
        """`plan` with `queued` in place of its end."""
        return plan.continued(self.estimate.tick - 1, queued.tick, queued.stop.joints[1:])

    def proposal(self, queued: Queued) -> Proposal:
        """To leave the running plan for `queued`."""
        return Proposal(self.spliced(self.plan, queued), queued.tick, queued)


def solve(
    planner: StopPlanner, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
) -> Stop:
    """Ask the planner, and make sure that its answer belongs to the question."""
    stop = planner.plan(problem, start, guess, effort)
    if not np.isfinite(stop.joints).all():
        raise BadAnswer("it returned numbers that are not finite")
    if not np.allclose(stop.joints[:2], start.joints[:2], rtol=0.0, atol=1e-9):
        raise BadAnswer("it returned a stale answer, for another state")
    return stop


def prepare(
    snapshot: Snapshot, method: Method, lay_out: LayOut, progress: float, pace: float
) -> Stretch | None:
    """Time a transport from rest, the slower the more the liquid swings; None if that must settle.

    The stretch's ticks are set when it is first renewed.
    """
    problem, payload, rung = snapshot.problem, snapshot.estimate.payload, snapshot.rung
    # Not the estimate's joints: on a real arm they jitter, and the step would be an acceleration.
    joints, spare, path = snapshot.plan.joints[-1], departure.CEILING - rung, None
    anchor = joints if snapshot.anchor is None else snapshot.anchor
    still = Start.at_rest(problem.carrier, joints, snapshot.liquid)
    while spare >= departure.LEAST_SPARE:
        planner = payload.planner(problem, joints, anchor, spare)
        course, path = planner.course(path or lay_out(planner), progress, pace)
        rows = planner.trial(course) if isinstance(course, RouteCourse) else still.joints
        if departure.delay(problem, rows, snapshot.liquid) is not None:
            guess = solve(method.backup, problem.given(rung), still, None, Effort.QUICK).braking
            if problem.demands:
                guess = eased(guess.stretched(max(SHORTEST / guess.duration - 1, 0.0)))
            return Stretch(planner, path, course, rows, 0, 0, still.joints[:2], guess)
        spare /= 2
    return None


def depart(snapshot: Snapshot, stretch: Stretch, earliest: int) -> Stretch | None:
    """`stretch`, set to start at the best tick from `earliest` on; None if none will do as yet."""
    state = snapshot.start(snapshot.plan, earliest)[0].liquid
    if (delay := departure.delay(snapshot.problem, stretch.trial, state)) is None:
        return None
    return replace(stretch, origin=earliest + delay, horizon=earliest + delay)


def renew(
    snapshot: Snapshot, method: Method, stretch: Stretch, horizon: int
) -> Proposal | Objection:
    """Carry the stretch on to `horizon` with a stop behind it, or say why that is not safe."""
    problem, old = snapshot.problem, stretch.horizon
    first, last = old + 1 - stretch.origin, horizon + 1 - stretch.origin
    rows = np.vstack(
        [stretch.tail, stretch.planner.follow(stretch.course, stretch.tail[1], first, last)]
    )
    plan = snapshot.plan.continued(snapshot.estimate.tick - 1, old, rows)
    lane = stretch.planner.lane(stretch.course, stretch.time(horizon), rows[-3:])
    start, response = snapshot.start(plan, horizon, lane)
    added = plan.between(old - 2, horizon + 1)
    if objection := problem.objection(added, response[old - horizon :]):
        return Objection(objection)
    if contact := snapshot.contact(added, stretch.course.gap):
        return Objection(f"the path ahead would bring {contact}")
    stretch = replace(stretch, horizon=horizon, tail=rows[-2:])
    if stretch.course.over(stretch.time(horizon - 2)):
        return Proposal(plan, old, None, stretch)
    slosh = problem.slosh(response)
    problem, cell, wait = problem.given(slosh), stretch.planner.cell, (horizon - old) * TICK

    def fault(stop: Stop) -> str | None:
        if not stop.tame:
            lacking = "tame stop" if stop.safe else f"safe stop{problem.liquid.proviso}"
            return f"the path ahead has no {lacking}"
        return cell.objection(stop, wait, stretch.course.gap) if cell else None

    stop = solve(method.backup, problem, start, stretch.guess, Effort.PERSISTENT)
    guess = stretch.guess.next_guess(stop.braking)
    if objection := fault(stop):
        along = stretch.planner, stretch.course, stretch.time(horizon)
        if not (found := path_stop(*along, problem, start, lambda stop: not fault(stop))):
            return Objection(objection, stop.braking)
        stop = found
    detour = BEND_TIME, BEND_DISTANCE
    if cell:
        detour = tuple(np.minimum(detour, cell.limits - cell.taken(stop, wait)).tolist())
    stretch = replace(stretch, guess=guess)
    progress = stretch.course.progress(stretch.time(horizon))
    queued = Queued(horizon, stop, float(start.lane.speeds[0]), slosh, detour, progress)
    return Proposal(snapshot.spliced(plan, queued), old, queued, stretch)


def blend(snapshot: Snapshot, neighbours: Sequence[Queued], tick: int) -> Queued | None:
    """A stop from `tick`, between two queued ones, found by interpolating them and checking."""
    before, after = neighbours
    share = max(tick - before.tick, 0) / max(after.tick - before.tick, 1)
    if len(before.stop.braking.times) != len(after.stop.braking.times):
        return None
    guess = before.stop.braking.toward(after.stop.braking, share)
    problem, start = snapshot.problem.given(after.slosh), snapshot.start_of(after, tick)
    queued = replace(after, tick=tick, stop=problem.adopt(start, guess))
    if not queued.stop.tame or queued.end > after.end or snapshot.contact(queued.stop.joints):
        return None
    return queued


def replan(snapshot: Snapshot, method: Method, running: Queued, tick: int) -> Proposal | None:
    """A stop from `tick` that is better than `running`, if one is found."""
    problem, start = snapshot.problem.given(running.slosh), snapshot.start_of(running, tick)
    remainder = running.remainder(tick)
    if not method.guarded:
        queued = Queued(tick, solve(method.braking, problem, start, remainder, Effort.QUICK))
        clear = queued.stop.playable and not snapshot.contact(queued.stop.joints)
        return snapshot.proposal(queued) if clear else None
    spare_time, spare_distance = running.detour if problem.avoid is not None else (0.0, 0.0)
    guess = remainder or running.stop.braking
    rival = problem.adopt(start, remainder) if remainder else running.stop
    if problem.avoid is not None:
        problem = problem.with_detour(rival, max(spare_time - 2 * TICK, 0.0), spare_distance)
    stop = solve(method.braking, problem, start, guess, Effort.QUICK)
    if remainder and not stop.better_than(rival, by=TICK):
        return None
    later, farther = (Queued(tick, stop).end - running.end) * TICK, stop.distance - rival.distance
    # A stop that was safe or tame when it was checked is only ever given up for another that is.
    if running.stop.safe > stop.safe or running.stop.tame > stop.tame:
        return None
    if rival.safe and (later > spare_time or farther > spare_distance + _DISTANCE_TOLERANCE):
        return None
    if snapshot.contact(stop.joints):
        return None
    detour = running.detour[0] - later, running.detour[1] - farther
    return snapshot.proposal(replace(running, tick=tick, stop=stop, detour=detour))


def clear_of_obstacles(
    cell: Cell, planner: StopPlanner, problem: StopProblem, start: Start, stop: Stop
) -> tuple[Stop, str | None]:
    """`stop`, or if that would touch something, one that ignores the liquid; and any fault."""
    gap = cell.body.gap_for(start.joints[:1], 0.0)
    if not (contact := cell.body.contact(stop.joints, gap)):
        return stop, None
    dry = Corners.of(None, PLANNER_MODES)
    problem = replace(problem, liquid=dry, leftover=None)
    start = replace(start, liquid=dry.still(problem.carrier, start.joints[1]))
    hard = solve(planner, problem, start, None, Effort.QUICK)
    if not hard.playable or cell.body.contact(hard.joints, gap):
        return hard if hard.playable else stop, f"the stop brings {contact[1]}"
    return hard, f"the stop gave up the liquid so as not to bring {contact[1]}"


def foreign_snapshot(snapshot: Snapshot, mode: str, ahead: int) -> Snapshot:
    """`snapshot` for a stop in the control mode `mode`, with a guess of the next `ahead` ticks.

    The future of the user's own motion is unknown, so no stop can be queued behind it. The guess
    keeps the acceleration that fits the recent commands.
    """
    problem, estimate = snapshot.problem, snapshot.estimate
    carrier = replace(problem.carrier, cartesian=problem.carrier.cartesian or "Cartesian" in mode)
    share = problem.slosh_share * (1.0 if mode.endswith("Velocities") else _ROUGH_SLOSH_SHARE)
    # Nothing made this motion slosh-free, and fighting its ringing would take a rough stop.
    taken = min(snapshot.rung, _MOST_TAKEN)
    problem = replace(problem, carrier=carrier, slosh_share=share).given(taken)

    past = np.arange(1.0 - len(estimate.trail), 1.0) * TICK
    _, velocity, half = np.polynomial.polynomial.polyfit(past, estimate.trail, 2)
    most = problem.acceleration_share * carrier.limits.acceleration / 2
    times = np.arange(-1.0, ahead + 2)[:, None] * TICK
    joints = estimate.joints + velocity * times + np.clip(half, -most, most) * times**2
    return Snapshot(problem, Plan(estimate.tick - 1, joints), estimate)
