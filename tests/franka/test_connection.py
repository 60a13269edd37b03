import sys
from types import SimpleNamespace

import franky
import pytest

import bt_estop as bt
from bt_estop.execution.playing.franka.connection import require_mode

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
