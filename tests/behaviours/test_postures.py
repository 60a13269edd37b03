"""The posture at a goal, and moves to given joints."""

import math

import numpy as np
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks import bar
from bt_estop.execution.assembly import outset
from bt_estop.planning.transport.lines import Lines

SIDE = bt.Mount((0.02, -0.02, 0.11), (1, -1, 0))
READY = (0, -0.3, 0, -2.2, 0, 1.9, 0.785)  # the flange points down
ASKEW = (0.4, 0.2, 0.3, -1.9, 0.9, 2.3, 0.2)


def ends(container, goals, **settings):
    """The targets at which each of a series of moves ends."""
    problem, payload, joints = outset(container, bt.RobotSettings(**settings), real=False)
    anchor, found = joints, []
    for goal in goals:
        planner = payload.planner(problem, joints, anchor)
        reference = planner.reference(
            Lines(np.array([planner.target[:3], goal]), 0.8, 0.01)
        ).reference
        joints = planner.joints_along(reference)[-1]
        found.append(reference.targets(np.array([99.0]))[0])
    return np.array(found)


@pytest.mark.parametrize("mount", [bt.Mount(), SIDE])
@pytest.mark.parametrize("model", ["panda", "fr3"])
def test_the_posture_at_a_goal_does_not_depend_on_the_way_there(cup, model, mount):
    goal, others = (0.55, -0.3, 0.35), [(0.3, 0.55, 0.3), (0.35, -0.55, 0.4), (0.65, 0.1, 0.45)]
    visits = ends(cup, [p for other in others for p in (other, goal)], model=model, mount=mount)
    assert np.ptp(visits[1::2, 7:], axis=0).max() < 1e-6


def test_a_heading_that_had_to_give_way_comes_back(cup):
    far = (0.3, -0.6, 0.35)
    first, turned, again = ends(cup, [(0.6, 0, 0.3), far, (0.6, 0, 0.3)], mount=SIDE)[:, 3]
    assert abs(turned - first) > 0.2
    assert again == pytest.approx(first, abs=1e-9)


def test_a_yaw_that_was_asked_for_is_kept_by_later_moves(bench):
    moves = [bt.MoveTo("Turn", (0.6, 0.15, 0.3), yaw=0.6), bt.MoveTo("On", (0.6, 0.1, 0.3))]
    run = bench(Sequence("Task", True, moves), None)
    assert run.tick() is Status.SUCCESS
    assert run.trace().rotation[-1].as_rotvec() == pytest.approx([0, 0, 0.6], abs=1e-6)


def test_a_bar_repeats_its_postures_through_stops_and_stands_its_glasses_on_the_counter():
    summary, status, spreads = bar.serve("panda", 2, hazards=True)
    assert (status, summary.faults, set(summary.causes)) == ("SUCCESS", (), {"someone passes"})
    assert max(spreads.values()) < 1e-6


def test_another_posture_is_tried_before_a_move_is_refused(cup):
    """The lamp is where the elbow would be."""
    lamp = bt.Obstacle.box((0.0, -0.3, 0.66), (0.2, -0.13, 0.8), "lamp")
    usual, dodging = (ends(cup, [(0.6, -0.25, 0.3)], obstacles=each)[0] for each in ([], [lamp]))
    assert usual[9] == 0
    assert abs(dodging[9]) > 0.2


@pytest.mark.parametrize("hazard_at", [0.6, 99.0])
def test_move_joints_carries_liquid_to_the_very_joints(bench, hazard_at):
    move = bt.MoveJoints("Home", bt.Ref("home"))
    run = bench(bt.EmergencyStop("Guard", move, [bt.Elapsed(hazard_at, 0.1)], resume_after=0))
    Blackboard.set("home", (*READY[:5], 1.905, READY[6]))  # 0.3° from upright
    assert run.tick() is Status.SUCCESS
    assert run.robot.summary().stops == (hazard_at < 1)
    trace = run.trace()
    trace.assert_safe(limit=5 if hazard_at < 1 else 1.5)
    assert trace.joints[-1] == pytest.approx(Blackboard.get("home"), abs=1e-8)


def test_an_empty_hand_goes_to_any_joints_and_is_levelled_by_the_next_move(bench):
    run = bench(task := Sequence("Task", True, [bt.MoveJoints("Go", ASKEW)]), None)
    assert run.tick() is Status.SUCCESS
    assert run.robot._rig.estimate.joints == pytest.approx(ASKEW, abs=1e-8)
    task.replace_child(task.children[0], back := bt.MoveTo("Back", (0.6, 0.2, 0.3)))
    back.setup(robot=run.robot)
    assert run.tick() is Status.SUCCESS
    assert run.robot.summary().faults == ()
    assert run.trace().rotation[-1].apply([0, 0, 1]) == pytest.approx([0, 0, 1], abs=1e-8)


@pytest.mark.parametrize(("joints", "obstacles", "message"), [
    (ASKEW, [], r"tilt the container by \d+.\d°, and with liquid it must be upright.*`joints`"),
    ((3.0, *READY[1:]), [], "joint 1 is to be at 3 rad, outside its limits"),
    (READY[:6], [], "joints must be 7 finite numbers"),
    (READY, [bt.Obstacle.box((0.3, -0.1, 0), (0.5, 0.05, 0.3), "jug")], "'jug'"),
])  # fmt: skip
def test_joints_that_will_not_do_are_refused_before_anything_moves(cup, joints, obstacles, message):
    with bt.Robot(cup, bt.RobotSettings(obstacles=obstacles), clock="virtual") as robot:
        with pytest.raises(bt.InputError, match=f"^Home: .*{message}"):
            bt.run(bt.MoveJoints("Home", joints), robot)
        assert robot.time == 0


def test_liquid_in_a_hand_that_was_left_tilted_is_refused_before_anything_moves(cup):
    task = Sequence("Task", True, [bt.MoveJoints("Go", ASKEW), bt.SetContainer("Fill", cup)])
    with bt.Robot(None, clock="virtual") as robot:
        with pytest.raises(bt.InputError, match=r"^Fill: .* tilted .* \(at Task > Fill\)"):
            bt.run(task, robot)
        assert robot.time == 0


def test_move_joints_is_written_with_units_in_a_file(command, tmp_path):
    joints = "[0, -20 deg, 0, -130 deg, 0, 110 deg, 45 deg]"
    (tmp_path / "t.yaml").write_text(f"tree: {{MoveJoints: {{joints: {joints}, speed: 0.5}}}}")
    assert command("run --json --trace", tmp_path / "t.csv", tmp_path / "t.yaml")[0] == 0
    last = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)[-1]
    assert (last["q2"], last["q7"]) == pytest.approx((math.radians(-20), math.pi / 4))
