"""The parts of the ros2_control executor that have no I/O, against the stand-in's model."""

from dataclasses import replace

import numpy as np
import pytest

import bt_estop as bt
from benchmarks import public_arms
from benchmarks.stand_in.model import Controller, Message, objection
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Load
from bt_estop.arm.servo import Servo, delayed, smoothed
from bt_estop.calibration.file import Calibration
from bt_estop.calibration.fit import Record, fit_even
from bt_estop.execution.playing.controller import parameters
from bt_estop.execution.playing.controller.following import Following
from bt_estop.execution.playing.controller.hold import Hold
from bt_estop.execution.playing.controller.readings import Readings
from bt_estop.execution.playing.controller.status import (
    LEAST_BEHIND,
    Status,
    scaling_cause,
    ticks_behind,
)
from bt_estop.execution.playing.controller.stream import Stream
from bt_estop.safety.plan import Plan

NAMES, LEAD, MS = ["a", "b"], 14, 10**6
PATH = np.outer(1 - np.cos(np.arange(4000) / 400), [0.5, -0.3]) ** 2
LIMITS = Limits(*np.outer([-9, 9, 9, 20, 500], [1, 1]), np.ones(4))
EPOCH = 10**6  # the tick of the controller's clock on which ours begins


def stopping_from(tick, path=PATH):
    """The path, with its clock run down over 300 ticks."""
    clock = tick + np.cumsum(np.cos(np.linspace(0, np.pi / 2, 300)) ** 2)
    stop = np.column_stack([np.interp(clock, np.arange(len(path)), each) for each in path.T])
    return Plan(0, np.vstack([path[: tick + 1], stop]))


def message_of(knots, later=0.0):
    states = np.stack(knots[1:], axis=1)
    times = [10 * MS * index for index in range(len(states))]
    return Message(round(MS * (knots.start + later + EPOCH)), NAMES, times, [*states])


def cycle(controller, now):
    return controller.cycle(MS * (now + EPOCH), 2 * MS, np.zeros((2, 2)))


def played(lost=(), hazard=1500, scaling=1.0, lags=(35, 35)):
    """Renew every 20 ticks until the hazard.

    Return the commands, the most by which they were found behind the plan, and any complaints.
    """
    stream, controller = Stream(np.zeros(2)), Controller(NAMES, np.zeros(2), 2 * MS)
    following, controller.scaling = Following(tuple(NAMES)), scaling
    readings = Readings(LIMITS, np.zeros(2), np.zeros(2), 2.0)
    commands, complaints, count, behind = [np.zeros(2)], [], 0, 0.0
    for now in range(0, hazard + 700, 2):
        if now < hazard and now % 20 == 0:
            assert stream.accept(stopping_from(now + 280), now + 260 * bool(now) or LEAD, now, LEAD)
        if now == hazard:
            assert stream.accept(stopping_from(now + LEAD), now + LEAD, now, LEAD)
        if knots := stream.due(now, LEAD):
            message, count = message_of(knots), count + 1
            assert objection(message, NAMES, MS * (now + EPOCH)) is None
            if (now >= hazard, count % 3) not in lost:
                controller.take(message)
        commands.append(cycle(controller, now))
        if now % 10 == 0 and now:
            late = ticks_behind(stream.held, now, controller.reference()[0]) or 0.0
            behind = max(behind, late * (now < hazard))
            rows = smoothed(np.array(commands), 0.0025)
            late = [delayed(rows[:, [n]], (lag - 5) / 2000) for n, lag in enumerate(lags)]
            times = np.arange(now - 8.0, now + 1, 2)
            states = readings.take(stream.held, times, np.hstack(late)[-6:-1])
            complaints.append(following.complaint(stream.held, states, readings.lag.ticks))
    return np.array(commands), behind, [each for each in complaints if each]


@pytest.mark.parametrize("lost", [(), [(True, 1), (False, 1)], [(True, 1), (True, 2)]])
def test_the_controller_commands_what_was_planned_though_messages_are_lost(lost):
    commands, behind, complaints = played(lost)
    planned = stopping_from(1500 + LEAD).between(0, 2 * len(commands) - 2)[::2]
    assert np.abs(commands - planned).max() < 2e-5
    assert (behind, complaints) == (0, [])


