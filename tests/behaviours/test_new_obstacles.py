"""An obstacle that is reported while the arm moves counts at once."""

import numpy as np
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status

import bt_estop as bt
from benchmarks import meshes
from bt_estop.execution.deciding import departing

GOAL = (0.5, -0.55, 0.3)
ACROSS = (0.45, -0.32, 0.0), (0.6, -0.28, 0.35)
ASIDE = (0.2, 0.6, 0.0), (0.4, 0.7, 0.35)


def report(robot, corners):
    """Tick a `SetObstacle` once, as a camera's branch would."""
    node = bt.SetObstacle("Camera", "box", corners and bt.Obstacle.box(*corners))
    node.setup(robot=robot)
    node.tick_once()
    assert node.status is Status.SUCCESS


def ahead_of(robot, gap):
    """A wall across the way, `gap` from the cup's side."""
    y = robot.position[1] - 0.043 - gap
    return (0.4, y - 0.05, 0.0), (0.8, y, 0.25)


@pytest.mark.parametrize("after", [0.01, 0.1, 0.3, 0.6])
def test_the_arm_stops_at_once_for_an_obstacle_far_along_its_move(bench, after):
    move = bt.MoveTo("Go", GOAL)
    run = bench(move)
    run.tick(after)
    report(run.robot, ACROSS)
    assert run.tick() is Status.FAILURE
    assert "against 'box'" in move.feedback_message
    trace, summary = run.trace(), run.robot.summary()
    trace.assert_safe()
    assert summary.faults == ()
    assert trace.stopping[round(1000 * after) :].all() or trace.speed.max() == 0
    assert min(meshes.least_gap("panda", row, boxes=[ACROSS]) for row in trace.joints[::-200]) > 0


def test_obstacles_that_are_not_in_the_way_stop_nothing(bench):
    alone, run = bench(bt.MoveTo("Go", GOAL)), bench(bt.MoveTo("Go", GOAL))
    alone.tick()
    while run.tick(0.01) is Status.RUNNING:  # a camera that moves its box on every tick
        report(run.robot, np.add(ASIDE, 0.01 * np.sin(50 * run.robot.time)).tolist())
    assert (run.tree.root.status, run.robot.summary().stops) == (Status.SUCCESS, 0)
    assert run.robot.time == alone.robot.time


def test_an_obstacle_on_the_way_that_has_been_passed_stops_nothing(bench):
    run = bench(bt.MoveTo("Go", GOAL))
    run.tick(1.2)
    report(run.robot, ((0.55, 0.15, 0.0), (0.65, 0.25, 0.28)))
    assert (run.tick(), run.robot.summary().stops) == (Status.SUCCESS, 0)


def test_the_rest_of_a_slowed_move_is_measured_from_where_it_has_got_to(bench):
    slow = lambda now: bt.Alarm("near", slow_to=0.2)  # noqa: E731
    run = bench(bt.EmergencyStop("Guard", bt.MoveTo("Go", GOAL), [slow]))
    run.tick(2.5)  # by when it would have arrived at full speed
    report(run.robot, ahead_of(run.robot, 0.15))
    run.tick(0.1)
    assert "a new obstacle is in the way" in run.robot.summary().causes[0]


def test_the_move_carries_on_if_the_obstacle_has_gone_by_the_time_the_arm_rests(bench):
    run = bench(bt.MoveTo("Go", GOAL))
    run.tick(0.5)
    report(run.robot, ACROSS)
    run.tick(0.05)
    report(run.robot, None)
    assert (run.tick(), run.robot.summary().stops) == (Status.SUCCESS, 1)


def test_an_obstacle_that_is_too_near_to_stop_for_is_a_fault(bench):
    run = bench(bt.MoveTo("Go", GOAL))
    run.tick(0.9)
    report(run.robot, ahead_of(run.robot, 0.02))
    assert "an obstacle came too late to stop for" in run.robot.fault
    assert run.tick() is Status.FAILURE
    assert run.robot.summary().reaction_ms <= 21


def test_a_plan_that_was_checked_before_the_obstacle_came_is_not_played(bench, monkeypatch):
    run, hand_over = bench(bt.MoveTo("Go", GOAL)), departing.hand_over

    def overtaken(*question):
        answer = hand_over(*question)
        report(run.robot, ACROSS)
        return answer

    monkeypatch.setattr(departing, "hand_over", overtaken)
    assert run.tick() is Status.FAILURE
    assert run.trace().speed.max() == 0


def test_a_stream_stops_for_an_obstacle_in_the_path_that_the_arm_holds(bench):
    class Away(bt.StreamingTransport):
        def set_point(self, time):
            return (0.6, -0.4, 0.3)

    run = bench(Away("Away"))
    run.tick(1.2)
    wall = ahead_of(run.robot, 0.1)
    report(run.robot, wall)
    assert run.tick() is Status.FAILURE
    assert "a new obstacle is in the way" in run.robot.summary().causes[0]
    assert run.robot.summary().faults == ()
    assert run.trace().position[:, 1].min() > wall[1][1] + 0.04


@pytest.mark.parametrize("node", [
    lambda: bt.SetContainer("Set", bt.Ref("seen")),
    lambda: bt.SetObstacle("Set", "box", bt.Ref("seen")),
])  # fmt: skip
def test_only_the_word_none_on_the_blackboard_takes_something_away(bench, cup, node):
    run = bench(node())
    report(run.robot, ACROSS)
    before = run.robot._rig.estimate.payload
    Blackboard.set("seen", None)
    assert "'seen' holds None" in bt.can_do(run.tree.root, run.robot).reason
    assert run.tick() is Status.FAILURE
    assert "'seen' holds None: write the word 'none'" in run.tree.root.feedback_message
    assert run.robot._rig.estimate.payload is before
    Blackboard.set("seen", "none")
    assert run.tick() is Status.SUCCESS
    assert not (run.robot.container and run.robot._rig.estimate.payload.cell.obstacles)
