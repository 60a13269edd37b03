"""Whatever a real arm's joints do must reach the verdict, and the encoders' noise must not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import Trace

import bt_estop as bt
from benchmarks.simulator import SERVOS
from bt_estop.arm.chain import Chain
from bt_estop.arm.franka import HOME
from bt_estop.execution.playing.drive import Drive
from bt_estop.execution.playing.joint_filter import DELAY, JointFilter
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.simulated_servo import SimulatedServo
from bt_estop.execution.playing.trim import Trim
from bt_estop.safety.corners import Corners
from bt_estop.safety.plan import Plan

CALIBRATIONS = Path(__file__).parents[1] / "calibration"
ARM = Chain.arm("fr3", bt.Mount())


@pytest.fixture
def stopped_with(cup, tmp_path, monkeypatch):
    """Stop a move on the virtual clock, with `error(seconds)` added to the measured joints."""

    def run(error):
        played = SimulatedServo.played

        def disturbed(servo, samples):
            samples = played(servo, samples)
            seconds = (samples.start + np.arange(len(samples.measured)))[:, None] / 1000
            return replace(samples, measured=samples.measured + error(seconds))

        monkeypatch.setattr(SimulatedServo, "played", disturbed)
        settings = bt.RobotSettings(model="fr3", calibration=CALIBRATIONS / "even.yaml")
        move = bt.MoveTo("Carry", (0.6, -0.4, 0.3), speed=0.4)
        with bt.Robot(cup, settings, clock="virtual", trace_measured=tmp_path / "m.csv") as robot:
            bt.run(bt.EmergencyStop("Guard", move, [bt.Elapsed(0.7)]), robot)
        return robot.summary(), Trace(tmp_path / "m.csv")

    return run


def shove(begins, force):
    """Return how far the lagging servo yields to a force from the side that lasts for 0.3 s."""
    speeds = ARM.jacobian(np.array(HOME))[:3].T @ [0, force, 0] / SERVOS["lagging"]["gains"]
    return lambda t: speeds * 0.3 * np.sin(np.pi / 2 * np.clip((t - begins) / 0.3, 0, 1)) ** 2


@pytest.mark.parametrize(("begins", "force", "spills"), [(0.76, 8.0, True), (1.0, 5.0, False)])
def test_the_waves_of_a_push_add_to_those_of_the_stop_at_their_true_phase(
    stopped_with, monkeypatch, begins, force, spills
):
    monkeypatch.setattr(Corners, "damped", lambda _, state, *__: state)  # as the oracle's pendulum
    summary, true = stopped_with(shove(begins, force))
    assert summary.peak_slosh_deg == pytest.approx(true.cup_slosh(), abs=0.1)
    assert any("slosh reached" in each for each in summary.faults) == spills
    assert (true.cup_slosh() > 5) == spills


def test_a_healthy_arms_noise_and_ripple_are_no_fault(stopped_with):
    random = np.random.default_rng(0)

    def error(seconds):
        ripple = 1.2e-4 * np.sin(2 * np.pi * 5.5 * seconds + 2.4 * np.arange(7))
        return np.minimum(seconds / 0.2, 1) * ripple + random.normal(0, 2e-5, ripple.shape)

    summary, _ = stopped_with(error)
    assert (summary.stops, summary.faults, summary.warnings) == (1, (), ())


@pytest.mark.parametrize(("frequency", "lost"), [(3.4, 0.001), (8.0, 0.015), (12.0, 0.06)])
def test_an_error_at_any_first_mode_keeps_its_size_and_its_phase(frequency, lost):
    seconds = np.arange(1, 601)[:, None] / 1000
    commanded, error = seconds**3, 1e-3 * np.sin(2 * np.pi * frequency * seconds)
    joints, known = JointFilter(np.zeros(1)), []
    for rows in np.split(np.arange(600), [1, 9, 300, 307]):
        past, forecast = joints.feed(commanded[rows], error[rows])
        assert forecast[:2] == pytest.approx(past[-2:], abs=1e-12)
        known.append(past[2:])
    missed = np.vstack(known)[DELAY:] - (commanded + error)[:-DELAY]
    assert np.abs(missed[DELAY:]).max() < lost * 1e-3


@pytest.mark.parametrize("stop_lasts", [400, 800])
def test_the_trim_against_a_push_keeps_the_cup_upright_and_does_not_kick_it(stop_lasts):
    jacobian, ticks = ARM.jacobian(np.array(HOME)), np.arange(3000)
    yielding = np.outer(ticks > 1400, jacobian[:3].T @ [-25, 0, 0] / SERVOS["lagging"]["gains"])
    trim, sent = Trim(ARM), np.zeros((3000, 7))
    drive = Drive(RealArm.expected(ARM.model, None), trim)
    # Renewals that part 280 ticks ahead, and after the contact re-plans of one stop.
    handovers = [(now, now + 280, now + 300 + stop_lasts) for now in range(20, 1500, 20)]
    handovers += [(now, now + 5, 1505 + stop_lasts) for now in range(1500, 1500 + stop_lasts, 20)]
    for now, parts_at, ends in handovers:
        strays = np.cumsum(sent + yielding, axis=0) / 1000
        trim.see(now - 20, strays[now - 20 : now], contact=now > 1400)
        commands = drive.commands(Plan(ends, np.array([HOME])), parts_at)
        drive.sent(commands)
        columns = [np.interp(ticks, commands.ticks, each) for each in commands.velocities.T]
        sent[parts_at:] = np.column_stack(columns)[parts_at:]
    assert not sent[ends + 10 :].any()
    tilts = [
        np.linalg.norm(jacobian[3:5] @ it[:ends].sum(axis=0)) for it in (sent + yielding, yielding)
    ]
    assert tilts[0] < 0.6 * tilts[1]
    # The paper's cup, as a linear pendulum: each change of speed leaves a wave of Δv / (l ω).
    changes = np.diff(sent @ jacobian[:2].T, axis=0) * np.exp(21.25j * ticks[1:, None] / 1000)
    waves = np.linalg.norm(changes.cumsum(axis=0), axis=1) / (0.0217 * 21.25)
    assert np.degrees(waves.max()) < 0.7
