"""A transport that is accepted arrives, and one that is not says where and what would help."""

import math
from pathlib import Path

import numpy as np
import pytest
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks import availability, envelopes, outside
from bt_estop.execution.assembly import outset
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.liquid.groups import VALUE
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.transport import departure, shaping
from bt_estop.planning.transport.lines import Lines

PLACES = (0.55, 0.35, 0.25), (0.6, -0.3, 0.3)
BENCH = bt.Obstacle.box((0.4, -0.4, 0), (0.8, 0.4, 0.1), "bench")


@pytest.mark.parametrize(("seed", "hazards"), [(5, False), (10, False), (1002, True), (1005, True)])
def test_a_sample_of_the_availability_benchmark(seed, hazards):
    found = availability.judged(seed, hazards)
    assert (found["outcome"], found["faults"], found["stops"] > 0) == ("arrived", [], hazards)


def test_a_search_that_is_stuck_on_too_short_a_stop_tries_a_longer_one():
    """This box's eighth move sets off in swinging liquid, where no stop of 0.5 s exists."""
    found = availability.tasks.carry(availability.tasks.draw(151))
    assert (found["outcome"], found["stops"]) == ("arrived", 0)


def test_a_search_that_just_misses_lands_and_leaves_no_slow_stop_along_the_path(tmp_path):
    """One move in swinging liquid has stops of 0.6 s only just. Along the path they take 0.9 s."""
    stops = envelopes.Stops()
    envelopes.play(envelopes.tree_file(20, tmp_path), 41, stops)
    assert 0.55 < np.max(stops.ready["move 1"], axis=0)[0] < 0.7


def test_a_very_shallow_dish_sets_off_at_full_speed():
    task = availability.tasks.draw(96)
    found = availability.tasks.carry(task | {"moves": task["moves"][:1]})
    assert (found["outcome"], found["stops"]) == ("arrived", 0)


@pytest.mark.parametrize("model", ["panda", "fr3"])
def test_waves_do_not_pile_up_over_forty_moves_even_with_no_damping(cup, model):
    problem, payload, joints = outset(cup, bt.RobotSettings(model), real=False)
    anchor, state, rows = joints, problem.liquid.still(problem.chain, joints), []
    for number in range(40):
        planner = payload.planner(problem, joints, anchor)
        path = Lines(np.array([planner.target[:3], PLACES[number % 2]]), 0.8, 0.01)
        reference = planner.reference(path).reference
        wait = departure.delay(problem, planner.trial(reference), state, departure.CEILING)
        rows.append(np.vstack([np.tile(joints, (wait + 2, 1)), planner.joints_along(reference)]))
        state, joints = problem.liquid.run(problem.chain, rows[-1], state)[0], rows[-1][-1]
    played = np.vstack([each[2:] for each in rows])
    poses = problem.chain.poses(played)
    recording = outside.Recording(None, poses[:, 0], poses[:, 1:].transpose(0, 2, 1), played)
    assert recording.worst_slosh(outside.Liquid(0.04, 0.1)) < 3.0


def test_a_shaper_leaves_a_mode_with_what_its_formula_says():
    omega, gain = 21.0, 0.7
    shaper = shaping.quickest((((omega, gain),),), 2.0, 0.8, 130.0, 0.002, steady=False)
    weights = shaper.weights(0.01)
    left = gain * shaper.speed * abs(weights @ np.exp(1j * omega * 0.01 * np.arange(len(weights))))
    assert 2 * left < 0.0025
    assert shaper.speed / shaper.widths.prod() <= 130.0001
    assert shaper.speed > 0.75


