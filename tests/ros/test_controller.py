"""`--robot ros` against the stand-in controller, in a process of its own."""

import subprocess
import sys
import time

import numpy as np
import pytest
from oracle import real_time

import bt_estop as bt
from benchmarks import _controller_trials as trials
from benchmarks.stand_in.process import Truth, stand_in
from bt_estop.execution.playing.controller import connection

pytestmark = real_time
FANUC = """
import rclpy, time
from std_msgs.msg import Int32
rclpy.init()
slider = rclpy.create_node("slider").create_publisher(Int32, "speed_scaling_factor", 1)
print(flush=True)
while not time.sleep(0.02):
    slider.publish(Int32(data=40))
"""


def assert_unspilled(truth):
    assert trials.slosh_in(truth) < 5
    assert np.ptp(truth.commands[-20:], axis=0).max() < 1e-12  # a hold's spline has rounding


def carry(cup, act=lambda: None, fires=False, **settings):
    """One move, with `act` called once it is under way."""
    acted = []

    def watch(situation):
        if np.linalg.norm(situation.velocity) > 0.15 and not acted:
            acted.append(act())
        return fires and bool(acted)

    tree = bt.EmergencyStop("Guard", bt.MoveTo("go", (0.45, -0.5, 0.3)), [bt.Predicate(watch, 1.0)])
    with bt.Robot(cup, trials.settings(**settings)) as robot:
        status = bt.run(tree, robot, time_limit=20)
        lead = robot._rig.executor.abilities().lead
    return status.name, robot.summary(), lead


@pytest.mark.parametrize("settings", [{"lose_every": 3}, {"transit": 0.04}])
def test_a_stop_has_no_step_though_messages_are_lost_or_late(cup, settings):
    with stand_in(trials.JOINTS, trials.START, **settings) as arm:
        status, summary, lead = carry(cup, fires=True)
        truth = arm.truth()
    assert (status, summary.stops, summary.faults) == ("FAILURE", 1, ())
    assert lead > 1000 * settings.get("transit", 0)
    assert_unspilled(truth)
    assert trials.peak_acceleration(truth.times, truth.commands) < 10


@pytest.mark.parametrize(("change", "cause"), [
    ({"rejecting": True}, "rejected or dropped a plan: it was told to reject everything"),
    ({"lose": 10**6}, "the arm is not following the controller"),
    ({"silent": True}, "/joint_states has fallen silent"),
    ({"active": False}, "is inactive"),
    ({"unheard": True}, "is inactive or cut off"),
])  # fmt: skip
def test_a_controller_that_fails_in_motion_is_named_in_a_fault(cup, change, cause):
    with stand_in(trials.JOINTS, trials.START) as arm:
        status, summary, _ = carry(cup, lambda: arm.order(**change))
        truth = arm.truth()
    assert status == "FAILURE"
    assert cause in summary.faults[0]
    if "active" not in change:  # which the controller itself makes rough
        assert_unspilled(truth)


def test_no_hold_is_sent_by_an_old_status_and_the_user_is_told(cup):
    def cut_off():
        arm.order(unheard=True, scaling=0.9)

    with stand_in(trials.JOINTS, trials.START) as arm:
        _, summary, _ = carry(cup, cut_off)
        truth = arm.truth()
    assert any("has not confirmed a hold" in each for each in summary.faults)
    assert np.abs(np.diff(truth.commands, axis=0)).max() < 0.01


@pytest.mark.parametrize(("settings", "scaling", "cause"), [
    ({}, 0.0, "is paused"),
    ({}, 0.6, "60% by the speed slider or a safety limit"),
    ({"slider": False}, 0.6, "60% by its speed_scaling_input"),
    ({"announce": False}, 0.0, "so its speed is scaled"),
    ({"announce": False}, 0.8, "so its speed is scaled"),
])  # fmt: skip
def test_scaling_in_motion_is_stopped_for_and_leaves_no_plan_armed(cup, settings, scaling, cause):
    with stand_in(trials.JOINTS, trials.START, **settings) as arm:
        status, summary, _ = carry(cup, lambda: arm.order(scaling=scaling))
        closed = len(arm.truth().times)
        arm.order(scaling=1.0)
        time.sleep(0.3)
        truth = arm.truth()
    assert status == "FAILURE"
    assert cause in summary.faults[0]
    assert not any("confirmed" in each for each in summary.faults)
    assert np.ptp(truth.commands[closed - 1 :], axis=0).max() < 1e-12
    if scaling == 0:  # the controller halts at once, which spills, and that is reported
        assert min(summary.peak_slosh_deg, trials.slosh_in(truth)) > 5


