"""Real franky against the strict arm, over the robot's own protocol. Judged in its true joints."""

import contextlib
import re
from types import SimpleNamespace
from unittest import mock

import franky
import numpy as np
import pytest
from oracle import Trace, real_time
from py_trees.common import Status
from py_trees.composites import Sequence
from py_trees.trees import BehaviourTree

import bt_estop as bt
from benchmarks.control_loop import hogged
from benchmarks.faults import FAULTS, suffered
from benchmarks.franka import interrupted, pushed, run_on
from benchmarks.own_motions import MODES, OwnMotion, own_motion_stopped
from benchmarks.simulator import SERVOS, franky_sim
from bt_estop.arm.chain import Chain
from bt_estop.arm.franka import HOME
from bt_estop.execution.assembly import connected
from bt_estop.execution.deciding import states
from bt_estop.execution.playing.franka import session
from bt_estop.execution.playing.franka.following import Following
from bt_estop.execution.playing.franka.takeover import stop_motion
from bt_estop.safety.plan import Plan

pytestmark = real_time


def once(condition, action):
    """A hazard that never fires, but does something when `condition` first holds."""
    done = []

    def look(now):
        if not done and condition(now):
            done.append(action())
        return False

    return look


@pytest.mark.parametrize("servo", ["lagging", "even"])
def test_a_calibrated_arm_stops_from_full_speed(arm, calibrations, servo):
    arm.order("servo", servo=SERVOS[servo])
    with run_on(arm, interrupted(0.667), calibration=calibrations / f"{servo}.yaml") as run:
        Trace(run.commanded.trace).assert_unspilled()
        true, summary = Trace(run.true.trace), run.true.summary
        assert (run.reflexes, summary.faults, summary.warnings) == ([], (), ())
        assert true.cup_slosh() <= 5
        assert summary.peak_slosh_deg == pytest.approx(true.cup_slosh(), abs=0.5)
        assert run.speed >= 0.42
        assert true.stop_time - summary.reaction_ms / 1000 <= 0.54
        assert np.all(np.less(run.torques(), (1, 1000)))
        Trace(run.commanded.trace).assert_safe("fr3")


@pytest.mark.usefixtures("punctual")
@pytest.mark.parametrize("calibrated", [False, True])
def test_an_arm_whose_clock_waits_for_nobody_is_slowed_stopped_and_resumed(
    arm, calibrations, monkeypatch, calibrated
):
    def passer(now):
        return bt.Alarm("near", slow_to=0.5) if 0.2 < now.elapsed < 0.6 else None

    monkeypatch.setattr(session, "_LONGEST_CHAIN", 20)
    hazards, goal = [passer, bt.Elapsed(0.9, lasting=0.05)], (0.6, -0.25, 0.3)
    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", goal, speed=0.4), hazards, resume_after=0.1)
    settings = {"calibration": calibrations / "lagging.yaml"} if calibrated else {}
    with run_on(arm, guard, **settings) as run:
        assert arm.harms() == []
        assert (run.true.summary.faults, run.true.summary.causes) == ((), ("0.9 s elapsed",))
        assert run.status is Status.SUCCESS
        assert run.true.poses[-1, 0] == pytest.approx(goal, abs=0.005)


def test_the_arm_itself_tells_of_a_true_spill(arm, connection):
    connection.move(
        franky.JointMotion(np.add(HOME, [0.3, 0, 0, 0, 0, 0, 0]), relative_dynamics_factor=0.3)
    )
    assert "the true slosh reached" in arm.harms()[0]


def test_the_lissajous_tree_on_franky_sim_as_it_comes(command, tmp_path):
    with franky_sim() as simulator:
        options = f"--robot {simulator.host} --no-realtime-kernel --json --trace-measured"
        status, figures, error = command("run lissajous", options, tmp_path / "m.csv")
    assert (status, figures["causes"]) == (0, ["0.667 s elapsed"])
    assert error.count("not calibrated") == 1
    assert Trace(tmp_path / "m.csv").cup_slosh() <= 5


