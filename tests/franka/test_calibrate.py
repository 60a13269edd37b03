import io
import signal

import numpy as np
import pytest
from oracle import real_time

from bt_estop.arm.franka import HOME
from bt_estop.calibration import motions
from bt_estop.calibration.file import Calibration
from bt_estop.execution.playing import measuring

pytestmark = real_time
EARLIER = "format: bt-estop calibration  # an earlier one"


@pytest.fixture
def calibrate(command, arm, tmp_path, monkeypatch):
    """The command, with fewer motions. It checks that a failure leaves all as it was."""
    monkeypatch.setattr(measuring, "FITTED", motions.FITTED[7:])
    monkeypatch.setattr(measuring, "CHECKED", motions.CHECKED[:1])
    output = tmp_path / "arm.yaml"
    output.write_text(EARLIER)

    def run(*options):
        result = command(
            "calibrate --no-realtime-kernel --robot", arm.host, "--output", output, *options
        )
        assert not arm.reflexes and not arm.truth().moving[-1:].any()
        if result[0]:
            assert (output.read_text(), len(list(tmp_path.iterdir()))) == (EARLIER, 1)
        return result

    return run


def test_it_finds_the_gains_and_says_what_they_mean(calibrate, arm, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("yes\n"))
    status, out, error = calibrate()
    assert status == 0, error
    gains = 1 / Calibration.read(tmp_path / "arm.yaml").servo.softness[:6]
    assert gains == pytest.approx([450, 450, 350, 350, 100, 100], rel=0.25)  # from five motions
    assert "this arm may stop that cup in 0." in out
    assert (tmp_path / "arm.png").read_bytes().startswith(b"\x89PNG")
    assert np.abs(arm.truth().joints - HOME).max() < 0.09


@pytest.mark.parametrize(("answer", "expected"), [("\n", 1), ("no\n", 1), ("", 2)])
def test_nothing_moves_unless_the_user_agrees(calibrate, arm, monkeypatch, answer, expected):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    status, _, error = calibrate()
    assert (status, arm.truth().moving.any()) == (expected, False)
    assert "must be EMPTY" in error and "nothing has moved" in error


def test_a_signal_lets_the_motion_run_out(calibrate, arm, monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return motions.shake(*arguments)

    monkeypatch.setattr(measuring, "shake", interrupted)
    status, _, error = calibrate("--yes")
    assert status == 1
    assert "interrupted; the arm is at rest, and nothing was saved" in error
    assert arm.truth().joints[-1] == pytest.approx(HOME, abs=0.005)


def test_an_arm_that_shakes_does_not_fit(calibrate, arm):
    arm.order("servo", servo={"delay": 0.005, "ripple": 0.002, "frequency": 4.0})
    status, _, error = calibrate("--yes")
    assert status == 3
    assert "the calibration does not fit" in error


def test_a_joint_near_its_end_is_refused(calibrate, arm):
    arm.order("reset", servo={"delay": 0.005}, joints=[2.7, *HOME[1:]])
    status, _, error = calibrate("--yes")
    assert (status, arm.truth().moving.any()) == (2, False)
    assert "joint 1 is within 9° of its end" in error