@pytest.mark.parametrize("settings", [
    {"pushed": 0.002},
    {"states_every": 100, "jitter": 0.01},  # a stock xArm's relay
    {"lag": 0.14, "wrapped": True},
])  # fmt: skip
def test_other_vendors_arms_are_stopped_with_no_step_and_no_fault(cup, settings):
    start = (*trials.START[:-1], 3.1 + settings.get("wrapped", 0) * 0.1)
    with stand_in(trials.JOINTS, start, **settings) as arm:
        time.sleep(0.3)
        status, summary, lead = carry(cup, fires=True)
        truth = Truth(*(each[150:] for each in arm.truth()))
    assert (status, summary.stops, summary.faults) == ("FAILURE", 1, ())
    assert lead < 60
    assert_unspilled(truth)
    assert trials.peak_acceleration(truth.times, truth.commands) < 10


def test_the_scaled_controller_is_found_and_the_states_have_a_topic_of_their_own(cup):
    scaled = {"name": "scaled_joint_trajectory_controller", "states_topic": "/ur/states"}
    with (
        stand_in(trials.JOINTS, np.zeros(6), active=False),
        stand_in(trials.JOINTS, trials.START, **scaled),
    ):
        status, summary, _ = carry(cup, joint_states="/ur/states")
    assert (status, summary.faults) == ("SUCCESS", ())


def test_a_second_publisher_of_the_joints_is_named_and_spills_nothing(cup):
    with stand_in(trials.JOINTS, trials.START), bt.Robot(cup, trials.settings()) as robot:
        with stand_in(trials.JOINTS, np.zeros(6), name="defaults", states_every=50):
            deadline = time.monotonic() + 20
            while not robot.fault and time.monotonic() < deadline:
                robot.sleep(0.01)
        assert "more than one node publishes this arm's joints on /joint_states" in robot.fault
    assert robot.summary().peak_slosh_deg < 0.1


def test_a_fanucs_slider_is_found_before_anything_moves(cup):
    with stand_in(trials.JOINTS, trials.START, slider=False) as arm:
        with subprocess.Popen([sys.executable, "-c", FANUC], stdout=subprocess.PIPE) as slider:
            try:
                slider.stdout.readline()
                with pytest.raises(bt.RobotError, match="40% by the speed slider"):
                    bt.Robot(cup, trials.settings()).close()
            finally:
                slider.kill()
        assert np.ptp(arm.truth().commands, axis=0).max() == 0


@pytest.mark.parametrize(("settings", "cause"), [
    ({"active": False, "announce": False}, "is inactive"),
    ({"scaling": 0.5}, "scaled to 50% by the speed slider"),
    ({"scaling": 0.5, "slider": False}, "scaled to 50% by its speed_scaling_input"),
    ({"pushed": 0.05}, "'shoulder_pan_joint' stands 0.050 rad from the command"),
    ({"name": "xarm6_traj_controller"}, "These were found: /xarm6_traj_controller"),
    ({"parameters": {"update_rate": 10}}, "too slow to reach"),
    ({"parameters": {"speed_scaling.state_interface": ""}}, "run on through a pause"),
    ({"parameters": {"allow_trajectory_replacement": True}}, "ros2 param set /joint_traj"),
])  # fmt: skip
def test_one_that_is_not_ready_is_refused_before_anything_moves(cup, monkeypatch, settings, cause):
    monkeypatch.setattr(connection, "PATIENCE", 2.0)
    with (
        stand_in(trials.JOINTS, trials.START, **settings),
        pytest.raises(bt.RobotError, match=cause),
    ):
        bt.Robot(cup, trials.settings())


def test_an_absent_one_is_named(cup, monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE", 0.2)
    with pytest.raises(bt.RobotError, match="/left/arm is absent"):
        bt.Robot(cup, trials.settings(controller="/left/arm"))


def test_the_arm_comes_to_rest_unspilled_if_our_process_is_killed():
    with stand_in(trials.JOINTS, trials.START) as arm:
        recording = trials.killed(arm, None)
    assert 0 < len(recording.stops[0]) < 1500
    assert recording.slosh(trials.LIQUID) < 5
