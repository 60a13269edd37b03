"""The fit and the lead, against joints that are simulated here from Pinocchio's dynamics."""

import math
from pathlib import Path

import numpy as np
import pinocchio
import pytest
from franky_sim.urdf import FR3_URDF
from oracle import Trace
from scipy.ndimage import uniform_filter1d

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.franka import FRANKAS, HOME, LIMITS
from bt_estop.arm.model import Load
from bt_estop.arm.servo import SMOOTHING_DELAY, Servo
from bt_estop.calibration.file import Calibration
from bt_estop.calibration.fit import Record, fit, scatter
from bt_estop.calibration.motions import FITTED, REACH, TURN, shake
from bt_estop.execution.playing.drive import Drive
from bt_estop.execution.playing.franka.following import Following
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.safety.actuators import Actuators
from bt_estop.safety.plan import Plan

ARM, BARE = Chain.arm("fr3", bt.Mount()), Dynamics(FRANKAS["fr3"], Load(0.0))
MODEL = pinocchio.buildModelFromXML(FR3_URDF)
GAINS = np.array([300.0, 380, 250, 200, 60, 90, 40])
SAMPLE = Path(__file__).with_name("lagging.yaml")


def played(velocities, start, gains=GAINS, stiffness=0.0, delay=3, ripple=0.0):
    """Positions of joints with a damper, a spring, a rotor, and libfranka's filter at 50 Hz."""
    scratch, rows = MODEL.createData(), []
    (sent, speed), command, joints = np.zeros((2, 7)), np.array(start), np.array(start)
    for velocity in np.vstack([np.zeros((delay, 7)), velocities])[: len(velocities)]:
        sent = sent + (velocity - sent) / (1 + 1e3 / (100 * math.pi))
        mass = pinocchio.crba(MODEL, scratch, joints) + 0.1 * np.eye(7)
        push = gains * sent + stiffness * (command - joints) + 1e3 * mass @ speed
        speed = np.linalg.solve(1e3 * mass + np.diag(gains), push)
        command, joints = command + sent / 1e3, joints + speed / 1e3
        rows.append(joints)
    return rows + ripple * np.sin(np.arange(len(rows))[:, None] * 0.0346 + np.arange(7))


def motion(size, seed, joints=HOME):
    return np.pad(
        shake(ARM, Actuators(BARE), size, seed, np.array(joints)), ((30, 80), (0, 0)), "edge"
    )


def fitted(**servo):
    asked = [motion(size, seed) for seed, size in enumerate(FITTED[4:10])]
    steps = [1e3 * np.diff(each, axis=0, prepend=each[:1]) for each in asked]
    records = [Record(a, played(v, HOME, **servo)) for a, v in zip(asked, steps, strict=True)]
    return fit(records, BARE)


def test_the_toolboxs_torques_are_those_of_the_robots_own_description():
    state = np.random.default_rng(0).uniform(-1, 1, (3, 1, 7))
    loaded = pinocchio.buildModelFromXML(FR3_URDF)
    loaded.inertias[7] += pinocchio.Inertia(2.0, np.array([0.05, 0, 0.207]), np.zeros((3, 3)))
    expected = pinocchio.rnea(loaded, loaded.createData(), *state[:, 0])
    found = Dynamics(FRANKAS["fr3"], Load(2.0, (0.05, 0.0, 0.1))).torque(*state)[0]
    assert found == pytest.approx(expected, abs=0.01)


def test_the_motions_are_small_end_where_they_began_and_build_up():
    peaks = []
    for seed, size in enumerate(FITTED):
        joints = motion(size, seed)
        assert joints[-1] == pytest.approx(HOME, abs=1e-6)
        assert np.abs(joints - HOME).max() <= TURN + 1e-9
        places = ARM.poses(joints)[:, 0]
        assert np.linalg.norm(places - places[0], axis=1).max() <= 1.03 * REACH
        peaks.append(np.abs(np.diff(joints, 2, axis=0)).max() * 1e6)
    assert peaks[0] < 1.1 and 7 < max(peaks) < 8.5


@pytest.mark.parametrize("stiffness", [0.0, 25 * GAINS])
def test_the_lead_makes_the_joints_follow_in_another_posture(stiffness):
    servo = fitted(stiffness=stiffness)
    assert 1 / servo.softness[:6] == pytest.approx(GAINS[:6], rel=0.15)
    elsewhere = np.array([0.5, -0.5, 0.3, -2.3, 0.2, 1.9, 0.4])
    asked, errors = motion((0.6, 0.6), 99, elsewhere), []
    for calibration in None, Calibration("fr3", servo, BARE.load, np.zeros(7), np.zeros(26)):
        commands = Drive(RealArm(BARE, LIMITS["fr3"], False, calibration)).commands(
            Plan(0, asked), 0
        )
        ticks = np.arange(len(asked))
        sent = np.column_stack([np.interp(ticks, commands.ticks, v) for v in commands.velocities.T])
        record = Record(asked, played(sent, elsewhere, stiffness=stiffness))
        errors.append(scatter([record], servo).max())
    assert errors[1] < min(errors[0] / 8, 5e-5)


