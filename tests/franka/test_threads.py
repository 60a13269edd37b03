"""An exception on any of the Franka executor's threads ends at rest, in a lasting fault."""

from unittest import mock

import numpy as np
import pytest
from oracle import real_time
from py_trees.common import Status

import bt_estop as bt
from benchmarks.own_motions import OwnMotion
from bt_estop.execution.playing.franka import session

pytestmark = real_time


def run_until_broken(cup, connection, child, break_it):
    """Run `child`, call `break_it` once the cup moves at 0.1 m/s, and return the fault."""

    def hazard(now):
        if np.linalg.norm(now.velocity) > 0.1:
            break_it(robot._rig.executor)
        return False

    with bt.Robot(cup, connection=connection) as robot:
        assert bt.run(bt.EmergencyStop("Guard", child, [hazard]), robot) is Status.FAILURE
        robot.reset()
        return robot.fault


def break_the_watcher(executor):
    executor._on_samples = mock.Mock(side_effect=SystemExit("bug"))


def break_the_callbacks(executor):
    session.Report.side_effect = KeyError("bug")


@pytest.mark.parametrize("break_it", [break_the_watcher, break_the_callbacks])
def test_the_queued_stop_runs_out_before_the_robot_is_closed(
    cup, arm, connection, monkeypatch, break_it
):
    monkeypatch.setattr(session, "Report", mock.Mock(wraps=session.Report))
    fault = run_until_broken(cup, connection, bt.Lissajous("Carry"), break_it)
    truth = arm.truth()
    assert fault.startswith("the executor failed") and "bug" in fault
    assert not truth.moving[-1] and arm.reflexes == []
    speeds = np.diff(truth.commanded[truth.moving], axis=0) * 1000
    assert np.abs(speeds[-1]).max() < 1e-3 < 0.1 < np.abs(speeds).max()


def test_a_users_own_motion_does_not_run_on_unwatched(cup, arm, connection):
    swing = OwnMotion("joint velocity", connection)
    fault = run_until_broken(cup, connection, swing, break_the_watcher)
    truth = arm.truth()
    assert "the robot's own stop ended your motion" in fault
    assert not truth.moving[-1]
    assert np.ptp(truth.joints[:, 0]) < 0.3  # left alone, it turns by more than 1 rad
