"""An arm that is parked just past a joint's limit may move back inside, and never farther out."""

from dataclasses import replace

import numpy as np
import pytest

import bt_estop as bt
from benchmarks import _controller_trials as trials
from bt_estop.safety.gate import Refused

ARMS = {"panda": bt.RobotSettings(), "ur5e": replace(trials.settings(), host="sim")}


def parked(arm, joint, past):
    """Return settings with `joint` so far past its upper limit, or if negative its lower one."""
    settings = ARMS[arm]
    limits, joints = settings._arm.limits, np.array(settings.joints)
    joints[joint] = (limits.high if past > 0 else limits.low)[joint] + past
    return replace(settings, joints=tuple(joints)), joints


@pytest.mark.parametrize("arm", ARMS)
@pytest.mark.parametrize(("joint", "past"), [(0, 0.003), (-1, -0.04)])
def test_it_moves_back_inside_though_it_is_stopped_on_the_way(cup, tmp_path, arm, joint, past):
    settings, start = parked(arm, joint, past)
    goal = start - 0.4 * np.sign(past) * np.eye(len(start))[joint]
    with bt.Robot(cup, settings, clock="virtual", trace=tmp_path / "t.csv") as robot:
        stopped = bt.EmergencyStop("Guard", bt.MoveJoints("Back", goal), [bt.Elapsed(0.15)])
        assert bt.run(stopped, robot).name == "FAILURE"
        again = bt.MoveJoints("Back", goal)
        assert bt.run(again, robot).name == "SUCCESS", again.feedback_message
    assert (robot.summary().stops, robot.summary().faults) == (1, ())
    angles = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)[
        f"q{joint % len(start) + 1}"
    ]
    assert (np.sign(past) * (angles - start[joint])).max() < 2e-5
    assert angles[-1] == pytest.approx(goal[joint], abs=1e-5)


@pytest.mark.parametrize("arm", ARMS)
def test_the_gate_lets_it_go_no_farther_out_and_has_the_true_limit_once_it_is_inside(cup, arm):
    settings, start = parked(arm, 0, 0.003)
    turn = np.outer(np.sin(np.linspace(0, np.pi / 2, 3000)) ** 4, np.eye(len(start))[0])

    def judge(robot, angle):
        owner = robot._rig.owner
        owner._begin()
        gate = owner.snapshot().gate
        return gate.transport(gate.tick, gate.running.joints[-1] + angle * turn)

    with bt.Robot(cup, settings, clock="virtual") as robot:
        assert judge(robot, -0.001).breaches == ()
        with pytest.raises(Refused, match="joint position limit"):
            judge(robot, 0.0001)
        assert bt.run(bt.MoveJoints("Back", start - 0.004 * turn[-1]), robot).name == "SUCCESS"
        with pytest.raises(Refused, match="joint position limit"):
            judge(robot, 0.0012)


def test_a_start_far_past_the_limit_is_refused():
    with pytest.raises(bt.InputError, match="joint 1 starts at"):
        parked("panda", 0, 0.06)