def test_a_move_waits_for_liquid_that_swings_at_its_limit_and_says_so(bench):
    move, said = bt.MoveTo("Go", (0.6, 0.1, 0.3)), set()
    run = bench(move, bt.Container(bt.Cylinder(0.012), 0.03, max_slosh=math.radians(5)))
    angle = math.radians(4.8)
    run.robot._rig.estimate.liquid.liquid.swings[0, VALUE] = math.sin(angle), 0, math.cos(angle)
    run.tree.add_post_tick_handler(lambda tree: said.add(move.feedback_message))
    assert run.tick(40) is Status.SUCCESS
    assert "waiting for the liquid to settle" in said
    assert (run.robot.summary().stops, run.robot.summary().faults) == (0, ())
    # ζ = 0.79 √(ν / √(g R³)) and ω² = 1.841 g / R: in the widest cup it falls to 1 % in 10.2 s.
    assert run.trace().moving.argmax() / 1000 == pytest.approx(10.5, abs=0.3)


def test_a_hazard_finds_an_arm_that_waits_for_its_moment_standing(bench, monkeypatch):
    monkeypatch.setattr(departure, "delay", lambda *question: 400)
    monkeypatch.setattr(PlannedMove, "holds", lambda move, gate, tick: tick >= 400)
    hazard = lambda situation: situation.time > 0.2  # noqa: E731
    run = bench(bt.EmergencyStop("Guard", bt.MoveTo("Go", PLACES[1]), [hazard]))
    assert run.tick() is Status.FAILURE
    assert run.robot.time < 0.25
    assert not np.ptp(run.trace().joints, axis=0).any()


def test_a_failed_search_falls_back_on_a_stop_along_the_path(bench, monkeypatch):
    solve = MinimumTime.plan

    def failing(planner, problem, start, guess, effort):
        cruising = start.corridor.speeds[0] > 0.199
        stop = solve(planner, problem, start, guess, effort)
        return problem.adopt(start, stop.braking.stretched(-0.8)) if cruising else stop

    monkeypatch.setattr(MinimumTime, "plan", failing)
    move = bt.MoveTo("Go", PLACES[1], speed=0.2)
    run = bench(bt.EmergencyStop("Guard", move, [bt.Elapsed(1.0)]))
    assert run.tick() is Status.FAILURE
    summary = run.robot.summary()
    assert (summary.causes, summary.faults, summary.warnings) == (("1 s elapsed",), (), ())
    assert 0.3 < summary.stop_time < 0.75
    run.trace().assert_safe()


def test_an_empty_hand_stays_level_after_it_has_carried_a_cup(bench):
    run = bench(
        Sequence("Task", True, [bt.SetContainer("Leave", None), bt.MoveTo("Go", PLACES[1])])
    )
    assert run.tick() is Status.SUCCESS
    trace = run.trace()
    assert trace.speed.max() > 0.6
    assert trace.rotation.apply([0, 0, 1])[:, 2].min() > 1 - 1e-10


@pytest.mark.parametrize("hazard_at", [0.45, 0.7, 1.05, 99.0])
@pytest.mark.parametrize("sideways", [0.0, 0.08])
def test_a_cup_is_stood_on_a_bench_and_lifted_off_it(bench, sideways, hazard_at):
    cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5), bottom_thickness=0.01)
    moves = [bt.MoveTo("Down", (0.6, 0.2 - sideways, 0.21)), bt.MoveTo("Up", (0.6, 0.2, 0.3))]
    hazards = [bt.Elapsed(hazard_at, 0.1)]
    guard = bt.EmergencyStop("Guard", Sequence("Task", True, moves), hazards, resume_after=0)
    run = bench(guard, cup, settings=bt.RobotSettings(obstacles=[BENCH]))
    assert run.tick() is Status.SUCCESS
    assert run.robot.summary().stops == (hazard_at < 99)
    trace = run.trace()
    upright = trace.rotation.apply([0, 0, 1])[:, 2]
    lowest = trace.position[:, 2] - 0.11 * upright - 0.04 * np.sqrt(1 - upright.clip(max=1) ** 2)
    assert 0.0996 < lowest.min() < 0.100001
    trace.assert_safe()