def test_an_arm_that_leaves_its_calibration_turns_gentle(arm, calibrations):
    arm.order("carry", mass=0.8)
    with run_on(arm, interrupted(2.6), calibration=calibrations / "lagging.yaml") as run:
        assert "no longer follows its calibration" in run.true.summary.warnings[0]
        assert (run.reflexes, run.true.summary.faults) == ([], ())
        assert Trace(run.true.trace).cup_slosh() <= 5
        assert run.speed < 0.4


def test_turning_gentle_in_motion_is_no_jolt_to_the_estimate(arm, calibrations, monkeypatch):
    def complaint(_, expected, measured, trim):
        return "for this test" if np.abs(np.diff(expected, axis=0)).max(initial=0) > 4e-4 else None

    monkeypatch.setattr(Following, "complaint", complaint)
    arm.order("servo", servo=SERVOS["even"])
    with run_on(arm, interrupted(1.0), calibration=calibrations / "even.yaml") as run:
        summary = run.true.summary
        assert "for this test" in summary.warnings[0]
        assert summary.peak_slosh_deg == pytest.approx(Trace(run.true.trace).cup_slosh(), abs=0.5)


@pytest.mark.parametrize(("hazard", "after", "cause"), [
    (bt.Contact, 0.5, "reports contact"),
    (lambda: bt.ExternalForce(30), 0.5, "above 20 N"),
    (lambda: bt.ExternalForce(30), 1.5, "above 20 N"),  # as the move slows down for its goal
])  # fmt: skip
def test_a_push_ends_in_our_stop_which_does_not_move_toward_it(arm, hazard, after, cause):
    side = np.array([1.0, 0.0, 0.0])
    with pushed(arm, hazard(), side, after) as run:
        true = Trace(run.true.trace)
        assert (run.reflexes, run.truth.push[-1, 0]) == ([], -25)
        assert cause in run.true.summary.causes[0]
        assert true.cup_slosh() <= 5
        assert run.true.summary.peak_slosh_deg == pytest.approx(true.cup_slosh(), abs=0.3)
        assert (true.position[-1] - true.position[true.hazard]) @ side <= 0.001


@pytest.mark.parametrize("name", ["Python freezes", "the solver hangs", "SIGTERM"])
def test_a_fault_ends_at_rest_with_its_cause(arm, calibrations, name):
    fault, cause = FAULTS[name]
    with suffered(fault, 0.7, arm, "wall", calibrations / "lagging.yaml") as outcome:
        true = Trace(outcome.measured.trace)
        assert not arm.reflexes and outcome.status is not Status.SUCCESS
        assert true.cup_slosh() <= 5
        assert 0.2 < outcome.time_to_rest < 1.0
        assert re.search(cause, " ".join(outcome.measured.summary.causes))
        assert true.stopping[true.hazard :].all(), "it restarted"


@pytest.mark.parametrize(("order", "cause"), [
    ({"name": "reflex"}, "cartesian_reflex"),
    ({"name": "drop", "packets": 30}, "communication_constraints_violation"),
])  # fmt: skip
def test_a_reflex_is_reported_and_nothing_restarts(arm, order, cause):
    details = {key: value for key, value in order.items() if key != "name"}
    strike = once(lambda now: now.elapsed > 0.3, lambda: arm.order(order["name"], **details))
    with run_on(arm, bt.EmergencyStop("Guard", bt.Lissajous("Carry"), [strike])) as run:
        assert (run.status, run.reflexes) == (Status.FAILURE, [cause])
        assert cause in run.true.summary.faults[0]
        assert "the slosh from then on is not known" in run.true.summary.faults[0]
        assert np.sum(np.diff(run.truth.moving * 1) > 0) == 1


def test_a_factor_that_is_lowered_in_motion_ends_in_an_unstretched_stop(arm, connection):
    def lower():
        connection.relative_dynamics_factor = 0.05

    guard = bt.EmergencyStop("G", bt.Lissajous("Carry"), [once(lambda n: n.elapsed > 0.7, lower)])
    with run_on(arm, guard, connection) as run:
        assert "relative_dynamics_factor was set to 0.05" in run.true.summary.faults[0]
        assert Trace(run.true.trace).cup_slosh() <= 5
    assert connection.relative_dynamics_factor.velocity == 0.05


