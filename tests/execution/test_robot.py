import json
import sys
import threading

import numpy as np
import pytest
from oracle import Trace, real_time
from py_trees.common import Status
from scipy.spatial.transform import Rotation

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.arm.franka import HOME
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Samples
from bt_estop.execution.playing.observer import Observer
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.execution.recording.summary import Timings
from bt_estop.safety.plan import Plan


def test_every_plan_that_the_arm_is_handed_ends_at_rest_without_a_spill(bench, cup, tmp_path):
    run, plans = bench(bt.EmergencyStop("Guard", bt.Lissajous("Carry", 4), [bt.Elapsed(1.3)])), []
    executor = run.robot._rig.executor
    submit = executor.submit
    executor.submit = lambda plan, parts_at: plans.append(plan) or submit(plan, parts_at)
    run.tick()
    played, chain = run.trace().joints, Chain.arm("panda", bt.Mount())
    assert len(plans) > 60
    for plan in plans[::4]:
        start = max(plan.start, 0)
        joints = np.vstack([played[:start], plan.between(start, plan.end + 60)])
        poses = chain.poses(joints)
        turns = Rotation.from_matrix(poses[:, 1:].transpose(0, 2, 1)).as_quat()
        table = np.column_stack([np.zeros((len(joints), 2)), poses[:, 0], turns, joints])
        header = "t,stopping,x,y,z,qx,qy,qz,qw,q1,q2,q3,q4,q5,q6,q7"
        np.savetxt(tmp_path / "plan.csv", table, delimiter=",", header=header, comments="")
        Trace(tmp_path / "plan.csv").assert_safe()


def test_the_virtual_clock_is_repeatable(bench):
    traces = []
    for _ in range(2):
        run = bench(bt.EmergencyStop("Guard", bt.Lissajous("Carry", 4), [bt.Elapsed(0.5)]))
        run.tick()
        traces.append(run.trace().joints)
    assert np.array_equal(*traces)


@real_time
def test_stop_from_outside_fails_the_transport_and_close_leaves_nothing_behind(cup):
    threads, interval = set(threading.enumerate()), sys.getswitchinterval()
    with bt.Robot(cup) as robot:

        def stop_once_moving():
            while not robot.fault and robot._rig.estimate.still:
                robot.sleep(0.01)
            robot.stop("enough")

        stopper = threading.Thread(target=stop_once_moving)
        stopper.start()
        assert bt.run(bt.Lissajous("Carry"), robot) is Status.FAILURE
        stopper.join()
    assert "enough" in robot.summary().causes
    assert set(threading.enumerate()) <= threads
    assert sys.getswitchinterval() == interval


def test_a_fault_blocks_every_transport_until_reset(bench):
    run = bench(bt.MoveTo("Go", (0.6, 0.0, 0.3)))
    run.tick(0.3)
    run.robot.sleep(1)
    assert "stalled" in run.robot.fault
    assert run.tick(0.2, to_the_end=False) is Status.FAILURE
    run.robot.reset()
    assert run.tick() is Status.SUCCESS


def test_run_gives_up_at_the_time_limit(cup):
    with bt.Robot(cup, clock="virtual") as robot:
        assert bt.run(bt.Lissajous("Carry"), robot, time_limit=0.5) is Status.INVALID
        assert robot.at_rest
    assert robot.summary().causes == ("the time limit of 0.5 s ran out",)


def test_users_text_stays_text_in_the_events(cup, tmp_path):
    text = 'a "b"\n\x1b[2J=SUM(1)'
    with bt.Robot(cup, clock="virtual", trace=tmp_path / "t.csv") as robot:
        bt.run(bt.Log(text, text), robot)
    raw = (tmp_path / "t.csv.events.jsonl").read_text()
    assert "\x1b" not in raw
    assert {"t": 0.0, "event": "log", "message": text} in map(json.loads, raw.splitlines())


def test_a_late_plan_is_refused():
    arm = SimulatedArm(Plan(0, np.zeros((1, 7))), realtime=False)
    seen = []
    arm.start(seen.append, pytest.fail)
    arm.sleep(10)
    assert not arm.submit(Plan(0, np.ones((30, 7))), parts_at=9)
    arm.sleep(10)
    assert not seen[-1].commanded.any()


def test_the_estimate_follows_a_tracking_error_but_not_encoder_noise(cup):
    chain, commanded = Chain.arm("panda", bt.Mount()), np.tile(HOME, (1000, 1))
    wobble = np.zeros((1000, 7))
    wobble[:, 0] = 2e-4 * (1 - np.cos(21.25 * np.arange(1000) / 1000))
    peaks = []
    for error in (wobble, np.random.default_rng(0).normal(0, 1e-5, (1000, 7))):
        observer = Observer(chain, Payload.of(cup), commanded[:3])
        seen = observer.feed(Samples(1, commanded, commanded + error, np.zeros(3)))
        peaks.append(np.degrees(np.linalg.norm(seen.liquid[:, 1:], axis=2).max()))
    resonance = np.degrees(2e-4 * np.hypot(0.6, 0.2) / 0.0217 * 21.25 / 2)  # a second's growth
    assert peaks[0] == pytest.approx(resonance, rel=0.15)
    assert peaks[1] < 0.05


def test_timings_give_percentiles_to_one_per_cent():
    timings, values = Timings(), np.random.default_rng(0).lognormal(1, 1, 5000)
    for value in values:
        timings.add(value)
    expected = [*np.percentile(values, [50, 99]), values.max()]
    assert list(timings.figures().values()) == pytest.approx(expected, rel=0.02)


def test_settings_of_another_type_are_bad_input(cup):
    for use in bt.Robot, lambda *given: bt.envelope(bt.MoveTo("Go", (0.5, 0, 0.3)), *given):
        with pytest.raises(bt.InputError, match="must be a RobotSettings or None, not 'fr3'"):
            use(cup, "fr3")


@pytest.mark.parametrize("huge", [10**400, np.inf, np.float32("inf"), np.nan])
def test_a_number_beyond_a_float_is_bad_input(huge):
    with pytest.raises(bt.InputError, match="must be a finite number"):
        bt.Cylinder(huge)
    with pytest.raises(bt.InputError, match="must be 3 finite numbers"):
        bt.MoveTo("Go", (huge, 0, 0))


@pytest.mark.parametrize("measured", ["t.csv", "hard", "t.csv.events.jsonl"])
def test_the_two_traces_cannot_share_a_file(tmp_path, measured):
    (trace := tmp_path / "t.csv").write_text("kept")
    (tmp_path / "hard").hardlink_to(trace)
    with pytest.raises(bt.InputError, match="cannot share a file"):
        bt.Robot(None, clock="virtual", trace=trace, trace_measured=tmp_path / measured)
    assert trace.read_text() == "kept"