def test_a_thick_bottom_is_not_pushed_into_a_bench():
    cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=0.1, bottom_thickness=0.01)
    with (
        bt.Robot(cup, bt.RobotSettings(obstacles=[BENCH]), clock="virtual") as robot,
        pytest.raises(bt.InputError, match=r"the container against 'bench'.*`obstacles`"),
    ):
        bt.run(bt.MoveTo("Down", (0.6, 0.2, 0.209)), robot)


@pytest.mark.parametrize(("shape", "fill", "thickness", "message"), [
    (bt.Cylinder(0.04), 0.1, -0.01, "bottom_thickness must"),
    (bt.Cylinder(0.04), 0.1, 12, "bottom_thickness must be between"),
    (bt.Rod(0.02), None, 0.01, "takes no bottom_thickness"),
])  # fmt: skip
def test_a_bad_bottom_is_refused(shape, fill, thickness, message):
    with pytest.raises(bt.InputError, match=message):
        bt.Container(shape, fill, max_slosh=0.1, bottom_thickness=thickness)


def test_a_servo_that_drifts_gets_no_step_between_two_moves(bench):
    calibration = Path(__file__).parents[1] / "calibration" / "lagging.yaml"
    moves = [bt.MoveTo("Go", (0.6, 0.1, 0.3)), bt.MoveTo("Back", (0.6, 0.15, 0.3))]
    run = bench(Sequence("Task", True, moves), settings=bt.RobotSettings(calibration=calibration))
    assert run.tick() is Status.SUCCESS
    run.trace().assert_safe("fr3")


def test_a_refusal_names_the_line_and_the_use_of_a_subtree(command, tmp_path):
    (tmp_path / "lab.yaml").write_text(
        "subtrees:\n  go: {parameters: [to], tree: {Inverter: {child: {MoveTo: {goal: $to}}}}}\n"
        "tree: {Sequence: {memory: true, children: [\n"
        "  {Subtree: {use: go, name: tube, with: {to: [0.9, 0, 0.3]}}}]}}\n"
    )
    status, _, error = command("check --paths", tmp_path / "lab.yaml")
    assert status == 2
    assert "lab.yaml:2:52, Sequence > tube > MoveTo)" in error


def test_a_refusal_tells_nodes_of_one_name_apart_and_offers_a_yaw():
    tank = bt.Container(bt.Box(0.08, 0.06), 0.06, max_slosh=0.1)
    moves = [bt.MoveTo("Go", (0.6, 0, 0.35)), bt.MoveTo("Go", (0.3, -0.6, 0.4))]
    settings = bt.RobotSettings(mount=bt.Mount((0.02, -0.02, 0.11), (1, -1, 0)))
    with (
        bt.Robot(tank, settings, clock="virtual") as robot,
        pytest.raises(bt.InputError, match=r"with a `yaw` of -?\d+° \(at Task > Go #2\)"),
    ):
        bt.run(Sequence("Task", True, moves), robot)


@pytest.mark.parametrize(("tip", "warned"), [(100, True), (40, True), (5, False)])
@pytest.mark.parametrize("pointing", [0, 180])
def test_a_recording_that_tips_the_cup_is_warned_of(bench, tmp_path, tip, warned, pointing):
    halves = np.radians([pointing, pointing + tip, pointing]) / 2
    rows = [f"{t},0.6,0.2,0.3,{math.sin(h)},0,0,{math.cos(h)}\n" for t, h in enumerate(halves)]
    (tmp_path / "pour.csv").write_text("t,x,y,z,qx,qy,qz,qw\n" + "".join(rows))
    warnings = bench(bt.FollowPath("Pour", tmp_path / "pour.csv")).robot.summary().warnings
    assert [f"tips the container by {tip}°" in each for each in warnings] == [True] * warned


def test_moderate_waves_do_not_take_a_stop_past_its_envelope(tmp_path):
    """The last move sets off in waves of 44 %, in which its stops at full speed take 0.73 s."""
    stops = envelopes.Stops()
    envelopes.play(envelopes.tree_file(96, tmp_path), 192, stops)
    assert np.max(stops.ready["move 2"], axis=0)[0] < 0.66