def test_replacing_a_chain_of_motions_never_waits_for_python(arm, monkeypatch):
    """A thread holds the interpreter lock, and the loop would stall if franky freed a callback."""
    freed_by_franky, moving, move = [], [], franky.Robot.move

    def watched_move(*arguments, **options):
        moving.append(True)
        try:
            move(*arguments, **options)
        finally:
            moving.append(False)

    monkeypatch.setattr(session, "_LONGEST_CHAIN", 4)
    monkeypatch.setattr(franky.Robot, "move", watched_move)
    freed = lambda _: freed_by_franky.append(moving[-1])  # noqa: E731
    monkeypatch.setattr(session._Playing, "__del__", freed, raising=False)
    with hogged(), run_on(arm, interrupted(2.0)) as run:
        assert (run.reflexes, run.true.summary.causes) == ([], ("2 s elapsed",))
        assert Trace(run.true.trace).cup_slosh() <= 5
    assert moving.count(True) > 3
    assert freed_by_franky and not any(freed_by_franky)


def test_franky_plays_a_plan_that_parts_earlier_than_those_lined_up_and_those_after_it(arm):
    """All are lined up before the first begins, so the test's own timing plays no part."""

    def eased(ticks):
        return np.sin(np.clip(ticks / 300, 0, 1) * np.pi / 2) ** 2

    def plan(stops_at, slows_at=np.inf):
        ticks = np.arange(stops_at + 302)
        share = eased(ticks) * (1 - 0.7 * eased(ticks - slows_at)) * (1 - eased(ticks - stops_at))
        return Plan(first, HOME + np.outer(0.4e-3 * share.cumsum(), np.eye(7)[0]))

    settings, faults = bt.RobotSettings(host=arm.host, realtime_kernel=False), []
    with contextlib.closing(connected(settings, None)[0]) as executor:
        executor.start(lambda samples: None, faults.append)
        executor.engage(executor.abilities())
        first = executor.now() + 800
        assert executor.submit(plan(280), first)
        for parts_at in range(280, 560, 20):
            assert executor.submit(plan(parts_at + 20), first + parts_at)
        assert executor.submit(plan(580, 333), first + 333)
        for parts_at in range(580, 700, 20):
            assert executor.submit(plan(parts_at + 20, 333), first + parts_at)
    truth = arm.truth()
    played, planned = truth.commanded[truth.moving, 0], plan(700, 333).joints[:, 0]
    assert (faults, arm.reflexes) == ([], [])
    assert np.ptp(played) == pytest.approx(np.ptp(planned), abs=0.002)  # under one renewal's worth


def test_grasp_stop_resume_and_arrive(arm, connection):
    task = Sequence("Task", True, [bt.Grasp("Grasp", 0.04), bt.MoveTo("Go", (0.6, 0.0, 0.3))])
    seen = []

    def hazard(now):
        seen.append(now.velocity[1] < -0.1 or any(seen))
        return sum(seen) == 1

    with run_on(arm, bt.EmergencyStop("G", task, [hazard], resume_after=0.1), connection) as run:
        assert (run.status, run.reflexes, run.true.summary.faults) == (Status.SUCCESS, [], ())
        assert run.true.summary.stops >= 1
        assert run.true.poses[-1, 0] == pytest.approx([0.6, 0.0, 0.3], abs=0.005)


def test_a_lost_connection_is_reported_and_the_trace_kept(cup, arm, connection, tmp_path):
    cut = once(lambda now: now.elapsed > 0.4, lambda: arm.order("reset", servo=SERVOS["even"]))
    guard = bt.EmergencyStop("Guard", bt.Lissajous("Carry"), [cut])
    with bt.Robot(cup, connection=connection, trace=tmp_path / "t.csv") as robot:
        assert bt.run(guard, robot) is Status.FAILURE
    assert re.search("connection to the robot was lost|stopped answer", robot.summary().faults[0])
    assert Trace(tmp_path / "t.csv").speed[-1] > 0.015


