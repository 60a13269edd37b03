"""The simulated arm's reporting thread cannot end unnoticed."""

import threading
from unittest import mock

import numpy as np
import pytest
from py_trees.common import Status

import bt_estop as bt
from bt_estop.arm.grip import Grip
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.safety.plan import Plan


@pytest.mark.parametrize("error", [KeyError("bug"), SystemExit(3)])
def test_an_exception_is_a_fault_that_no_reset_clears(cup, error):
    with bt.Robot(cup) as robot:
        arm = robot._rig.executor
        arm._on_samples = mock.Mock(side_effect=error)
        arm._thread.join(30)
        robot.reset()
        assert robot.fault == f"the executor failed: {error!r}"
        assert bt.run(bt.MoveTo("Go", (0.5, 0.0, 0.3)), robot) is Status.FAILURE
        assert np.ptp(arm._plan.joints, axis=0).max() == 0


def test_a_grip_in_progress_fails_instead_of_waiting_for_ever():
    arm, told = SimulatedArm(Plan(0, np.zeros((1, 7))), realtime=True), threading.Event()
    grip = arm.grip(Grip(100.0))  # which the fingers would take a quarter of an hour to reach
    arm.start(mock.Mock(side_effect=KeyError("bug")), lambda cause: told.set())
    with pytest.raises(bt.RobotError, match="the executor failed: KeyError"):
        grip.result(30)
    assert told.is_set()
