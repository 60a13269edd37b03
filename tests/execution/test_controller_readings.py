"""What the joints of an arm behind ros2_control do reaches the slosh estimate, and nothing else."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest

import bt_estop as bt
from benchmarks import _controller_trials as trials
from benchmarks.cases import CUP
from bt_estop.arm.servo import delayed, smoothed
from bt_estop.execution.assembly import outset
from bt_estop.execution.playing.controller.following import Following
from bt_estop.execution.playing.controller.readings import Readings, within_half_turn
from bt_estop.execution.playing.executor import Abilities
from bt_estop.execution.playing.observer import Observer
from bt_estop.execution.playing.real_arm import CONTROLLER, RealArm
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.safety.plan import Plan

SIMULATED = replace(trials.settings(), host="sim")
GOAL = (0.45, -0.5, 0.3)


@cache
def commands():
    """Return the joints of a UR5e's move and stop for each tick, with 0.8 s of rest after it."""
    tree = bt.EmergencyStop("Guard", bt.MoveTo("Go", GOAL), [bt.Elapsed(0.7)])
    with (
        mock.patch.object(Observer, "feed", autospec=True, side_effect=Observer.feed) as feed,
        bt.Robot(CUP, SIMULATED, clock="virtual") as robot,
    ):
        bt.run(tree, robot)
    rows = np.vstack([trials.START, *(each.args[1].commanded for each in feed.call_args_list)])
    return np.pad(rows, ((0, 800), (0, 0)), "edge")


def lagging(delay=0.025, smoothing=0.01):
    return commands()[0] + delayed(smoothed(commands() - commands()[0], smoothing), delay)


def true_slosh(joints):
    recording = trials.in_true_joints(np.arange(len(joints)) * 10**6, joints)
    return replace(recording, damped=True).slosh(trials.LIQUID)


class Watched:
    """Feeds joint states of the true `joints` through the readings into the estimate.

    With `ours` False, something else gives the commands.
    """

    def __init__(self, joints, every=2, jitter=0.0, noise=0.0, ours=True):
        problem, payload, _ = outset(CUP, SIMULATED, True)
        plan, random = Plan(0, commands() if ours else commands()[:1]), np.random.default_rng(1)
        self.readings = readings = Readings(problem.chain.limits, commands()[0], joints[0], every)
        observer = Observer(problem.chain, payload, plan.between(-1, 1))
        following, self.complaints, self.slosh, self.age = Following(trials.JOINTS), [], 0.0, 0
        rows = joints[every::every] + random.normal(0, noise, joints[every::every].shape)
        stamps = every * np.arange(1, len(rows) + 1) + jitter * random.random(len(rows))
        for now in range(10, len(joints), 10):
            new = (now - 10 < stamps) & (stamps <= now)
            states = readings.take(plan, stamps[new], rows[new])
            if ours and states and (said := following.complaint(plan, states, readings.lag.ticks)):
                self.complaints.append(said)
            if samples := readings.samples(plan, now, None if ours else commands()[now]):
                plan = plan if samples.ours else Plan(0, samples.commanded[-1:])
                seen = observer.feed(replace(samples, delay=CONTROLLER.delay))
                (cup,) = payload.estimated.stated(seen.poses, seen.liquid)
                self.slosh = max(self.slosh, np.degrees(cup.angle.max()))
            self.age = max(self.age, now - readings.tick)
        self.estimate = observer.estimate


@pytest.mark.parametrize(("lag", "states"), [
    ((0.0, 0.0), {}),
    ((0.025, 0.01), {"noise": 2e-5}),
    ((0.143, 0.057), {}),
    ((0.025, 0.01), {"jitter": 5.0}),
    ((0.025, 0.01), {"every": 33, "jitter": 3.0}),
    ((0.025, 0.01), {"every": 200, "jitter": 20.0}),
])  # fmt: skip
def test_a_shared_lag_an_offset_and_slow_or_jittery_states_add_no_slosh(lag, states):
    watched = Watched(lagging(*lag) + 0.002, **states)
    assert watched.slosh == pytest.approx(true_slosh(commands()), abs=0.3)
    assert (watched.complaints, watched.readings.leapt) == ([], False)
    late = states.get("jitter", 0.0)
    assert watched.readings.lag.ticks == pytest.approx(
        1e3 * sum(lag) + late / 2, abs=0.5 + late / 2
    )
    assert watched.age <= 30 or states.get("every") == 200