@pytest.mark.parametrize("ahead", [LEAD, 60, 200])
def test_a_plan_that_parts_earlier_replaces_those_lined_up_and_is_followed(ahead):
    stream, controller = Stream(np.zeros(2)), Controller(NAMES, np.zeros(2), 2 * MS)
    warned, commands = 1000, [np.zeros(2)]
    ticks = np.arange(3000.0)
    rates = 1 - 0.7 * np.sin(np.clip((ticks - warned - ahead) / 400, 0, 1) * np.pi / 2) ** 2
    slowed = np.column_stack([np.interp(rates.cumsum() - 1, ticks, it[:3000]) for it in PATH.T])
    for now in range(0, 2500, 2):
        if now < 1800 and now % 20 == 0:
            plan = stopping_from(now + 280, slowed if now >= warned else PATH)
            assert stream.accept(plan, now + {0: LEAD, warned: ahead}.get(now, 260), now, LEAD)
        if knots := stream.due(now, LEAD):
            controller.take(message_of(knots))
        commands.append(cycle(controller, now))
    assert np.abs(commands[1:] - plan.between(2, 2500)[::2]).max() < 2e-5
    assert not stream.broken


def test_a_stop_that_never_arrives_is_noticed_and_the_one_before_runs_out():
    commands, _, complaints = played([(True, 0), (True, 1), (True, 2)], hazard=1700)
    assert complaints[0].astray
    assert np.abs(np.diff(commands, 2, axis=0)).max() / 0.002**2 < 20
    assert (commands[-1] == commands[-20]).all()


@pytest.mark.parametrize("scaling", [0.5, 0.93])
def test_scaling_is_noticed_while_it_carries(scaling):
    behind = played(scaling=scaling)[1]
    assert behind > LEAST_BEHIND
    assert behind == pytest.approx(70 * (1 - scaling), rel=0.2)  # from the last copy of a message


def test_a_command_that_is_early_on_a_path_that_turns_back_is_not_taken_for_a_late_one():
    plan = Plan(0, PATH)  # it turns back on tick 1257
    assert ticks_behind(plan, 1400.0, PATH[1403]) == 0
    assert ticks_behind(plan, 1400.0, PATH[1390]) == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize(("scaling", "by_driver", "cause"), [
    (0.0, True, "is paused"),
    (0.3, True, "30% by the speed slider or a safety limit, such as reduced mode"),
    (0.5, False, "50% by its speed_scaling_input"),
    (float("nan"), True, "scaled to nan%"),
])  # fmt: skip
def test_the_cause_of_scaling_is_named(scaling, by_driver, cause):
    assert cause in scaling_cause(scaling, by_driver)
    assert scaling_cause(1.0, by_driver) is None


@pytest.mark.parametrize(("scaling", "overdue"), [(0.0, 0), (0.0, 40), (0.3, 0), (0.8, 0)])
def test_the_stop_for_a_scaled_controller_joins_its_late_command(scaling, overdue):
    controller, stream = Controller(NAMES, np.zeros(2), 2 * MS), Stream(np.zeros(2))
    assert stream.accept(stopping_from(1200), LEAD, 0, LEAD)
    controller.take(message_of(stream.due(0, LEAD)))
    commands = []
    for now in range(0, 3000, 2):
        controller.scaling = scaling if now > 700 else 1.0
        commands.append(cycle(controller, now))
        if now == 800:
            assert stream.accept(stopping_from(now + LEAD), now + LEAD, now, LEAD)
            behind = ticks_behind(stream.held, now, controller.reference()[0])
            knots, late = stream.last_message(now - behind + 4 * scaling, now + 4, scaling)
        if now == 802 + overdue:
            controller.take(
                message_of(knots, late) if late else replace(message_of(knots), stamp=0)
            )
    fastest = np.abs(np.diff(PATH, axis=0)).max()  # rad a tick
    assert np.abs(np.diff(commands[355:], axis=0)).max() <= (2 * scaling + 0.5) * fastest
    if scaling:
        assert commands[-1] == pytest.approx(stopping_from(800 + LEAD).joints[-1])


