import math
from dataclasses import replace

import numpy as np
import pytest

import bt_estop
from benchmarks.cases import CUP, DIAGONAL, PAPER_TWIST, free, on_arm, rod, scenario_start
from bt_estop import Box, Container
from bt_estop.execution.single_stop import simulate
from bt_estop.planning.paper.planner import PaperPlanner
from bt_estop.planning.stop.braking import RAMP
from bt_estop.planning.stop.problem import Effort
from bt_estop.safety.corners import Corners

PAPER = PaperPlanner(slosh_aware=True)


def planned(scenario, planner=PAPER):
    problem, start = scenario_start(scenario)
    return planner.plan(problem, start, None, Effort.THOROUGH), start


@pytest.mark.parametrize("scenario", [free(CUP, PAPER_TWIST), on_arm(), on_arm(model="fr3")])
def test_a_plan_joins_its_start_and_ends_exactly_at_rest(scenario):
    stop, start = planned(scenario)
    braking = stop.braking
    assert stop.playable
    assert np.diff(braking.times).min() > RAMP - 1e-12
    assert braking.accelerations[0] == pytest.approx(start.acceleration)
    gained = np.trapezoid(braking.accelerations, braking.times, axis=0)
    assert gained == pytest.approx(-start.velocity, abs=1e-12)
    assert braking.duration < 1.6  # the creep up to the 2 s horizon is cut


def test_the_same_question_gets_the_same_answer():
    assert np.array_equal(planned(on_arm())[0].joints, planned(on_arm())[0].joints)


def test_a_remainder_carries_the_solution_until_only_the_fade_is_left():
    braking = planned(on_arm())[0].braking
    later = braking.after(0.05).after(0.05)
    assert later.solution is braking.solution
    assert later.age == pytest.approx(0.1)
    assert braking.after(braking.times[-4]) is None
    assert replace(braking, spent=6.0).after(0.05) is None


def test_the_paper_lands_near_its_published_stop():
    summary = simulate(on_arm(method="paper"))[0]
    assert summary.stop_time == pytest.approx(0.86, rel=0.15)
    assert summary.peak_slosh_deg == pytest.approx(5.1, abs=0.5)


def test_the_baseline_lands_near_its_published_time_and_spills():
    summary = simulate(on_arm(method="baseline"))[0]
    assert summary.stop_time == pytest.approx(0.73, rel=0.1)
    assert summary.peak_slosh_deg > 10
    assert "over the limit of 5.00°" in summary.faults[0]


def test_a_tight_limit_ends_although_the_stop_outlasts_the_horizon():
    summary = simulate(free(rod(0.05, 1), DIAGONAL, "paper"))[0]
    assert 1.5 < summary.stop_time < 3
    assert summary.peak_slosh_deg < 1.3


def test_a_box_is_planned_along_its_own_sides():
    box = Container(Box(0.16, 0.05), 0.05, max_slosh=math.radians(4))
    problem, start = scenario_start(free(box, (0.5, 0.2, 0, 0, 0, 0)))
    joints = start.joints + np.array([0, 0, 0, 0, 0, 1.2])
    turned = replace(start, joints=joints, liquid=problem.liquid.carried(problem.chain, joints))
    stop = PAPER.plan(problem, turned, None, Effort.THOROUGH)
    response = problem.liquid.run(problem.chain, stop.joints, turned.liquid)[1]
    slosh = problem.liquid.nominal.angles(response[:, 1:3, :2]).max()
    assert math.degrees(slosh) == pytest.approx(4, abs=0.5)


def test_with_an_empty_hand_it_is_the_baseline():
    problem, start = scenario_start(on_arm())
    empty = Corners.of(None, 1)
    start = replace(start, liquid=empty.still(problem.chain, start.joints[1]))
    stops = [
        PaperPlanner(aware).plan(replace(problem, liquid=empty), start, None, Effort.QUICK)
        for aware in (True, False)
    ]
    assert stops[0].safe
    assert np.array_equal(stops[0].joints, stops[1].joints)


def test_a_joint_near_its_end_is_stopped_short_of_it():
    scenario = replace(on_arm(), twist=(0.0, 0.5, 0.0, 0.0, 0.0, 0.0))
    problem, start = scenario_start(scenario)
    free_run = PAPER.plan(problem, start, None, Effort.QUICK).joints[:, 0]
    limits = problem.chain.limits
    high = np.append(free_run.max() / 2, limits.high[1:])
    chain = replace(problem.chain, limits=replace(limits, high=high))
    stop = PAPER.plan(replace(problem, chain=chain), start, None, Effort.QUICK)
    assert stop.playable
    assert stop.joints[:, 0].max() < high[0]


def test_a_wall_that_it_cannot_honour_is_reported():
    summary = simulate(replace(on_arm(method="paper"), walls=(((0, 1, 0), 0.02),)))[0]
    assert any("a wall was crossed" in fault for fault in summary.faults)


def test_a_tree_file_can_choose_it(tmp_path):
    path = tmp_path / "tree.yaml"
    path.write_text(
        "version: 1\n"
        "robot: {method: paper}\n"
        "container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}\n"
        "tree:\n"
        "  EmergencyStop: {hazards: [elapsed: {after: 0.667 s}], child: {Lissajous: {}}}\n"
    )
    tree = bt_estop.load(path)
    with bt_estop.Robot(tree.container, tree.settings, clock="virtual") as robot:
        bt_estop.run(tree.root, robot)
    summary = robot.summary()
    assert 0.7 < summary.stop_time < 1.5  # the default planner would take under 0.4 s
    assert summary.peak_slosh_deg < 5.8
