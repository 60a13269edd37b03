"""The thread that talks to a trajectory controller cannot end unnoticed."""

from unittest import mock

import numpy as np
from oracle import real_time

import bt_estop as bt
from benchmarks import _controller_trials as trials
from benchmarks.stand_in.process import stand_in

pytestmark = real_time


def test_an_exception_is_a_fault_that_no_reset_clears(cup):
    with stand_in(trials.JOINTS, trials.START) as arm:
        with bt.Robot(cup, trials.settings()) as robot:
            executor = robot._rig.executor
            executor._on_samples = mock.Mock(side_effect=SystemExit("bug"))
            executor._thread.join(30)
            robot.reset()
            assert robot.fault == "the executor failed: SystemExit('bug')"
            assert bt.run(bt.MoveTo("Go", (0.45, -0.5, 0.3)), robot).name == "FAILURE"
        truth = arm.truth()
    assert np.ptp(truth.commands, axis=0).max() == 0