def test_a_ripple_on_an_even_delay_is_not_taken_for_a_lag():
    servo = fitted(gains=np.full(7, 1e7), delay=6, ripple=3.5e-4)
    assert servo.delay == pytest.approx(0.006, abs=5e-4)
    assert np.abs(servo.lags(BARE.inertia(np.array([HOME]))[0])).max() < 3e-4


@pytest.mark.parametrize("delay", [0.003, 0.0055, 0.008, 0.012])
def test_an_even_delay_is_not_traded_for_joints_that_run_ahead(delay):
    """franky's waypoints round the commands a little, which a longer delay would fit as well."""
    records, random = [], np.random.default_rng(0)
    for asked in (motion(size, seed) for seed, size in enumerate(FITTED[4:10])):
        rounded = uniform_filter1d(asked, 9, axis=0, mode="nearest")
        exact = Record(rounded, rounded).expected(Servo.even(7, delay, SMOOTHING_DELAY))
        records.append(Record(asked, exact + random.normal(0, 1e-7, asked.shape)))
    servo = fit(records, BARE)
    assert min(np.min(term) for term in vars(servo).values()) >= 0
    assert servo.delay + servo.lag == pytest.approx(delay, abs=5e-4)
    assert servo.drag.max() < 0.02


def test_a_pandas_torques_have_a_second_description():
    """Held out level, by the masses and centres that franka_description gives its `fer`."""
    level, still = np.array([[0, math.pi / 2, 0, 0, 0, math.pi, 0]]), np.zeros((1, 7))
    masses = [2.542, 2.2513, 2.2037, 2.2855, 1.353, 0.35973]
    reaches = [0.09211, 0.316 - 0.02971, 0.316 + 0.05825, 0.7 - 0.0928, 0.7 + 0.00371, 0.75491]
    torque = Dynamics(FRANKAS["panda"], Load(0.0)).rival.torque(level, still, still)[0, 1]
    assert -torque == pytest.approx(9.81 * np.dot(masses, reaches), abs=0.15)
    assert BARE.rival is None


@pytest.mark.parametrize(("lags", "complains"), [
    ([0] * 7, False), ([9] * 7, False), ([6, 6, 6, 6, 0, 0, 0], True)
])  # fmt: skip
def test_only_an_uneven_lag_counts_as_leaving_the_calibration(lags, complains):
    times = np.arange(2000)[:, None] / 1e3
    expected = 0.3 * np.sin(4 * times + np.arange(7))
    measured = 0.3 * np.sin(4 * (times - np.divide(lags, 1e3)) + np.arange(7))
    measured += 3.5e-4 * np.sin(34.6 * times)
    following, batches = Following(np.full(7, 2.5e-4)), np.split(np.arange(2000), 250)
    said = [following.complaint(expected[rows], measured[rows], np.zeros(7)) for rows in batches]
    assert any(said) == complains


def test_the_simulated_arm_plays_the_servo_within_the_drives_bounds(command, tmp_path):
    traces = "--trace", tmp_path / "c.csv", "--trace-measured", tmp_path / "m.csv"
    status, figures, _ = command("run lissajous --json --calibration", SAMPLE, *traces)
    commanded, measured = Trace(tmp_path / "c.csv"), Trace(tmp_path / "m.csv")
    assert (status, figures["causes"]) == (0, ["0.667 s elapsed"])
    measured.assert_safe("fr3")
    assert measured.stop_time - commanded.stop_time == pytest.approx(0.005, abs=0.003)
    joints, scratch = commanded.joints, MODEL.createData()
    rows = joints[1:-1], np.diff(joints, axis=0)[1:] * 1e3, np.diff(joints, 2, axis=0) * 1e6
    torque = np.array([pinocchio.rnea(MODEL, scratch, *row) for row in zip(*rows, strict=True)])
    assert np.abs(np.diff(torque, axis=0)).max() * 1e3 < 700
    assert (np.abs(torque) < MODEL.effortLimit).all()


def test_a_liquid_that_the_arm_shakes_too_much_gets_a_warning():
    tube = bt.Container(bt.Cylinder(0.015), 0.06, max_slosh=math.radians(5))
    settings = bt.RobotSettings(calibration=SAMPLE.with_name("even.yaml"))
    with bt.Robot(tube, settings, clock="virtual") as robot:
        assert any("which no stop can keep free" in each for each in robot.summary().warnings)


def test_the_commands_of_a_plan_can_be_taken_up_again_on_any_of_their_ticks():
    drive, plan = (
        Drive(RealArm(BARE, LIMITS["fr3"])),
        Plan(0, motion((0.6, 0.6), 99, np.array(HOME))),
    )
    whole, afresh = drive.commands(plan, 0), drive.commands(plan, 40)
    assert np.array_equal(whole.from_tick(40).ticks, afresh.ticks)
    assert np.array_equal(whole.from_tick(40).velocities, afresh.velocities)
    assert whole.from_tick(41) is whole.from_tick(whole.ticks[-1]) is None