@pytest.mark.parametrize("mode", MODES)
def test_a_users_own_motion_is_stopped_in_its_mode_as_predicted(arm, mode):
    told = []

    def hazard(now):
        told.append(now)
        return now.elapsed > 1.2

    with own_motion_stopped(mode, arm.host, hazard) as (commanded, measured):
        true = Trace(arm.truth().trace(measured.trace, measured.trace.with_name("true.csv")))
        last = next(now for now in told if now.elapsed > 1.2)
        assert (arm.reflexes, measured.summary.faults) == ([], ())
        assert true.speed[true.hazard - 20 : true.hazard].mean() > 0.15
        assert true.cup_slosh() <= 5
        assert true.stop_time <= last.stop_time < 1.5 * true.stop_time + 0.2
        assert true.speed[true.hazard :].sum() / 1e3 <= last.stop_distance < 0.2
        Trace(commanded.trace).assert_safe("fr3")  # a seam would show as jerk


def test_one_more_move_after_the_hazard_is_stopped_too(cup, arm, connection):
    swing, sent = OwnMotion("joint velocity", connection), []

    def again(tree):
        if guard.alarm and not sent and abs(connection.state.dq_d[0]) < 0.35:
            sent.append(connection.state.q[0])
            swing.initialise()

    guard = bt.EmergencyStop("Guard", swing, [bt.Elapsed(1.2)])
    tree = BehaviourTree(guard)
    tree.add_post_tick_handler(again)
    with bt.Robot(cup, connection=connection) as robot:
        tree.setup(robot=robot)
        while guard.status is not Status.FAILURE:
            tree.tick()
            robot.sleep(0.01)
        tree.shutdown()
    assert 0 < connection.state.q[0] - sent[0] < 0.25  # left alone, it turns by 0.8 rad
    assert arm.reflexes == []


def test_a_plan_that_franky_rejects_is_a_fault_with_its_cause(arm, monkeypatch):
    def reject():
        monkeypatch.setattr(session, "joint_velocity_motion", mock.Mock(side_effect=KeyError("no")))

    guard = bt.EmergencyStop("G", bt.Lissajous("Carry"), [once(lambda n: n.elapsed > 0.3, reject)])
    with run_on(arm, guard) as run:
        Trace(run.commanded.trace).assert_unspilled()
        assert run.true.summary.faults == ("franky did not take a plan: KeyError('no')",)


def test_a_switch_that_is_attached_after_its_tick_never_fires(arm, monkeypatch):
    attach, held_up = session._attach, []

    def late(hosts, switch, opens, ticks):
        if not held_up and isinstance(robot._rig.owner.motion.activity, states.Carrying):
            held_up.append(switch)
            while robot._rig.executor.now() < switch.tick + 8:
                robot.sleep(0.001)
        attach(hosts, switch, opens, ticks)

    monkeypatch.setattr(session, "_attach", late)
    cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=0.087)
    with bt.Robot(cup, bt.RobotSettings(host=arm.host, realtime_kernel=False)) as robot:
        assert bt.run(bt.Lissajous("Carry"), robot) is Status.FAILURE
    assert [switch.fired for switch in held_up] == [False]
    assert "starved" in robot.summary().faults[0] or "frozen" in robot.summary().faults[0]
    assert arm.reflexes == []


def test_torque_control_gets_a_clear_error(arm):
    with own_motion_stopped("torque", arm.host) as (trial, _):
        assert trial.summary.faults[0].startswith("torque control cannot be guarded")


def test_a_cartesian_takeover_gives_the_elbow_unless_that_would_make_it_jump():
    chain, plan = Chain.arm("fr3", bt.Mount()), Plan(0, np.tile(HOME, (30, 1)))
    limit, elbows = SimpleNamespace(get=lambda: 1000.0), []
    limits = {f"{part}_jerk_limit": limit for part in ("translation", "rotation", "elbow")}
    for reported in 0.2, 0.0:
        state = SimpleNamespace(F_T_EE=franky.Affine(), delbow_c=reported, dq_d=np.full(7, 0.2))
        factor = franky.RelativeDynamicsFactor(1.0)
        robot = SimpleNamespace(state=state, relative_dynamics_factor=factor, **limits)
        with mock.patch.object(franky, "CartesianVelocityWaypointMotion") as motion:
            stop_motion("CartesianVelocities", plan, chain, robot)
        elbows.append(motion.call_args.args[0][0].target.elbow_velocity)
    assert elbows == [0.0, None]
