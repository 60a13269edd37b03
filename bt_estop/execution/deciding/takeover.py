"""Stops for an external motion: one that the user's own franky calls make.

Its future is unknown, so no stop can be queued behind it. One is solved now and then, and fitted
to the arm's state when it is needed.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bt_estop import margins
from bt_estop.execution.deciding.tasks import Queued, Snapshot
from bt_estop.execution.playing.executor import External
from bt_estop.planning.stop.braking import Braking, Start, gentle_braking
from bt_estop.planning.stop.problem import Effort, Stop, StopPlanner, StopProblem
from bt_estop.quantities import TICK
from bt_estop.safety.breaches import Severity
from bt_estop.safety.corners import Corners
from bt_estop.safety.gate import Refused
from bt_estop.safety.plan import Plan

_BLIND_STOP, _BLIND_KNOTS = 1.5, 12  # s


def extrapolated(snapshot: Snapshot, external: External, ahead: int) -> tuple[StopProblem, Plan]:
    """Return the problem of a stop of `external`, and a guess of its next `ahead` ticks.

    The guess keeps the acceleration that fits the recent commands.
    """
    problem, estimate = snapshot.problem, snapshot.estimate
    chain = replace(problem.chain, cartesian=problem.chain.cartesian or external.cartesian)
    rough = 1.0 if external.commands == "velocities" else margins.POSITION_MODE_SLOSH
    problem = replace(problem, chain=chain).at_share(rough * problem.slosh_share)
    # Nothing made this motion slosh-free, and fighting its waves would take a rough stop.
    inherited = min(problem.residual(estimate.poses[1], snapshot.liquid), margins.MOST_INHERITED)
    problem = problem.at_share(max(problem.slosh_share, inherited + margins.HEADROOM))

    past = np.arange(1.0 - len(estimate.trail), 1.0) * TICK
    _, velocity, half = np.polynomial.polynomial.polyfit(past, estimate.trail, 2)
    most = problem.acceleration_share * chain.limits.acceleration / 2
    times = np.arange(-2.0, ahead + 2)[:, None] * TICK
    joints = estimate.joints + velocity * times + np.clip(half, -most, most) * times**2
    return problem, Plan(estimate.tick - 2, joints)


def solve(snapshot: Snapshot, planner: StopPlanner, last: Stop | None) -> Stop:
    """The stop from the end of an `extrapolated` snapshot."""
    start = snapshot.start(snapshot.plan.end - 1)
    guess = last.braking if last else None
    return planner.plan(snapshot.problem, start, guess, Effort.PERSISTENT)


def solve_dry(snapshot: Snapshot, planner: StopPlanner) -> Braking:
    """The same with no regard for the liquid, which an obstacle comes before."""
    problem, start = _dry(snapshot.problem, snapshot.start(snapshot.plan.end - 1))
    return planner.plan(problem, start, None, Effort.QUICK).braking


def _dry(problem: StopProblem, start: Start) -> tuple[StopProblem, Start]:
    empty = Corners.of(None, margins.MODES)
    start = replace(start, liquid=empty.still(problem.chain, start.joints[1]))
    return replace(problem, liquid=empty, leftover=None), start


def least_bad(snapshot: Snapshot, brakings: Iterable[Braking | None]) -> Queued | None:
    """The best of `brakings` from the end of the snapshot's plan, unless the gate refuses all.

    None among them stands for a slow stop that needs no solve.
    """
    share = snapshot.gate.rules.slosh_share
    snapshot = replace(snapshot, problem=snapshot.problem.at_share(share))
    start, passed = snapshot.start(tick := snapshot.plan.end - 1), []
    for braking in brakings:
        braking = braking or gentle_braking(start, _BLIND_STOP, _BLIND_KNOTS)
        if np.isfinite(braking.times).all():
            with contextlib.suppress(Refused):
                passed.append(snapshot.queued(tick, snapshot.problem.adopt(start, braking)))
    return min(passed, key=lambda each: (harm(each), each.end), default=None)


def harm(queued: Queued | None) -> list[Severity]:
    """What it endangers, worst first, so that less is better.

    No stop limit can be kept here. Beside a collision the liquid counts for nothing, so that the
    shortest stop, which hits least hard, is the best.
    """
    found = {each.severity for each in queued.plan.breaches} if queued else {Severity.MALFORMED}
    least = Severity.COLLISION if Severity.COLLISION in found else Severity.SPILL
    return sorted((each for each in found if each >= least), reverse=True)
