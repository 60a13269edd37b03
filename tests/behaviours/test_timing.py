import math

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.execution.assembly import outset
from bt_estop.planning.transport.lines import Lines

HOME, FIVE = np.array([0.6, 0.2, 0.3]), math.radians(5)
ROUND_THE_BASE = [(0.35, 0.45, 0.3), (0, 0.55, 0.3), (-0.4, 0.35, 0.3)]
TANK = bt.Container(bt.Box(0.08, 0.06), 0.08, max_slosh=FIVE)


def targets(container, points, speed=0.8, blend=0.01, yaw=None, **settings):
    """A move's targets, a millisecond apart."""
    problem, payload, joints = outset(container, bt.RobotSettings(**settings), real=False)
    lines = Lines(np.vstack([HOME, *points]), speed, blend, yaw)
    reference = payload.planner(problem, joints, joints).reference(lines).reference
    return reference.targets(np.arange(0, reference.duration + 0.001, 0.001))[:, :4]


def speeds(rows):
    return np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1) / 0.001


@pytest.mark.parametrize(("length", "most"), [(0.5, 1.41), (0.05, 0.78)])
def test_bolognas_cup_is_carried_about_as_fast_as_there(length, most):
    cup = bt.Container(bt.Cylinder(0.049), 0.078, max_slosh=FIVE)
    assert len(targets(cup, [HOME - (0, length, 0)], speed=1.5)) <= 1000 * most


def test_waypoints_on_a_line_cost_nothing_and_a_low_speed_is_reached(cup):
    line = [HOME - (0, 0.05 * step, 0) for step in range(1, 11)]
    assert targets(cup, line) == pytest.approx(targets(cup, line[-1:]), abs=1e-5)
    assert speeds(targets(cup, line, speed=0.25)).max() == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_corners_are_passed_in_order_within_a_third_of_the_blend(cup, seed):
    random, blend = np.random.default_rng(seed), [0.0, 0.003, 0.03][seed % 3]
    points = HOME + np.cumsum(random.uniform(-0.08, 0.03, (4, 3)) * (1, 2, 0.5), axis=0)
    points = np.vstack([points, points[-1], points[-2]])  # a repeat, and a turn back
    rows, passed = targets(cup, points, blend=blend), 0
    for point in points:
        near = np.flatnonzero(np.linalg.norm(rows[passed:, :3] - point, axis=1) < blend / 3 + 3e-4)
        passed += near[0]
    assert rows[-1, :3] == pytest.approx(points[-1])
    assert speeds(rows).max() <= 0.8 + 1e-9


def test_a_round_container_turns_only_where_it_must_and_a_box_never(cup):
    assert not np.ptp(targets(cup, ROUND_THE_BASE[:1])[:, 3]) > 1e-9
    swept = math.atan2(0.35, -0.4) - math.atan2(0.2, 0.6)
    assert 0.3 < targets(cup, ROUND_THE_BASE, blend=0.08)[-1, 3] < swept / 2
    with pytest.raises(bt.InputError, match=r"joint 7 is at the end of its range.* a `yaw` of"):
        targets(TANK, ROUND_THE_BASE, blend=0.08)


def test_a_yaw_is_reached_the_long_way_if_the_short_one_is_blocked(cup):
    assert targets(cup, [HOME], yaw=-2.5)[-1, 3] == pytest.approx(math.tau - 2.5)


@pytest.mark.parametrize(("goal", "message"), [
    ((0.05, 0, 0.42), "the container against link [12]"),
    ((0.6, 0.2, 0.05), "the container against 'table'"),
    ((0.6, -0.3, 0.3), "link . against 'lamp'"),
])  # fmt: skip
def test_a_refusal_names_what_would_touch(cup, goal, message):
    lamp = bt.Obstacle.box((0.2, -0.2, 0.6), (0.5, -0.1, 0.7), "lamp")
    obstacles = [bt.Obstacle.plane((0, 0, 0), (0, 0, -1), "table"), lamp]
    with pytest.raises(bt.InputError, match=f"^the path collides at .*: {message}"):
        targets(cup, [goal], obstacles=obstacles)


def test_a_goal_in_the_wrong_units_is_refused_without_planning_it(cup):
    with pytest.raises(bt.InputError, match=r"\(6e\+08, 0, 0\) m is unreachable"):
        targets(cup, [(6e8, 0, 0)])
