import os
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import franky
import numpy as np
import pytest

import bt_estop as bt
from bt_estop.arm.franka import LIMITS
from bt_estop.execution.playing.franka.connection import require_mode
from bt_estop.execution.playing.franka.description import limits_of, model_of
from bt_estop.execution.playing.franka.limits import SharedLimits

RUN = "run lissajous --arm fr3 --robot"


def test_a_missing_franky_control(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "franky", None)
    status, _, error = command(RUN, "127.0.0.22")
    assert status == 3
    assert "install bt-estop with its 'franky' extra" in error


def test_no_connection_leaves_no_trace_behind(command, tmp_path):
    status, _, error = command(RUN, "127.0.0.22 --no-realtime-kernel --trace", tmp_path / "t.csv")
    assert status == 3
    assert "cannot connect to a robot at 127.0.0.22" in error
    assert "activate FCI" in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("raised", "advice"), [
    (franky.IncompatibleVersionException("server version 5"), "server version 5.*wheel built for"),
    (franky.RealtimeException("no realtime capabilities"), "PREEMPT_RT.*--no-realtime-kernel"),
])  # fmt: skip
def test_what_franky_refuses_comes_with_advice(monkeypatch, raised, advice):
    def refuse(*arguments, **options):
        raise raised

    monkeypatch.setattr(franky, "Robot", refuse)
    with pytest.raises(bt.RobotError, match=advice):
        bt.Robot(settings=bt.RobotSettings(host="127.0.0.22"))


@pytest.mark.parametrize(("mode", "errors", "message"), [
    ("Reflex", '["cartesian_reflex"]', "cartesian_reflex.*recover_from_errors"),
    ("UserStopped", "[]", "release the user stop"),
])  # fmt: skip
def test_an_arm_that_is_not_ready(mode, errors, message):
    state = SimpleNamespace(robot_mode=getattr(franky.RobotMode, mode), current_errors=errors)
    with pytest.raises(bt.RobotError, match=message):
        require_mode(state, ("Idle",))


def test_a_dynamics_factor_that_would_stretch_the_stop(connection):
    connection.relative_dynamics_factor = 0.05
    with pytest.raises(bt.RobotError, match=r"0.05 would stretch the stop: set it to 1"):
        bt.Robot(connection=connection)


def test_the_model_comes_from_the_robot(connection, caplog):
    with bt.Robot(connection=connection) as robot:
        assert robot.settings.model == "fr3"
    assert caplog.text.count("run 'bt-estop calibrate'") == 1


def test_a_model_that_contradicts_the_robot_is_refused(command, arm):
    status, _, error = command("run lissajous --arm panda --no-realtime-kernel --robot", arm.host)
    assert (status, arm.truth().moving.any()) == (2, False)
    assert "set to panda, but the robot says that it is the fr3" in error


def test_a_robot_that_names_no_model_is_not_taken_for_a_panda(connection, monkeypatch, caplog):
    monkeypatch.setattr("bt_estop.execution.assembly.model_of", lambda _: None)
    with pytest.raises(bt.InputError, match=r"does not say which model it is: set .* --arm"):
        bt.Robot(connection=connection)
    sample = Path(__file__).parents[1] / "calibration" / "even.yaml"
    for given in {"model": "fr3"}, {"calibration": sample}:
        with bt.Robot(None, bt.RobotSettings(**given), connection=connection) as robot:
            assert robot.settings.model == "fr3"
    assert caplog.text.count("taken for the calibration's fr3") == 1


def test_the_advice_for_a_user_stop_names_watchman():
    state = SimpleNamespace(robot_mode=SimpleNamespace(name="UserStopped"), current_errors=[])
    with pytest.raises(bt.RobotError, match=r"release the user stop .* Watchman"):
        require_mode(state, ("Idle",))


def test_robots_with_another_name_or_none():
    assert model_of(SimpleNamespace(model_urdf='<robot name="fer"/>')) == "panda"
    assert model_of(SimpleNamespace()) is None
    assert limits_of(SimpleNamespace(), "panda") is LIMITS["panda"]
    with pytest.raises(bt.RobotError, match="'ur5', which is no Panda or FR3"):
        model_of(SimpleNamespace(model_urdf='<robot name="ur5"/>'))


def test_the_taper_is_the_robots_and_limits_stay_read_only(connection):
    limits = SharedLimits(connection, limits_of(connection, "fr3")).limits()[0]
    speeds = limits.allowed_speed(np.array([[2.7, 0, 2.88, -1, 0, 2, 0]]), np.ones((1, 7)))[0]
    assert speeds[0] == pytest.approx(np.sqrt(12 * 0.2007) - 0.652)
    assert speeds[2] == pytest.approx(np.sqrt(7 * 0.0207) - 0.2005)
    assert not any(each.flags.writeable for each in vars(limits).values())


def test_a_users_limits_are_honoured_whenever_set_and_outlast_us(connection):
    with bt.Robot(connection=connection) as robot:
        assert connection.joint_jerk_limit.get().max() < 5000
        connection.joint_acceleration_limit.set(np.full(7, 2.0))
        connection.translation_velocity_limit.set(0.1)
        chain = robot._rig.owner.snapshot().problem.chain
        assert chain.limits.acceleration.tolist() == [2.0] * 7
        assert (chain.cartesian, chain.limits.cartesian[0]) == (True, 0.1)
        connection.joint_velocity_limit.set(np.full(7, 0.5))
        with pytest.raises(bt.InputError, match="limits or its load changed"):
            robot._rig.executor.engage(robot._rig.owner.abilities)
    assert connection.joint_acceleration_limit.get().tolist() == [2.0] * 7
    assert (connection.joint_jerk_limit.get() == connection.joint_jerk_limit.max).all()


def test_thresholds_are_set_on_our_own_connection_and_never_raised(arm):
    with bt.Robot(settings=bt.RobotSettings(host=arm.host, realtime_kernel=False)):
        status = arm.order("status")
    assert [status[f"{side}_force"] for side in ("lower", "upper")] == [15, 30]
    assert [status[f"{side}_torque"] for side in ("lower", "upper")] == [10, 20]


@pytest.mark.parametrize(("reflex", "upper"), [(None, 12), (bt.Reflex(force=45), 45)])
def test_a_users_thresholds_are_only_changed_on_request(arm, connection, reflex, upper):
    connection.set_collision_behavior(8.0, 12.0)
    with bt.Robot(settings=bt.RobotSettings(reflex=reflex), connection=connection):
        assert arm.order("status")["upper_force"] == upper


def test_only_the_control_loop_has_the_highest_priority(arm):
    def priority(thread):
        return os.sched_getparam(int(thread)).sched_priority

    if subprocess.run(["chrt", "--fifo", "99", "true"]).returncode:
        pytest.skip("this user has no right to real-time priority")
    before = os.sched_getscheduler(0)
    with bt.Robot(settings=bt.RobotSettings(host=arm.host, realtime_kernel=False)) as robot:
        assert os.sched_getscheduler(0) == before
        assert max(map(priority, os.listdir("/proc/self/task"))) < 99
        robot._rig.executor.engage(robot._rig.owner.abilities)
        assert list(map(priority, os.listdir("/proc/self/task"))).count(99) == 1
        assert max(priority(thread.native_id) for thread in threading.enumerate()) < 50
        (solver,) = (it for it in threading.enumerate() if it.name == "bt-estop solver")
        assert priority(solver.native_id) == 0
