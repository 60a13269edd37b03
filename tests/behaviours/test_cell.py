"""Obstacles, stop limits and people, in whole runs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from py_trees.blackboard import Blackboard
from py_trees.common import Status

import bt_estop as bt
from benchmarks import meshes
from bt_estop.safety.gate import Gate

TABLE = bt.Obstacle.plane((0, 0, 0), (0, 0, -1), "table")
ELBOW, UP = meshes.frames(bt.RobotSettings().joints)[4][:3, 3], np.eye(3)[2]


def guarded(child, *hazards, **options):
    return bt.EmergencyStop("Guard", child, hazards, **options)


@pytest.mark.parametrize(("robot", "message"), [
    ("obstacles: [{box: {min_corner: [0, 1, 0], max_corner: [1, 1, 1], name: mat}}]",
     "'mat' has no volume"),
    ("obstacles: [{box: {min_corner: [0.5, 0, 0], max_corner: [1, 1, 0.25], name: tray}}]",
     "starts with the container against 'tray'"),
    ("obstacles: [{plane: {point: [0, 0, 0], normal: [0, -1, 0], name: wall}}]",
     "is inside 'wall'"),
    ("obstacles: [{ball: {}}]", "ball"), ("obstacles: [{}]", "exactly one of box and plane"),
    ("max_stop_time: 30 ms", "no speed can meet a max_stop_time of 0.03 s"),
    ("max_stop_time: 70 ms", "would exceed max_stop_time of 0.07 s"),
    ("max_stop_distance: 0", "max_stop_distance"),
    ("max_stop_distance: 1, method: paper", "only the default method"),
])  # fmt: skip
def test_a_bad_cell_is_refused_by_name(command, tmp_path, robot, message):
    (tmp_path / "t.yaml").write_text(f"robot: {{{robot}}}\n{TREE}")
    status, _, error = command("run", tmp_path / "t.yaml")
    assert (status, message in error) == (2, True), error


TREE = """
container: {shape: mug, fill_volume: 250 ml, max_slosh: 8 deg}
tree: {MoveTo: {goal: [0.6, -0.01, 0.3]}}
"""


def test_the_side_grip_of_the_docs_runs_as_written_and_keeps_its_wrist_off_the_table(bench):
    mount = bt.Mount((0.02, -0.02, 0.11), (1, -1, 0))
    settings = bt.RobotSettings("fr3", mount=mount, obstacles=[TABLE])
    shallow = bt.Container(bt.PRESETS["mug"], 0.04, max_slosh=0.1)
    low = bt.MoveTo("Low", (0.6, 0.2, 0.05))
    assert bench(low, shallow, settings=settings).tick() is Status.FAILURE
    assert "link" in low.feedback_message
    assert "against 'table'" in low.feedback_message
    run = bench(
        guarded(bt.MoveTo("Go", (0.5, 0.1, 0.2)), bt.Elapsed(0.5)), shallow, settings=settings
    )
    assert run.tick() is Status.FAILURE
    assert (run.robot.summary().stops, run.robot.summary().faults) == (1, ())


def test_a_stream_into_an_obstacle_is_stopped_short_of_it(bench):
    class Sinks(bt.StreamingTransport):
        def set_point(self, time):
            return (0.6, 0.2, 0.1)

    tray = bt.Obstacle.box((0.5, 0.1, 0), (0.7, 0.3, 0.18), "tray")
    node = Sinks("Sinks", speed=0.1)
    run = bench(node, settings=bt.RobotSettings(obstacles=[tray]))
    assert run.tick() is Status.FAILURE
    assert "the container against 'tray'" in node.feedback_message
    assert 0.28 < run.trace().position[:, 2].min() < 0.29


@pytest.mark.parametrize("after", [0.5, 0.65, 0.8, 9.0])
def test_a_cup_can_be_set_down_a_millimetre_over_a_tray(bench, after):
    tray = bt.Obstacle.box((0.4, 0.0, 0), (0.8, 0.4, 0.099), "tray")
    move = bt.MoveTo("Down", (0.55, 0.2, 0.2))
    run = bench(guarded(move, bt.Elapsed(after)), settings=bt.RobotSettings(obstacles=[tray]))
    assert run.tick(1.3) is (Status.FAILURE if after < 1 else Status.SUCCESS)
    assert run.robot.summary().stops == (after < 1)
    trace = run.trace()
    upright = trace.rotation.apply([0, 0, 1])[:, 2]
    lowest = trace.position[:, 2] - 0.1 * upright - 0.04 * np.sqrt(1 - upright.clip(max=1) ** 2)
    assert lowest.min() > 0.099
    trace.assert_safe()


def test_a_stop_limit_slows_a_move_and_is_kept_and_used(bench):
    move = bt.MoveTo("Go", (0.6, -0.1, 0.3))
    run = bench(guarded(move, bt.Elapsed(0.9)), settings=bt.RobotSettings(max_stop_distance=0.06))
    assert run.tick() is Status.FAILURE
    trace = run.trace()
    steps = np.linalg.norm(np.diff(trace.position[trace.stopping.argmax() :], axis=0), axis=1)
    assert 0.65 * 0.06 < steps.sum() <= 0.06
    assert run.robot.summary().causes == ("0.9 s elapsed",)


def test_a_stop_limit_holds_even_if_the_dry_run_misses_it(bench, monkeypatch):
    def without_limits(rules, cell, *more, **named):
        return Gate(rules, replace(cell, limits=(math.inf, math.inf)), *more, **named)

    monkeypatch.setattr("bt_estop.execution.moves.dry_run.Gate", without_limits)
    # The first slices keep this limit, so the arm is under way when the gate refuses one.
    move = bt.MoveTo("Go", (0.5, -0.4, 0.3))
    run = bench(move, settings=bt.RobotSettings(max_stop_distance=0.12))
    while not run.robot.summary().stop_time or not run.robot.at_rest:
        assert run.tick(0.01) is Status.RUNNING
    assert "exceed max_stop_distance" in run.robot.summary().causes[0]
    assert run.robot.summary().stop_distance <= 0.12


@pytest.mark.parametrize(("make", "message"), [
    (lambda to: bt.Person("guest", 0.15, to=to, horizontal=False), r"a person is 0.1"),
    (lambda to: bt.Person("guest", 0.15, to=to, horizontal=True), r"a person is 0."),
    (lambda to: bt.KeepOut(centre=ELBOW + 0.25 * UP, radius=0.05, margin=0.15, to=to),
     "zone is 0.1"),
])  # fmt: skip
def test_the_elbow_counts_only_when_measuring_to_the_arm(bench, make, message):
    Blackboard.set("guest", [(3, 3, 0), ELBOW + 0.2 * UP])
    guards = {to: guarded(bt.Wait("Wait", 0.05), make(to)) for to in ("container", "arm")}
    assert [bench(guard).tick() for guard in guards.values()] == [Status.SUCCESS, Status.FAILURE]
    assert message in guards["arm"].alarm.reason
    assert "from link" in guards["arm"].alarm.reason


def test_every_part_comes_to_rest_outside_a_zone_however_slowly_the_tree_ticks(bench):
    low, high = (0.0, -0.6, 0.45), (0.8, -0.2, 1.0)
    zone = bt.KeepOut(low, high, margin=0.03, to="arm")
    run = bench(guarded(bt.MoveTo("Go", (0.5, -0.4, 0.3)), zone))
    while run.tick(0.01) is Status.RUNNING:
        run.robot.sleep(0.11)
    gaps = [
        meshes.least_gap("panda", row, boxes=[(low, high)]) for row in run.trace().joints[::-100]
    ]
    assert 0.03 < min(gaps) < 0.15


def test_the_arm_slows_steadily_for_someone_near_and_need_not_stop(bench):
    tops = []
    for away in (0.4, 0.8):
        Blackboard.set("guest", (0.7 + away, 0.1))
        guest = bt.Person("guest", 0.3, to="arm", slow_from=1.0, slow_to=0.2, timeout=60)
        run = bench(guarded(bt.MoveTo("Go", (0.6, 0.1, 0.3), speed=0.1), guest), None)
        assert run.tick() is Status.SUCCESS
        tops.append(run.trace().speed.max() / 0.1)
    assert tops == pytest.approx([0.2 + 0.8 * 0.13 / 0.7, 0.2 + 0.8 * 0.52 / 0.7], abs=0.07)


def test_yaw_is_read_from_the_blackboard(bench):
    Blackboard.set("yaw", 0.2)
    run = bench(bt.MoveThrough("Go", [(0.6, 0.18, 0.3)], yaw=bt.Ref("yaw")), None)
    assert run.tick() is Status.SUCCESS
    assert run.trace().rotation[-1].as_rotvec() == pytest.approx([0, 0, 0.2], abs=1e-6)


@pytest.mark.parametrize(("options", "message"), [
    ({"to": "elbow"}, "to must be one of container, arm"),
    ({"slow_from": 0.4}, "slow_from .* must be more than distance"),
    ({"slow_from": 1, "warn_distance": 1}, "give warn_distance to slow at once, or slow_from"),
])  # fmt: skip
def test_a_bad_person_hazard_is_refused(options, message):
    with pytest.raises(bt.InputError, match=message):
        bt.Person("guest", **options)
