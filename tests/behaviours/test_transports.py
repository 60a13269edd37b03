import math

import numpy as np
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from bt_estop.execution.adapting import adapted
from bt_estop.execution.playing.real_arm import RealArm

HOME = np.array([0.6, 0.2, 0.3])


def finished(run):
    assert run.tick(30) is Status.SUCCESS, run.tree.root.feedback_message
    trace = run.trace()
    trace.assert_safe(limit=1.5)
    assert not trace.stopping.any()
    return trace


def test_move_to_reads_its_goal_when_entered_and_keeps_to_its_speed_and_yaw(bench):
    run = bench(bt.MoveTo("Go", bt.Ref("goal"), yaw=0.5, speed=0.3))
    Blackboard.set("goal", [0.5, -0.2, 0.4])
    trace = finished(run)
    assert trace.position[-1] == pytest.approx([0.5, -0.2, 0.4], abs=1e-6)
    assert trace.rotation[-1].as_rotvec() == pytest.approx([0, 0, 0.5], abs=1e-6)
    assert 0.25 < trace.speed.max() < 0.33


def test_waypoints_are_passed_within_the_blend_without_resting(bench):
    points = [(0.6, 0.2, 0.4), (0.5, 0.0, 0.4), (0.5, 0.0, 0.3)]
    trace = finished(bench(bt.MoveThrough("Over", points, blend=0.02)))
    for point in points:
        assert np.linalg.norm(trace.position - point, axis=1).min() < 0.02
    first, *_, last = np.flatnonzero(trace.speed > 0.05)
    assert trace.speed[first:last].min() > 0.02


def test_a_timed_path_is_reached_first_and_then_followed_in_its_own_time(bench, tmp_path):
    times = np.linspace(0, 2, 101)
    stroke = 0.2 * (10 * (times / 2) ** 3 - 15 * (times / 2) ** 4 + 6 * (times / 2) ** 5)
    rows = "".join(f"{t:.2f};0.55;{0.1 - y:.5f};0.3\n" for t, y in zip(times, stroke, strict=True))
    (tmp_path / "path.csv").write_text(f"t;x;y;z\n{rows}")
    trace = finished(bench(bt.FollowPath("Follow", tmp_path / "path.csv")))
    assert np.linalg.norm(trace.position - [0.55, 0.1, 0.3], axis=1).min() < 1e-4
    assert trace.position[-1] == pytest.approx([0.55, -0.1, 0.3], abs=1e-5)
    middle = np.abs(trace.position[:, 1]).argmin()
    assert trace.speed[middle] == pytest.approx(0.1875, rel=0.05)


def test_a_trajectory_that_is_too_fast_is_slowed_to_the_arms_limits(bench):
    class Dash(bt.Transport):
        def trajectory(self, start):
            return bt.Trajectory([0, 0.1], [start, start - [0.1, 0.4, 0]])

    assert finished(bench(Dash("Dash"))).position[-1] == pytest.approx([0.5, -0.2, 0.3], abs=1e-5)


class Jumps(bt.StreamingTransport):
    points = ((0.6, -0.1, 0.3), (0.5, 0.2, 0.4))

    def set_point(self, time):
        return self.points[int(time / 0.7)] if time < 1.4 else None


@pytest.mark.parametrize("speed", [0.3, 0.8])
def test_a_stream_keeps_to_an_uncalibrated_arms_share_of_the_acceleration_limits(bench, speed):
    run = bench(Jumps("Stream", speed))
    owner = run.robot._rig.owner
    owner.problem = adapted(owner.problem, RealArm.expected(owner.problem.chain.model, None))
    assert run.tick(30) is Status.SUCCESS
    trace = run.trace()
    shares = (
        np.abs(np.diff(trace.joints, 2, axis=0)) * 1e6 / owner.problem.chain.limits.acceleration
    )
    assert 0.1 < shares[~trace.stopping[2:]].max() <= 0.37
    assert speed > 0.3 or not trace.stopping.any()


def test_set_points_may_jump(bench):
    assert finished(bench(Jumps("Stream"))).position[-1] == pytest.approx([0.5, 0.2, 0.4], abs=1e-5)


