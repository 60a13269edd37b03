"""Real franky against franky-sim, over the robot's own protocol."""

import re
import threading
import time

import numpy as np
import pytest
from oracle import Trace, real_time
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks.faults import FAULTS, suffered
from benchmarks.franka import MODES, own_motion_stopped
from bt_estop.execution.playing.franka import session

pytestmark = real_time
FR3 = bt.RobotSettings("fr3")


def test_the_lissajous_tree(command, simulator, tmp_path):
    options = f"--robot {simulator.host} --arm fr3 --no-realtime-kernel --json"
    traces = "--trace", tmp_path / "c.csv", "--trace-measured", tmp_path / "m.csv"
    status, figures, _ = command("run lissajous", options, *traces)
    commanded, measured = Trace(tmp_path / "c.csv"), Trace(tmp_path / "m.csv")
    assert (status, figures["causes"]) == (0, ["0.667 s elapsed"])
    commanded.assert_safe("fr3")
    assert commanded.speed[commanded.hazard] > 0.2
    assert commanded.stop_time <= 0.55
    assert measured.cup_slosh() <= 5
    assert figures["peak_slosh_deg"] == pytest.approx(measured.cup_slosh(), abs=0.5)


@pytest.mark.parametrize("name", ["Python freezes", "the solver hangs", "SIGTERM"])
def test_a_fault_ends_at_rest_with_its_cause(simulator, name):
    fault, cause = FAULTS[name]
    with suffered(fault, 0.7, simulator.host, "wall") as outcome:
        measured = Trace(outcome.measured.trace)
        assert measured.cup_slosh() <= 5
        assert 0.2 < outcome.time_to_rest < 1.0
        assert outcome.status is not Status.SUCCESS
        assert re.search(cause, " ".join(outcome.measured.summary.causes))
        assert measured.stopping[measured.hazard :].all(), "it restarted"


def test_grasp_stop_resume_and_arrive_on_a_connection_that_is_left_as_found(
    cup, connection, monkeypatch
):
    monkeypatch.setattr(session, "_LONGEST_CHAIN", 25)
    limits = connection.joint_acceleration_limit.get().copy()
    task = Sequence("Task", True, [bt.Grasp("Grasp", 0.05), bt.MoveTo("Go", (0.5, 0.2, 0.4))])
    once = []

    def hazard(now):
        once.append(now.velocity[1] > 0.1 or any(once))
        return sum(once) == 1

    guard = bt.EmergencyStop("Guard", task, [hazard], resume_after=0.1)
    with bt.Robot(cup, FR3, connection=connection) as robot:
        assert bt.run(guard, robot) is Status.SUCCESS
        assert robot.position == pytest.approx([0.5, 0.2, 0.4], abs=0.01)
    assert robot.summary().stops >= 1
    assert robot.summary().faults == ()
    assert (connection.joint_acceleration_limit.get() == limits).all()


def test_a_lost_connection_is_reported_and_the_trace_kept(cup, simulator, connection, tmp_path):
    guard = bt.EmergencyStop("Guard", bt.Lissajous("Carry"), [bt.Contact(timeout=5)])
    with bt.Robot(cup, FR3, connection=connection, trace=tmp_path / "t.csv") as robot:

        def cut():
            while np.linalg.norm(robot._rig.observer.estimate.velocity) < 0.02 and not robot.fault:
                time.sleep(0.01)
            simulator.process.kill()

        threading.Thread(target=cut).start()
        assert bt.run(guard, robot) is Status.FAILURE
    assert re.search(
        "connection to the robot was lost|stopped answering", robot.summary().faults[0]
    )
    assert Trace(tmp_path / "t.csv").speed[-1] > 0.015


@pytest.mark.parametrize("mode", MODES)
def test_a_users_own_motion_is_stopped_in_its_mode(simulator, mode):
    with own_motion_stopped(mode, simulator.host) as trial:
        trace = Trace(trial.trace)
        assert trace.speed[trace.hazard - 20 : trace.hazard].mean() > 0.15
        assert trace.speed[-50:].max() < 0.01
        assert trace.cup_slosh() <= 5
        assert trial.summary.stop_time < 0.9


def test_torque_control_gets_a_clear_error(simulator):
    with own_motion_stopped("torque", simulator.host) as trial:
        assert trial.summary.faults[0].startswith("torque control cannot be guarded")
