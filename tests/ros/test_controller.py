"""`--robot ros` against the stand-in controller, in a process of its own."""

import numpy as np
import pytest
from oracle import real_time

import bt_estop as bt
from benchmarks import _controller_trials as trials
from benchmarks.stand_in.process import stand_in
from bt_estop.execution.playing.controller import executor

pytestmark = real_time


def assert_unspilled(truth):
    assert trials.slosh_in(truth) < 5
    assert np.ptp(truth.commands[-20:], axis=0).max() == 0


def carry(cup, act=lambda: None, fires=False):
    """One move, with `act` called once it is under way."""
    acted = []

    def watch(situation):
        if np.linalg.norm(situation.velocity) > 0.15 and not acted:
            acted.append(act())
        return fires and bool(acted)

    tree = bt.EmergencyStop("Guard", bt.MoveTo("go", (0.45, -0.5, 0.3)), [bt.Predicate(watch, 1.0)])
    with bt.Robot(cup, trials.settings()) as robot:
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
    ({"scaling": 0.8}, "speed is scaled to 80%"),
    ({"scaling": 0.8, "announce": False}, "its speed is scaled"),
    ({"active": False}, "is inactive"),
])  # fmt: skip
def test_a_controller_that_fails_in_motion_is_named_in_a_fault(cup, change, cause):
    with stand_in(trials.JOINTS, trials.START) as arm:
        status, summary, _ = carry(cup, lambda: arm.order(**change))
        truth = arm.truth()
    assert status == "FAILURE"
    assert cause in summary.faults[0]
    if not change.keys() & {"scaling", "active"}:  # which the controller itself makes rough
        assert_unspilled(truth)


@pytest.mark.parametrize(("settings", "cause"), [
    ({"active": False}, "is inactive"),
    ({"scaling": 0.5}, "scaled to 50%"),
    ({"parameters": {"allow_trajectory_replacement": True}}, "allow_trajectory_replacement"),
])  # fmt: skip
def test_one_that_is_not_ready_is_refused_before_anything_moves(cup, settings, cause):
    with (
        stand_in(trials.JOINTS, trials.START, **settings),
        pytest.raises(bt.RobotError, match=cause),
    ):
        bt.Robot(cup, trials.settings())


def test_an_absent_one_is_named(cup, monkeypatch):
    monkeypatch.setattr(executor, "PATIENCE", 0.2)
    with pytest.raises(bt.RobotError, match="/left/arm is absent"):
        bt.Robot(cup, trials.settings(controller="/left/arm"))


def test_the_arm_comes_to_rest_unspilled_if_our_process_is_killed():
    with stand_in(trials.JOINTS, trials.START) as arm:
        recording = trials.killed(arm, None)
    assert 0 < len(recording.stops[0]) < 1500
    assert recording.slosh(trials.LIQUID) < 5
