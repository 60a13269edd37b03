import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Trace, cylinder_pendulum

import bt_estop as bt
from benchmarks.cases import scenario_start
from bt_estop.execution.single_stop import Scenario, simulate
from bt_estop.planning.qp import SOLVERS, Program
from bt_estop.planning.stop.braking import Braking, gentle_braking
from bt_estop.planning.stop.constraints import FORM, OUTPUT
from bt_estop.planning.stop.linearisation import linearise, predicted
from bt_estop.planning.stop.outputs import GAUGE, LENGTH, NUMBER

TWIST = (-0.12, 0.32, 0.35, 0.35, 0.06, -0.01)
POSTURE = (0, -0.3, 0, -2.2, 0, 1.9, 0.7854)


def stopped(folder, container, twist=TWIST, walls=(), avoid=None, **robot):
    scenario = Scenario(
        container, twist, bt.RobotSettings(**robot), "joints" in robot, avoid, walls
    )
    summary = simulate(scenario, folder / "stop.csv")[0]
    return summary, Trace(folder / "stop.csv")


@pytest.mark.parametrize(("model", "solver", "longest"), [
    ("panda", "daqp", 0.41), ("fr3", "daqp", 0.41), ("panda", "osqp", 0.41),
])  # fmt: skip
def test_the_papers_case(tmp_path, cup, model, solver, longest):
    summary, trace = stopped(tmp_path, cup, model=model, joints=POSTURE, solver=solver)
    trace.assert_safe(model)
    assert trace.stop_time <= longest
    assert trace.speed[0] == pytest.approx(math.hypot(*TWIST[:3]), abs=1e-4)
    assert summary.stop_time == pytest.approx(trace.stop_time, abs=0.002)
    assert summary.peak_slosh_deg == pytest.approx(trace.cup_slosh(), abs=0.2)
    assert summary.faults == ()


@pytest.mark.parametrize(
    ("rod", "limit", "best"), [(0.01, 1, 0.41), (0.1, 1, 0.41), (0.04, 11, 0.27)]
)
def test_a_free_container_stops_near_the_best_known_time(tmp_path, rod, limit, best):
    container = bt.Container(bt.Rod(rod), max_slosh=math.radians(limit))
    trace = stopped(tmp_path, container, (3**-0.5,) * 3 + (0, 0, 0), ideal=True)[1]
    trace.assert_safe(limit=limit, pendulum=(rod, 0))
    assert trace.stop_time <= 1.5 * best
    assert np.linalg.norm(np.diff(trace.position, 2, axis=0), axis=1).max() * 1e6 <= 13
    assert trace.spin.max() <= 2.5


def test_a_range_of_rods_holds_between_the_planned_ones_and_a_single_rod_does_not(tmp_path):
    single = bt.Container(bt.Rod(0.021), max_slosh=math.radians(5))
    rods = np.linspace(0.0105, 0.0315, 30)
    assert max(map(stopped(tmp_path, single)[1].slosh, rods[::6])) > 6
    trace = stopped(tmp_path, replace(single, rod_range=(0.0105, 0.0315)))[1]
    assert max(map(trace.slosh, rods)) <= 5
    assert trace.stop_time <= 0.5


def test_a_range_of_fills_holds_at_its_ends(tmp_path):
    container = bt.Container(bt.Cylinder(0.04), 0.03, max_slosh=0.1, fill_range=(0.02, 0.05))
    trace = stopped(tmp_path, container, joints=POSTURE)[1]
    for fill in (0.02, 0.026, 0.041, 0.05):
        rod, hinge = cylinder_pendulum(0.04, fill)
        assert trace.slosh(rod, hinge + 0.03 - fill) <= math.degrees(0.1)