@pytest.mark.parametrize(("point", "message"), [
    ((0.6, math.nan, 0.3), "a set-point must be 3 finite numbers"), ((1.5, 0, 0.3), "Stream: "),
])  # fmt: skip
def test_a_bad_set_point_ends_in_a_stop(bench, point, message):
    node = Jumps("Stream")
    node.points = (Jumps.points[0], point)
    run = bench(node)
    assert run.tick(30) is Status.FAILURE
    assert message in node.feedback_message
    run.trace().assert_safe()


def test_a_stream_is_stopped_short_of_a_wall(bench):
    wall = bt.Wall((0, 0.1, 0), (0, -1, 0))
    node = Jumps("Stream")
    node.points = (Jumps.points[0],) * 2
    run = bench(node, settings=bt.RobotSettings(walls=[wall]))
    assert run.tick(30) is Status.FAILURE
    trace = run.trace()
    trace.assert_safe()
    assert 0.099 < trace.position[:, 1].min() < 0.13


@pytest.mark.parametrize(("goal", "message"), [
    (None, "the blackboard has no 'goal'"), ("table", "goal must be 3 finite numbers"),
    ((0.95, 0, 0.3), "the path is unreachable at"), ((0.6, 0.2, 0.1), "crosses the wall"),
])  # fmt: skip
def test_a_bad_goal_fails_the_node_before_anything_moves(bench, goal, message):
    node = bt.MoveTo("Go", bt.Ref("goal"))
    run = bench(node, settings=bt.RobotSettings(walls=[bt.Wall((0, 0, 0.15), (0, 0, -1))]))
    if goal:
        Blackboard.set("goal", goal)
    assert run.tick() is Status.FAILURE
    assert message in node.feedback_message
    assert not np.ptp(run.trace().joints, axis=0).any()


@pytest.mark.parametrize(("times", "positions", "message"), [
    ([0], [HOME], "two or more times"), ([0, 0], [HOME] * 2, "must rise, but sample 1"),
    ([0, 1], [HOME, HOME * np.inf], "sample 1 of the trajectory is not finite"),
    ([0, 1e9], [HOME] * 2, "the limit is 600 s"), ("ab", [HOME] * 2, "numbers only"),
])  # fmt: skip
def test_a_bad_trajectory_is_refused(times, positions, message):
    with pytest.raises(bt.InputError, match=message):
        bt.Trajectory(times, positions)


def test_an_empty_hand_brakes_harder_and_a_cup_taken_later_is_protected(bench, cup):
    stop_times = []
    for held in (None, cup):
        guard = bt.EmergencyStop("Guard", bt.Lissajous("Carry", 4), [bt.Elapsed(0.65)])
        steps = [
            bt.OpenGripper("Open"),
            bt.Grasp("Grasp", 0.06),
            bt.SetContainer("Take", held),
            guard,
        ]
        run = bench(Sequence("Task", True, steps), container=None)
        run.tick()
        trace = run.trace()
        assert trace.moving.argmax() > 200  # the fingers' travel
        assert (trace.cup_slosh() <= 5) == (held is not None)
        stop_times.append(trace.stop_time)
    assert stop_times[0] < stop_times[1] / 2


def test_a_side_mount_and_a_lowered_surface(bench, cup):
    joints, mount = (
        (0, 0.2, 0, -2.3, 0, 2.5 + math.pi / 2 - 0.4, 0.7854),
        bt.Mount((0, 0, 0.12), (1, -1, 0)),
    )
    with pytest.raises(bt.InputError, match=r"tilted by 22.9° at rest.*mount's axis"):
        bench(bt.Wait("Wait", 0), settings=bt.RobotSettings(joints=joints, mount=mount))
    move = bt.MoveTo("Go", (0.65, -0.3, 0.45))
    level = bt.MoveTo("Level", (0.65, 0.2, 0.45))
    guard = bt.EmergencyStop("Guard", move, [bt.Elapsed(0.8)])
    task = Sequence("Task", True, [level, bt.SetContainer("Fill", cup, 0.03), guard])
    run = bench(task, None, settings=bt.RobotSettings("fr3", joints=joints, mount=mount))
    assert run.tick() is Status.FAILURE
    assert run.robot.summary().faults == ()
    assert run.robot.summary().stop_time > 0.2


def test_a_small_slosh_limit_does_not_keep_a_move_from_finishing(bench):
    brimful = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(1))
    run = bench(bt.MoveTo("Go", (0.5, -0.3, 0.4)), brimful)
    assert run.tick() is Status.SUCCESS
    run.trace().assert_safe(limit=1)
