import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from py_trees.blackboard import Blackboard

import bt_estop as bt
from benchmarks import any_arm, public_arms, tasks
from benchmarks.availability import Passers, judged_task
from benchmarks.outside import Recording
from bt_estop.execution.single_stop import Scenario

DOWN = (0.0, -math.pi / 2, math.pi / 2, -math.pi / 2, -math.pi / 2, 0.0)
SHORT = bt.Mount((0, 0, 0.02))


def ur(**more):
    return bt.RobotSettings(urdf=public_arms.urdf("ur5e"), **{"joints": DOWN} | more)


@pytest.mark.parametrize("name", public_arms.ARMS)
def test_each_stops_the_papers_cup_in_time_and_within_its_jerk(cup, name):
    found = any_arm.judged(name, Scenario(cup, (0, 0.5, 0, 0, 0, 0), any_arm.start_of(name), True))
    assert found.faults == ()
    assert found.stop_time <= 0.6


@pytest.mark.parametrize(("name", "seed"), [("ur5e", 3), ("gen3", 2)])
def test_a_task_arrives_through_hazards(name, seed):
    task = any_arm.task_for(name, seed)
    task["moves"] = task["moves"][:2]
    found = judged_task(task, Passers(seed), public_arms.judge_of(name))
    assert (found["outcome"], found["faults"]) == ("arrived", [])


def test_a_replan_on_a_tick_of_high_jerk_is_no_fault():
    assert any_arm._carried(("ur5e", 8))["faults"] == []


@pytest.mark.parametrize(("name", "seed", "moves"), [("ur5e", 27, 4), ("xarm6", 12, 5)])
def test_a_cramped_wrist_or_one_tick_with_no_stop_does_not_halt_the_arm(name, seed, moves):
    task = any_arm.task_for(name, seed)
    found = tasks.carry(task | {"moves": task["moves"][:moves]})
    assert (found["outcome"], found["stops"]) == ("arrived", 0)


def test_the_stop_command_takes_a_urdf(command):
    files = public_arms.files("ur5e")
    arm = f"--urdf {files['file']} --flange tool0 --joint-limits {files['joint_limits']} --joints"
    words = "stop --twist 0 0.3 0 0 0 0 --max-slosh-deg 5 --cylinder 0.04 0.1 --json", arm
    status, figures, _ = command(*words, *DOWN)
    assert status == 0
    assert 0.2 < figures["stop_time"] < 0.5
    assert command(*words, *DOWN, 0)[0] == 2


def test_only_an_empty_hand_changes_the_wrists_branch(cup, tmp_path):
    flipped, settings = (*DOWN[:3], math.pi / 2, math.pi / 2, math.pi), ur(mount=SHORT)
    with (
        bt.Robot(cup, settings, clock="virtual") as robot,
        pytest.raises(bt.InputError, match="on another branch"),
    ):
        bt.run(bt.MoveJoints("flip", flipped), robot)
    with bt.Robot(None, settings, clock="virtual", trace=tmp_path / "t.csv") as robot:
        assert bt.run(bt.MoveJoints("flip", flipped), robot).name == "SUCCESS"
    recording = Recording.read(tmp_path / "t.csv", public_arms.judge_of("ur5e"))
    assert [each for each in recording.faults("") if "liquid" not in each] == []
    assert recording.joints[-1] == pytest.approx(flipped)


def test_a_move_from_a_singular_wrist_is_refused_by_name(cup):
    settings = bt.RobotSettings(urdf=public_arms.urdf("xarm6"), joints=(0, 0.3, -0.3, 0, 0, 0))
    with bt.Robot(cup, replace(settings, mount=bt.Mount((0, 0, 0.01))), clock="virtual") as robot:
        goal = robot.position + np.array([0, 0.1, 0.0])
        with pytest.raises(bt.InputError, match="the wrist is singular, with joints 4 and 6"):
            bt.run(bt.MoveTo("away", goal), robot)


def test_a_load_that_the_arm_cannot_hold_is_named(cup):
    heavy = bt.Urdf(**public_arms.files("ur5e") | {"tool": bt.Tool(mass=100)})
    calibration = Path(__file__).parents[1] / "calibration/through_ros.yaml"
    settings = bt.RobotSettings(urdf=heavy, joints=DOWN, calibration=calibration)
    with (
        bt.Robot(cup, settings, clock="virtual") as robot,
        pytest.raises(bt.InputError, match=r"limit on torque .* check the mass of the tool"),
    ):
        bt.run(bt.MoveTo("Go", (0.5, -0.3, 0.35)), robot)


def test_a_person_is_measured_to_its_links(cup, bench):
    hazard = bt.Person("people", 0.1, horizontal=False)
    guard = bt.EmergencyStop("Guard", bt.Wait("wait", 1.0), [hazard])
    run = bench(guard, settings=ur())
    for place, fired in (((-1.0, 0.0, 0.55), False), ((-0.12, 0.0, 0.55), True)):
        Blackboard.set("people", bt.Reading([place]))
        run.tick(0.05)
        assert (guard.alarm is not None) is fired
    assert "_arm_link" in guard.alarm.reason or "forearm_link" in guard.alarm.reason


def test_in_python_a_force_hazard_is_refused_before_anything_moves(cup):
    guard = bt.EmergencyStop("Guard", bt.Wait("wait", 1.0), [bt.AnyOf([bt.ExternalForce(10)])])
    with (
        bt.Robot(cup, ur(), clock="virtual") as robot,
        pytest.raises(bt.InputError, match="ExternalForce needs a force estimate"),
    ):
        bt.run(guard, robot)
