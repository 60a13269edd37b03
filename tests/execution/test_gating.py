"""Nothing reaches the arm but through the gate. benchmarks/ runs the same at full size."""

import contextlib
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from py_trees.common import Status

import bt_estop as bt
from benchmarks import agreement
from bt_estop.execution.moves.planning import MovePlanner
from bt_estop.execution.moves.slice_search import NoStop, SliceSearch
from bt_estop.safety.breaches import Severity

FAR = (0.5, -0.4, 0.3)


def test_no_corruption_of_any_kind_reaches_the_arm():
    """In a process of its own, since it forks."""
    program = """
from benchmarks.corruptions import *
outcomes = shift(0, len(CASES))
assert {each[:2] for each in outcomes} == set(CASES)
for each in outcomes:
    # A stored stop that is a plan at all may be refused for the liquid, which is nobody's bug.
    own = FAULT if each.kind in ("cut short", "not finite") else REASON
    ends = {STOPS: [own], TRANSPORT: [FAULT, REASON], REPLANS: [FAULT, HAZARD]}
    assert not each.faults and each.end in ends[each.site], each
"""
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[2], check=True)


def test_the_gate_passes_nothing_that_the_outside_judges_fail():
    found = [agreement.judged(seed) for seed in range(12)]
    assert {(each.passed, bool(each.faults)) for each in found} >= {(True, False), (False, True)}
    assert not any(each.passed and each.faults for each in found)


def test_a_plan_that_was_checked_behind_another_one_is_not_handed_over(bench):
    run = bench(bt.MoveTo("Go", FAR))
    run.tick(0.5)
    owner = run.robot._rig.owner
    held, early = owner._plan, owner.motion.activity.backups[2]
    assert not owner._hand(replace(early.proposal, parts_at=early.tick + 30))
    assert owner._plan is held


@pytest.mark.parametrize(("method", "warned"), [("default", False), ("baseline", True)])
def test_a_stop_that_is_let_spill_is_reported_as_the_least_bad(bench, method, warned):
    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", FAR), [bt.Elapsed(0.6)])
    run = bench(guard, settings=bt.RobotSettings(method=method))
    run.tick()
    warnings = " ".join(run.robot.summary().warnings)
    assert ("the stop was only the least bad, and may spill" in warnings) == warned


def test_a_tick_with_no_stop_slows_the_move_before_it_sets_off(bench, monkeypatch):
    find, lacking = SliceSearch.find, []

    def but_one(search, gate, problem, first, *more):
        if first == 600 and not lacking:
            lacking.append(search.reference.duration)
            raise NoStop("the path ahead has no tame stop", "a safe stop")
        return find(search, gate, problem, first, *more)

    monkeypatch.setattr(SliceSearch, "find", but_one)
    run = bench(bt.MoveTo("Go", FAR))
    run.tick(0.3)
    assert run.robot._rig.owner.motion.activity.committed.reference.duration > lacking[0]
    assert (run.tick(), run.robot.summary().stops) == (Status.SUCCESS, 0)


def moving(run, speed=0.4):
    """The rig, with an estimate of an external motion along y, and the list of what it sends."""
    rig, sent = run.robot._rig, []
    still = rig.estimate
    velocity = np.linalg.pinv(rig.owner.problem.chain.jacobian(still.joints))[:, 1] * speed
    trail = still.joints + np.outer(np.arange(-29, 1) / 1000, velocity)
    snapshot = replace(rig.owner.snapshot(), estimate=replace(still, trail=trail))
    rig.owner.snapshot = lambda: snapshot
    external = SimpleNamespace(
        cartesian=False,
        commands="velocities",
        take_over=lambda plan, *_: sent.append(plan),
        abort=lambda: sent.append("the robot's own stop"),
    )
    rig.take_over = partial(rig.solver._take_over, external)
    return rig, sent


@pytest.mark.parametrize(("room", "harm", "reported", "ticks"), [
    (0.2, [], "", range(300, 700)),
    (0.025, [Severity.SPILL], "least bad, and may spill", range(200)),
    (0.001, [Severity.COLLISION], "may bring the container against 'wall'", range(200)),
])  # fmt: skip
def test_an_obstacle_counts_for_more_than_the_liquid_behind_an_external_motion(
    bench, room, harm, reported, ticks
):
    wall = bt.Obstacle.box((0.4, 0.245 + room, 0), (0.8, 0.5, 0.27), "wall")
    run = bench(bt.Wait("Wait", 1), settings=bt.RobotSettings(obstacles=[wall]))
    rig, sent = moving(run)
    rig.take_over()
    (plan,), summary = sent, run.robot.summary()
    assert sorted({each.severity for each in plan.breaches})[-1:] == harm
    assert plan.end in ticks
    assert bool(rig.estimate.payload.body.contact(plan.joints)) == bool(summary.faults)
    assert reported in " ".join(summary.warnings + summary.faults)


@pytest.mark.parametrize("stretch", [float("nan"), -0.8])
def test_an_external_motion_is_stopped_unspilled_even_if_the_planner_is_wrong(bench, stretch):
    rig, sent = moving(bench(bt.Wait("Wait", 1)))
    honest = rig.solver.method.backup

    def wrong(*question):
        stop = honest.plan(*question)
        return replace(stop, braking=stop.braking.stretched(stretch))

    rig.solver.method = replace(rig.solver.method, backup=SimpleNamespace(plan=wrong))
    rig.take_over()
    assert [plan.breaches for plan in sent] == [()]
    assert bool(rig.owner.motion.fault) == np.isnan(stretch)


def test_with_no_stop_at_all_for_an_external_motion_the_robots_own_is_used(bench):
    rig, sent = moving(bench(bt.Wait("Wait", 1)), speed=np.nan)
    with contextlib.suppress(ValueError):
        rig.take_over()
    assert sent == ["the robot's own stop"]
    assert "the robot's own was used" in " ".join(rig.summary().faults)


def test_a_slow_plan_is_not_taken_for_a_hung_one(bench, monkeypatch):
    run, plan = bench(bt.MoveTo("Go", (0.5, 0.15, 0.35))), MovePlanner.plan
    run.robot._rig.solver.clock.patience = 0.2

    def slowly(*question):
        until = time.process_time() + 0.6
        while time.process_time() < until:
            pass
        return plan(*question)

    monkeypatch.setattr(MovePlanner, "plan", slowly)
    assert run.tick(0.15) is Status.RUNNING
    assert run.robot._rig.owner.motion.activity.backups