def paused_and_held(lost=0, joints_stop_at=None):
    """Pause a controller in mid-plan, and run a `Hold` beside it for two seconds.

    Return both, and where the joints stand. They are 2 mrad off their command, unless they stopped
    on the earlier tick `joints_stop_at`.
    """
    controller, stream = Controller(NAMES, np.zeros(2), 2 * MS), Stream(np.zeros(2))
    assert stream.accept(stopping_from(1100), LEAD, 0, LEAD)
    controller.take(message_of(stream.due(0, LEAD)))
    for now in range(0, 800, 2):
        joints = cycle(controller, now) + 0.002
    joints = PATH[joints_stop_at] + 0.002 if joints_stop_at else joints
    controller.scaling, hold = 0.0, Hold(np.full(2, 0.002), 150, 800)
    for now in range(800, 2800, 10):
        cycle(controller, now)
        command, velocity = controller.reference()
        if knots := hold.due(now, Status(0, command, joints, abs(velocity).max() > 1e-6), 0.0):
            assert now >= 950
            assert objection(message_of(knots), NAMES, MS * (now + 100 + EPOCH)) is None
            if (lost := lost - 1) < 0:
                controller.take(message_of(knots))
    return controller, hold, joints - 0.002


@pytest.mark.parametrize("given", [{}, {"lost": 20}, {"joints_stop_at": 700}])
def test_a_paused_controller_is_given_a_hold_so_that_its_release_moves_nothing(given):
    controller, hold, joints = paused_and_held(**given)
    controller.scaling = 1.0
    released = np.array([cycle(controller, now) for now in range(2800, 4000, 2)])
    assert np.abs(released - joints).max() < 1e-9
    assert hold.confirmed
    assert not hold.overdue(4000)


def test_a_hold_that_never_arrives_is_not_taken_as_confirmed():
    hold = paused_and_held(lost=10**6)[1]
    assert not hold.confirmed
    assert hold.overdue(2800)


def test_no_hold_is_sent_until_the_joints_rest_and_then_it_makes_no_step():
    hold, plan = Hold(np.zeros(2), 150, 500), stopping_from(800)
    for now in range(500, 2000, 10):
        command = plan.between(now, now)[0]
        if knots := hold.due(now, Status(0, command, command + 0.003, now < plan.end), 0.5):
            break
    assert plan.end < now < plan.end + 200
    assert (knots.positions == plan.joints[-1]).all()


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


@pytest.mark.parametrize(("given", "message"), [
    ({"joints": ["a"]}, "has the joints a, and the arm shoulder_pan_joint"),
    ({"allow_trajectory_replacement": True}, "param set /c allow_trajectory_replacement false"),
    ({"speed_scaling.state_interface": ""}, "run on through a pause"),
    ({"speed_scaling.initial_scaling_factor": 0.5}, "speed is scaled"),
    ({"interpolation_method": "none"}, "needs splines"),
])  # fmt: skip
def test_settings_that_would_make_it_jump_are_refused(given, message):
    model = public_arms.urdf("ur5e")._arm
    good = {"joints": sorted(model.joint_names), "constraints.elbow_joint.trajectory": 0.2}
    good["speed_scaling.state_interface"] = "speed_scaling/speed_scaling_factor"
    assert not [
        *parameters.objections(good, model, "/c", True),
        *parameters.doubts(good, model, 0.05),
    ]
    assert message in next(parameters.objections(good | given, model, "/c", has_slider=True))
    assert "0.25 or more" in next(parameters.doubts(good, model, 0.08))


@pytest.mark.parametrize(("delay", "smoothing"), [(0.021, 0.012), (0.143, 0.057)])
def test_a_calibration_finds_the_shared_lag_and_is_only_for_that_arm(tmp_path, delay, smoothing):
    asked = np.pad(np.sin(np.linspace(0, 3 * np.pi, 500)) ** 4, (30, 600))[:, None] * np.full(
        6, 0.05
    )
    servo = fit_even([Record(asked, delayed(smoothed(asked, smoothing), delay))])
    assert (servo.delay, servo.smoothing) == pytest.approx((delay, smoothing), abs=6e-4)
    Calibration(
        "ur5e", Servo.even(6, delay, smoothing), Load(0), np.zeros(6), np.zeros(26), True
    ).save(path := tmp_path / "arm.yaml")
    found = bt.RobotSettings(urdf=public_arms.urdf("ur5e"), calibration=path).calibrated
    assert (found.ros, found.servo.delay, found.servo.smoothing) == (True, delay, smoothing)
    with pytest.raises(bt.InputError, match="for the ur5e, and this arm is the panda"):
        bt.RobotSettings(calibration=path)