@pytest.mark.parametrize(
    "shape", [*bt.PRESETS.values(), bt.Box(0.12, 0.06)], ids=[*bt.PRESETS, "box"]
)
def test_real_shapes_stay_inside_the_limit_with_twice_the_planners_modes(tmp_path, shape):
    container = bt.Container(shape, 0.05, max_slosh=math.radians(6))
    summary = stopped(tmp_path, container, joints=POSTURE)[0]
    assert summary.faults == ()
    assert 3.5 < summary.peak_slosh_deg <= summary.worst_slosh_deg <= 6


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_success_is_only_claimed_for_a_safe_stop(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    radius, limit, model = (
        random.uniform(0.015, 0.06),
        random.uniform(2, 12),
        ["panda", "fr3"][seed % 2],
    )
    fill = radius * random.uniform(0.3, 4)
    container = bt.Container(bt.Cylinder(radius), fill, max_slosh=math.radians(limit))
    twist, joints = (
        tuple(random.uniform(-0.3, 0.3, 6)),
        tuple(POSTURE + random.uniform(-0.4, 0.4, 7)),
    )
    summary, trace = stopped(
        tmp_path_factory.mktemp("stop"), container, twist, model=model, joints=joints
    )
    assert summary.faults == ()
    trace.assert_safe(model, limit, cylinder_pendulum(radius, fill))


def test_avoiding_a_direction_travels_less_that_way_within_a_bounded_detour(tmp_path, cup):
    plain = stopped(tmp_path, cup)[1]
    summary, trace = stopped(tmp_path, cup, avoid=(0, 1, 1))
    trace.assert_safe()
    assert trace.position[:, 1:].sum(axis=1).max() < 0.6 * plain.position[:, 1:].sum(axis=1).max()
    assert trace.stop_time <= plain.stop_time + 0.102
    assert summary.stop_distance <= plain.speed.sum() / 1e3 + 0.102
    assert trace.speed.max() <= trace.speed[0] + 0.03


def test_a_wall_that_can_be_kept_is_kept_without_a_spill(tmp_path, cup):
    summary, trace = stopped(tmp_path, cup, walls=[((0, 2, 0), 0.038)])
    trace.assert_safe()
    assert 0.036 < trace.position[:, 1].max() <= 0.039
    assert summary.faults == ()


def test_the_setting_decides_what_gives_way_and_the_result_says_which(tmp_path, cup):
    summary, trace = stopped(tmp_path, cup, walls=[((0, 1, 0), 0.01)])
    assert trace.position[:, 1].max() <= 0.011
    assert trace.cup_slosh() > 5
    assert summary.faults[0].startswith("slosh reached")
    summary, trace = stopped(tmp_path, cup, walls=[((0, 1, 0), 0.01)], gives_way="wall")
    trace.assert_safe()
    assert [fault.split(" by ")[0] for fault in summary.faults] == ["a wall was crossed"]


def test_with_no_spill_free_stop_it_keeps_the_arms_limits_and_says_so(tmp_path, cup):
    posture = (0.38, -0.41, 0.15, -2.94, -0.63, 1.63, 0.64)  # the elbow folds toward its end stop
    brimful = replace(cup, max_slosh=math.radians(0.1))
    summary, trace = stopped(
        tmp_path, brimful, (-0.19, -0.59, -0.36, 0, 0.12, 0.26), joints=posture
    )
    trace.assert_safe(limit=2)
    assert trace.joints[:, 3].min() >= -3.0718
    assert summary.faults[0].startswith("slosh reached")


@pytest.mark.parametrize("stretch", [0.0, 1e-3])
@pytest.mark.parametrize("model", ["panda", "fr3"])
def test_the_linearisation_predicts_every_output_of_the_check(cup, model, stretch):
    settings = bt.RobotSettings(model=model, joints=POSTURE)
    problem, start = scenario_start(Scenario(cup, TWIST, settings, True))
    stop = problem.adopt(start, gentle_braking(start, 0.5, 11))
    limits, braking = problem.chain.limits.acceleration, stop.braking.stretched(stretch)
    accelerations = braking.accelerations.copy()
    accelerations[2:-2] += np.random.default_rng(0).normal(0, 1e-3, (9, 7)) * limits * (not stretch)
    nudged = problem.adopt(start, Braking(braking.times, accelerations))
    change = (nudged.braking.accelerations - braking.accelerations)[1:-1] / limits
    linear = linearise(problem, start, stop)
    actual = linearise(problem, start, nudged).values - linear.values
    x = np.zeros(linear.gauges.shape[-1])
    x[: linear.stretch + 1] = *change.ravel(), stretch
    error, rows = predicted(linear, x) - linear.values - actual, len(linear.gauges) - 2
    table = stop.constraints[:, [OUTPUT, FORM]].astype(int)
    parts = [slice(first, first + {NUMBER: 1, LENGTH: 3, GAUGE: 2}[form]) for first, form in table]
    share = np.array([np.abs(error[it, :rows]).max() / np.abs(actual[it]).max() for it in parts])
    assert share.max() < 0.4
    assert np.median(share) < 0.1


def test_the_check_refuses_a_braking_that_does_not_reach_rest(cup):
    problem, start = scenario_start(Scenario(cup, TWIST, bt.RobotSettings()))
    most = np.full((11, 6), 9.0)
    braking = gentle_braking(start, 1.5, 11).fitted(start, -most, most)
    assert problem.check(start, braking).playable
    assert not problem.check(start, Braking(braking.times, 0.9 * braking.accelerations)).playable
    assert not problem.check(start, Braking(braking.times, np.nan * braking.accelerations)).playable


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=list(SOLVERS))
def test_solvers_find_a_known_optimum_and_report_an_infeasible_program(solver):
    rows, lower, upper = np.ones((1, 2)), np.array([-5.0, -5, 1]), np.array([0.2, 5, 1])
    program = Program(np.eye(2), np.zeros(2), rows, lower, upper)
    assert solver(program, None)[0] == pytest.approx([0.2, 0.8], abs=1e-3)
    assert solver(replace(program, upper=np.array([0.2, 0.2, 1])), None) is None
    assert solver(replace(program, gradient=np.array([np.nan, 0])), None) is None


@pytest.mark.parametrize(
    ("guessed", "found", "next_one"),
    [(0.2, 0.21, 0.218), (0.3, 0.37, 0.4), (0.21, 0.41, 0.41), (0.4, 0.38, 0.38)],
)
def test_a_guess_follows_a_trend_in_the_stops_but_not_a_jump(guessed, found, next_one):
    before, after = (
        Braking(np.linspace(0, time, 13), np.ones((13, 7))) for time in (guessed, found)
    )
    assert before.next_guess(after).duration == pytest.approx(next_one)
