"""The parts of the ros2_control executor that have no I/O, against the stand-in's model."""

import numpy as np
import pytest

import bt_estop as bt
from benchmarks import public_arms
from benchmarks.stand_in.model import Controller, Message, objection
from bt_estop.arm.model import Load
from bt_estop.arm.servo import Servo, delayed, smoothed
from bt_estop.calibration.file import Calibration
from bt_estop.calibration.fit import Record, fit_even
from bt_estop.execution.playing.controller import parameters
from bt_estop.execution.playing.controller.following import Following
from bt_estop.execution.playing.controller.readings import Readings
from bt_estop.execution.playing.controller.stream import Stream
from bt_estop.safety.plan import Plan

NAMES, LEAD, MS = ["a", "b"], 14, 10**6
PATH = np.outer(1 - np.cos(np.arange(4000) / 400), [0.5, -0.3]) ** 2


def stopping_from(tick):
    """The path, with its clock run down over 300 ticks."""
    clock = tick + np.cumsum(np.cos(np.linspace(0, np.pi / 2, 300)) ** 2)
    stop = np.column_stack([np.interp(clock, np.arange(len(PATH)), each) for each in PATH.T])
    return Plan(0, np.vstack([PATH[: tick + 1], stop]))


def played(lost=(), hazard=1500, scaling=1.0, lags=(35, 35)):
    """Renew every 20 ticks until the hazard. Gives the commands, the stream and any complaints."""
    stream, controller = Stream(np.zeros(2)), Controller(NAMES, np.zeros(2), 2 * MS)
    following, controller.scaling = Following(tuple(NAMES), 50.0, np.zeros(2)), scaling
    commands, complaints, count, newest = [np.zeros(2)], [], 0, None
    for now in range(0, hazard + 700, 2):
        if now < hazard and now % 20 == 0:
            assert stream.accept(stopping_from(now + 280), now + 260 * bool(now) or LEAD, now, LEAD)
        if now == hazard:
            assert stream.accept(stopping_from(now + LEAD), now + LEAD, now, LEAD)
        if knots := stream.due(now, LEAD):
            states = np.stack(knots[1:], axis=1)
            times = [10 * MS * index for index in range(len(states))]
            message, count = Message(MS * (knots.start + 10**6), NAMES, times, [*states]), count + 1
            assert objection(message, NAMES, MS * (now + 10**6)) is None
            following.sent(now) if knots is not newest else None
            newest = knots
            if (now >= hazard, count % 3) not in lost:
                controller.take(message)
        commands.append(controller.cycle(MS * (now + 10**6), 2 * MS, np.zeros((2, 2))))
        if now % 10 == 0 and now:
            rows = smoothed(np.array(commands), 0.0025)
            late = [delayed(rows[:, [n]], (lag - 5) / 2000) for n, lag in enumerate(lags)]
            times = np.arange(now - 8.0, now + 1, 2)
            complaints.append(following.complaint(stream.held, times, np.hstack(late)[-6:-1]))
    return np.array(commands), stream, [each for each in complaints if each]


@pytest.mark.parametrize("lost", [(), [(True, 1), (False, 1)], [(True, 1), (True, 2)]])
def test_the_controller_commands_what_was_planned_though_messages_are_lost(lost):
    commands, _, complaints = played(lost)
    planned = stopping_from(1500 + LEAD).between(0, 2 * len(commands) - 2)[::2]
    assert np.abs(commands - planned).max() < 2e-5
    assert complaints == []


def test_a_stop_that_never_arrives_is_noticed_and_the_one_before_runs_out():
    commands, _, complaints = played([(True, 0), (True, 1), (True, 2)], hazard=1700)
    assert complaints[0].astray
    assert np.abs(np.diff(commands, 2, axis=0)).max() / 0.002**2 < 20
    assert (commands[-1] == commands[-20]).all()


@pytest.mark.parametrize("scaling", [0.5, 0.93])
def test_scaling_is_noticed_while_it_carries(scaling):
    assert "speed is scaled" in played(scaling=scaling, hazard=2500)[2][0].text


def test_joints_that_trail_unevenly_are_stopped():
    first = played(lags=(45, 15), hazard=2500)[2][0]
    assert first.text.startswith("'a' trails by 4")
    assert not first.astray


def test_a_plan_is_never_sent_once_it_has_parted_from_the_running_one():
    stream = Stream(np.zeros(2))
    assert not stream.accept(stopping_from(280), LEAD - 1, 0, LEAD)
    assert not stream.accept(Plan(0, np.ones((500, 2))), 100, 0, LEAD)
    assert stream.accept(stopping_from(280), LEAD, 0, LEAD)
    assert stream.due(0, LEAD)
    assert stream.accept(stopping_from(300), 280, 20, LEAD)
    assert stream.due(400, LEAD) is None  # Python was frozen
    assert stream.broken
    assert stream.held.end < stopping_from(300).end
    assert not stream.accept(stopping_from(500), 480, 400, LEAD)


def test_a_continuous_joint_is_unwrapped_and_an_idle_arm_is_followed():
    limits = public_arms.urdf("gen3")._arm.limits
    start = np.array([3.1, 0, 0, 0, 0, 0, 0.0])
    readings, held = Readings(limits, start), Plan(0, start[None])
    for now in range(10, 2000, 10):
        angle = (3.1 + min(now, 500) / 2500 + np.pi) % (2 * np.pi) - np.pi
        readings.take(np.array([float(now)]), np.array([[angle, 0, 0, 0, 0, 0, 0]]))
        samples = readings.samples(held, now, idle=True)
        assert samples.ours == (now < 20) or now > 800
        held = Plan(0, samples.commanded[-1:])
    assert not readings.moved_by_others
    assert held.joints[0, 0] == pytest.approx(3.3)


@pytest.mark.parametrize(("given", "message"), [
    ({"joints": ["a"]}, "has the joints a, and the arm shoulder_pan_joint"),
    ({"allow_trajectory_replacement": True}, "would begin each plan afresh"),
    ({"speed_scaling.initial_scaling_factor": 0.5}, "speed is scaled"),
    ({"interpolation_method": "none"}, "needs splines"),
])  # fmt: skip
def test_settings_that_would_make_it_jump_are_refused(given, message):
    model = public_arms.urdf("ur5e")._arm
    good = {"joints": sorted(model.joint_names), "constraints.elbow_joint.trajectory": 0.2}
    assert [*parameters.objections(good, model), *parameters.doubts(good, model, 0.05)] == []
    assert message in next(parameters.objections(good | given, model))
    assert "0.25 or more" in next(parameters.doubts(good, model, 0.08))


def test_a_calibration_finds_the_shared_lag_and_is_only_for_that_arm(tmp_path):
    asked = np.pad(np.sin(np.linspace(0, 3 * np.pi, 500)) ** 4, (30, 200))[:, None] * np.full(
        6, 0.05
    )
    servo = fit_even([Record(asked, delayed(smoothed(asked, 0.012), 0.021))])
    assert (servo.delay, servo.smoothing) == pytest.approx((0.021, 0.012), abs=6e-4)
    Calibration("ur5e", Servo.even(6, 0.021, 0.012), Load(0), np.zeros(6), np.zeros(26), True).save(
        path := tmp_path / "arm.yaml"
    )
    found = bt.RobotSettings(urdf=public_arms.urdf("ur5e"), calibration=path).calibrated
    assert (found.ros, found.servo.delay, found.servo.smoothing) == (True, 0.021, 0.012)
    with pytest.raises(bt.InputError, match="for the ur5e, and this arm is the panda"):
        bt.RobotSettings(calibration=path)
