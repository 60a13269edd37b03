"""The thread that talks to a trajectory controller cannot end unnoticed."""

from unittest import mock

import numpy as np
from oracle import real_time

import bt_estop as bt
from benchmarks import _controller_trials as trials
from benchmarks.stand_in.process import stand_in

pytestmark = real_time


def test_an_exception_ends_in_the_queued_stop_and_a_fault_that_no_reset_clears(cup):
    def hazard(now):
        if np.linalg.norm(now.velocity) > 0.15:
            robot._rig.executor._on_samples = mock.Mock(side_effect=SystemExit("bug"))
        return False

    tree = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.45, -0.5, 0.3)), [hazard])
    with stand_in(trials.JOINTS, trials.START) as arm:
        with bt.Robot(cup, trials.settings()) as robot:
            assert bt.run(tree, robot, time_limit=20).name == "FAILURE"
            robot.reset()
            assert robot.fault == "the executor failed: SystemExit('bug')"
        truth = arm.truth()
    assert trials.slosh_in(truth) < 5
    assert np.ptp(truth.commands[-20:], axis=0).max() == 0