@pytest.mark.parametrize(("tick", "joint"), [(500, 0), (500, 1), (900, 0), (1900, 0)])
def test_a_joint_that_slips_by_3_mrad_raises_the_estimate_as_it_does_the_liquid(tick, joint):
    joints = lagging()
    share = np.clip((np.arange(len(joints)) - tick) / 80, 0, 1)
    joints[:, joint] += 0.003 * np.sin(np.pi / 2 * share) ** 2
    assert true_slosh(joints) > true_slosh(lagging()) + 0.5
    assert Watched(joints).slosh == pytest.approx(true_slosh(joints), abs=0.4)


def test_an_arm_that_something_else_commands_is_followed_and_then_ours_again():
    watched = Watched(lagging(), ours=False)
    assert watched.slosh == pytest.approx(true_slosh(lagging()), abs=0.3)
    assert not watched.readings.moved_by_others
    assert (watched.estimate.trail[-1] == commands()[-1]).all()
    assert watched.estimate.joints == pytest.approx(commands()[-1], abs=1e-6)


def test_a_joint_with_end_stops_that_is_reported_within_half_a_turn_is_unwrapped():
    limits, plan = SIMULATED._arm.limits, Plan(0, np.linspace([3.0] * 6, [3.4] * 6, 401))
    readings = Readings(limits, plan.joints[0], plan.joints[0], 2.0)
    readings.take(plan, np.arange(2.0, 401, 2), within_half_turn(plan.joints[2::2]))
    assert readings.samples(plan, 400).measured == pytest.approx(plan.joints[1:])
    assert not readings.leapt


def test_states_that_no_joint_could_have_reached_are_dropped_and_noted():
    joints = lagging()
    joints[100::100] = 0.0
    watched = Watched(joints)
    assert watched.readings.leapt
    assert watched.slosh == pytest.approx(true_slosh(commands()), abs=0.1)


def test_a_move_starts_from_the_command_though_the_joints_stand_off_it(monkeypatch):
    arm, feed, commanded = RealArm.expected(SIMULATED._arm, None, CONTROLLER), Observer.feed, []

    def sagging(observer, samples):
        commanded.append(samples.commanded)
        sag = np.minimum(samples.start + np.arange(len(samples.commanded)), 1000)[:, None] * 2e-6
        return feed(observer, replace(samples, measured=samples.commanded + sag))

    monkeypatch.setattr(Observer, "feed", sagging)
    monkeypatch.setattr(SimulatedArm, "abilities", lambda _: Abilities.of(arm))
    with bt.Robot(CUP, SIMULATED, clock="virtual") as robot:
        robot.sleep(1.2)
        assert bt.run(bt.MoveTo("Go", (0.45, 0.0, 0.3)), robot).name == "SUCCESS"
    assert np.abs(np.diff(np.vstack(commanded), 2, axis=0)).max() < 10e-6


def test_stop_limits_and_hazards_allow_for_a_long_lag_once_it_has_shown(monkeypatch):
    arm, found = RealArm.expected(SIMULATED._arm, None, CONTROLLER), {}
    for lag in (0.0, 0.2):
        monkeypatch.setattr(SimulatedArm, "abilities", lambda _: Abilities.of(arm))
        with bt.Robot(CUP, replace(SIMULATED, max_stop_time=1.0), clock="virtual") as robot:
            shown = Abilities.of(arm, lag=lag)
            monkeypatch.setattr(SimulatedArm, "abilities", lambda _, shown=shown: shown)
            ahead = []

            def watch(_, ahead=ahead, rig=robot._rig):
                ahead.append(rig.stop_ahead(0.01)[0])

            tree = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.5, 0, 0.3)), [bt.Predicate(watch)])
            assert bt.run(tree, robot).name == "SUCCESS"
            assert robot.summary().stops == 0
            found[lag] = robot._rig.estimate.payload.cell.delay, min(filter(None, ahead))
    assert found[0.2][0] > 0.2 + CONTROLLER.lead / 1000
    assert found[0.2][1] > found[0.0][1] + 0.1
