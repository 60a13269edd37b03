"""Trays, and orders that come at run time."""

import queue
from concurrent.futures import Future
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from oracle import real_time
from py_trees.blackboard import Blackboard
from py_trees.composites import Sequence
from py_trees.decorators import ForEach, Repeat

import bt_estop as bt
from benchmarks import orders, trays
from benchmarks.outside import Recording
from bt_estop import Ref
from bt_estop.behaviours.upcoming import upcoming
from bt_estop.execution.deciding import departing
from bt_estop.execution.deciding.departing import Departer
from bt_estop.reporting.replay import replay_data
from bt_estop.reporting.run import read_run
from bt_estop.reporting.verdict import judge

HUNG = bt.RobotSettings(mount=bt.Mount((0, 0, 0.3)))
HERE, THERE = (0.5, 0.3, 0.3), (0.5, -0.3, 0.3)
POST = bt.Obstacle.box((-0.02, -0.02, -0.3), (0.02, 0.02, 0.0))


def steps(*nodes):
    return Sequence("steps", True, list(nodes))


def test_the_shipped_tray_is_stopped_and_replayed_cup_by_cup(command, tmp_path):
    status, figures, _ = command("run tray --json --trace", tmp_path / "t.csv")
    tray, run = bt.load("tray").container, read_run(tmp_path / "t.csv")
    shares = np.array(trays.by_cup(Recording.read(tmp_path / "t.csv"), tray))
    assert (status, figures["stops"] > 0, shares.max() <= 1) == (0, True, True)
    stated = trays.by_cup(Recording.read(tmp_path / "t.csv"), tray, Recording.slosh)
    assert figures["worst_cup"]["name"] == tray.cups[np.argmax(stated, axis=0)[0]].name
    assert judge(run).headline == "No spill"
    replay = replay_data(run)
    assert [cup["at"] for cup in replay["cups"][0]["carries"]] == [list(it.at) for it in tray.cups]
    assert (np.abs(replay["surfaces"]).max(axis=(0, 2)) > 0.02).all()


def test_empty_glasses_on_a_slippery_tray_stay_put(bench):
    glass = bt.Container(bt.Cylinder(0.03, 0.12), 0.0)
    tray = bt.Tray(0.3, 0.2, 0.15, [bt.Cup(glass, (x, 0.05)) for x in (-0.1, 0.1)])
    guard = bt.EmergencyStop("Guard", bt.MoveTo("go", (0.5, -0.4, 0.2), 0.5), [bt.Elapsed(0.8)])
    run = bench(guard, tray, settings=HUNG)
    run.tick()
    run.robot.close()
    summary, shares = run.robot.summary(), np.max(trays.by_cup(Recording.read(run._path), tray), 0)
    assert (summary.stops, summary.faults, summary.peak_slosh_deg) == (1, (), 0)
    assert 0.2 < shares[1] < 0.9
    assert bt.envelope(bt.MoveTo("go", (0.6, 0.15, 0.3)), tray, HUNG).peak_slosh_deg == 0


def test_a_stop_whose_grip_only_the_exact_check_faults_is_searched_for_afresh():
    assert trays.carried(91)["faults"] == []


def test_a_cup_on_a_tray_is_a_solid(cup):
    tray = bt.Tray(0.4, 0.4, 0.3, [bt.Cup(cup, (0.15, 0.15), "tea")])
    with bt.Robot(tray, HUNG, clock="virtual") as robot:
        pose = robot._rig.estimate.poses[1]
        inside = pose[0] + np.array([0.15, 0.15, 0.05]) @ pose[1:4]
        pebble = bt.SetObstacle("put", "pebble", bt.Obstacle.box(inside - 0.001, inside + 0.001))
        assert "tea on the tray against 'pebble'" in bt.can_do(pebble, robot).reason


def test_references_are_read_when_the_node_runs(bench, cup):
    held = {"shape": "cylinder", "radius": 0.04, "fill_height": 0.1, "max_slosh": cup.max_slosh}
    run = bench(steps(bt.Grasp("g", Ref("o.width")), bt.SetContainer("s", Ref("o.glass"))), None)
    for width, glass, status in (
        (0.2, held, "FAILURE"),
        (0.05, 3, "FAILURE"),
        (0.05, held, "SUCCESS"),
    ):
        assert run.robot.container is None
        Blackboard.set("o", {"width": width, "glass": glass})
        assert run.tick().name == status
    assert (run.robot.container, run.robot._rig.finger_gap) == (cup, 0.05)


def test_an_obstacle_is_added_moved_and_removed_and_the_liquid_swings_on(cup):
    with bt.Robot(cup, clock="virtual") as robot:
        bt.run(bt.MoveTo("here", HERE), robot)
        for obstacle, x, clear in (
            (POST, 0.5, False),
            (POST, 0.8, True),
            (POST, 0.5, False),
            (None, 0, True),
        ):
            at = x, 0.0, 0.3
            assert bt.run(bt.SetObstacle("set", "post", obstacle, at), robot).name == "SUCCESS"
            answer = bt.can_do(bt.MoveTo("there", THERE), robot)
            assert bool(answer) is clear
            assert clear or "against 'post'" in answer.reason
        snapshot = robot._rig.owner.snapshot()
        assert snapshot.problem.residual(snapshot.estimate.poses[1], snapshot.liquid) > 0.01


def test_what_cannot_be_known_is_a_no(cup):
    with bt.Robot(cup, clock="virtual") as robot:
        for task, reason in (
            (bt.MoveTo("go", Ref("goal")), "go: the blackboard has no 'goal'"),
            (bt.Transport("own"), "own: its path is not known"),
            (bt.Grasp("grasp", Ref("width")), "grasp: the blackboard has no 'width'"),
        ):
            assert bt.can_do(task, robot).reason.startswith(reason)


def test_an_order_that_is_replaced_while_it_is_planned_is_asked_again(bench, monkeypatch):
    Blackboard.set("goal", THERE)
    run, answers = bench(bt.CanDo("can", bt.MoveTo("go", Ref("goal")))), [pending := Future()]
    look_ahead = run.robot._rig.solver.look_ahead
    submit = look_ahead.submit
    monkeypatch.setattr(look_ahead, "submit", lambda it: answers.pop() if answers else submit(it))
    assert run.tick(0.02).name == "RUNNING"
    Blackboard.set("goal", (2.0, 0, 0))
    pending.set_result(bt.Feasibility())
    assert run.tick().name == "FAILURE"


def test_a_file_declines_an_order_and_says_why(tmp_path, command):
    (tmp_path / "t.yaml").write_text("""
blackboard:
  glass: {shape: mug, fill_volume: 200 ml, max_slosh: 5 deg}
  post: {box: {min_corner: [45 cm, -2 cm, 0], max_corner: [65 cm, 2 cm, 35 cm]}}
  goal: [0.55, -0.3, 0.3]
tree:
  Sequence:
    memory: true
    children:
      - SetObstacle: {label: post, obstacle: {post}}
      - Selector:
          memory: true
          children:
            - Inverter: {CanDo: {task: Serve, reason_key: why}}
            - Sequence:
                name: Serve
                memory: true
                children: [SetContainer: {glass}, MoveTo: {goal}]
""")
    status, figures, _ = command("run --json", tmp_path / "t.yaml")
    assert (status, figures["status"], figures["max_slosh_deg"]) == (0, "SUCCESS", None)
    assert "against 'post'" in Blackboard.get("why")


@pytest.mark.parametrize(("keys", "message"), [
    ("task: serve", "0 are called 'serve'"),
    ("task: Wait", "2 are called 'Wait'"),
    ("task: Serve, reason_key: order.why", "reason_key must be a name without dots"),
])  # fmt: skip
def test_check_finds_a_question_that_cannot_be_asked(tmp_path, command, keys, message):
    children = f"[CanDo: {{{keys}}}, Success: {{name: Serve}}, Wait: 1, Wait: 1]"
    (tmp_path / "t.yaml").write_text(f"tree: {{Sequence: {{memory: true, children: {children}}}}}")
    status, _, error = command("check", tmp_path / "t.yaml")
    assert status == 2
    assert message in error


def test_asking_needs_a_robot():
    with pytest.raises(bt.InputError, match="robot must be"):
        bt.can_do(bt.MoveTo("go", THERE), None)


def test_each_use_of_a_subtree_asks_about_its_own_task(tmp_path, command):
    (tmp_path / "t.yaml").write_text("""
subtrees:
  order:
    parameters: [goal, key]
    tree:
      Selector:
        memory: true
        children:
          - Inverter: {CanDo: {task: Serve, reason_key: $key}}
          - MoveTo: {name: Serve, goal: $goal}
blackboard: {near: [0.55, 0.2, 0.3], far: [2, 0, 0.3]}
tree:
  Sequence:
    memory: true
    children:
      - Subtree: {use: order, with: {goal: {far}, key: first}}
      - Subtree: {use: order, with: {goal: {near}, key: second}}
""")
    assert command("run --json", tmp_path / "t.yaml")[0] == 0
    assert "unreachable" in Blackboard.get("first")
    assert Blackboard.get("second") is None


def test_the_example_serves_one_and_declines_two():
    bar, waiting, told = orders.BAR, queue.Queue(), []
    bar["camera"](waiting)
    with bt.Robot(None, bar["SETTINGS"], clock="virtual") as robot:
        bt.run(bar["bar"](waiting, [bt.Manual()], lambda _, why: told.append(why)), robot)
    assert told[0] is None
    assert "against 'seat 1'" in told[1]
    assert "unreachable" in told[2]
    assert (robot.summary().faults, robot.summary().failed_transports) == ((), ())


def test_the_next_goal_is_found_round_a_loop_and_in_a_list():
    Blackboard.set("goals", [HERE, THERE])
    move = bt.MoveTo("each", Ref("goal"))
    loop = ForEach("all", move, "goals", "goal")
    Repeat("twice", steps(first := bt.MoveTo("first", HERE), bt.Wait("wait", 1), loop), 2)
    assert upcoming(first).mark == [move, repr(HERE)]
    loop.initialise()
    assert upcoming(move).mark == [move, repr(THERE)]
    loop._advance()
    assert upcoming(move).mark == [first]


@pytest.fixture
def used(monkeypatch):
    """For each move, whether it was planned before its turn came."""
    found, known = [], Departer._known

    def noted(*given):
        departure = known(*given)
        found.append(departure is not None)
        return departure

    monkeypatch.setattr(Departer, "_known", noted)
    return found


@pytest.mark.parametrize("change", [None, "goal", "container", "obstacle"])
def test_a_move_that_was_planned_ahead_is_only_used_if_nothing_has_changed(
    bench, cup, change, used
):
    Blackboard.set("o", {"goal": THERE, "cup": cup, "post": "none"})
    first = bt.MoveTo("first", HERE)
    changes = bt.SetContainer("take", Ref("o.cup")), bt.SetObstacle("set", "post", Ref("o.post"))
    run = bench(steps(first, *changes, bt.MoveTo("second", Ref("o.goal"))))
    run.tick(0.5)
    first._looked_at = float("inf")  # so that it does not notice the change and plan ahead again
    other = {
        "goal": {"goal": (0.5, -0.301, 0.3)},
        "container": {"cup": replace(cup, fill_height=0.099)},
        "obstacle": {"post": bt.Obstacle.box((0.8, 0, 0), (0.9, 0.1, 0.1))},
    }
    Blackboard.get("o").update(other.get(change, {}))
    assert run.tick().name == "SUCCESS"
    assert used == [False, change is None]
    assert run.robot.position == pytest.approx(Blackboard.get("o")["goal"], abs=1e-6)
    run.robot.close()
    assert Recording.read(run._path).faults("panda") == []
    assert run.robot.summary().stops == 0


def test_a_move_ends_on_the_tick_on_which_its_reference_does(bench):
    run = bench(move := bt.MoveTo("move", THERE))
    committed = None
    while run.tick(0.01).name == "RUNNING":
        committed = getattr(move._owner.motion.activity, "committed", committed)
    spare = (committed.horizon - committed.origin) / 1000 - committed.reference.duration
    assert 0.0019 < spare < 0.0031


def test_a_hiccup_as_a_move_sets_off_is_no_fault(bench, monkeypatch):
    """The first slices are gated too late for their tick, so the arm takes none of them."""
    run = bench(steps(bt.MoveTo("first", HERE), bt.MoveTo("second", THERE)))
    run.tick(0.5)
    hand_over, hiccups = departing.hand_over, [60]

    def slow(*question):
        answer = hand_over(*question)
        run.robot._rig.executor._virtual_now += hiccups.pop() if hiccups else 0
        return answer

    monkeypatch.setattr(departing, "hand_over", slow)
    assert run.tick().name == "SUCCESS"
    summary = run.robot.summary()
    assert (hiccups, summary.causes, summary.faults) == ([], (), ())
    run.trace().assert_safe()


@real_time
def test_on_the_wall_clock_the_next_move_is_planned_meanwhile(cup, used):
    with bt.Robot(cup) as robot:
        task = steps(bt.MoveTo("a", THERE), bt.MoveTo("b", (0.5, -0.2, 0.3)))
        with mock.patch("bt_estop.behaviours.rehearsal.rehearse", return_value=[]):
            status = bt.run(task, robot)
    assert (status.name, used[0], used[-1]) == ("SUCCESS", False, True)


REGION = bt.Region((0.45, -0.2, 0.3), (0.45, 0.1, 0.3))


def test_a_goal_outside_its_region_fails_before_it_moves(bench):
    Blackboard.set("goal", (0.45, 0.11, 0.3))
    run = bench(move := bt.MoveTo("go", Ref("goal"), region=REGION))
    assert run.tick().name == "FAILURE"
    assert "outside its `region`" in move.feedback_message


def test_a_regions_envelope_covers_its_farthest_goal_and_prefers_a_limit(cup):
    Blackboard.set("goal", REGION.max_corner)  # a first value settles nothing
    free = bt.envelope(bt.MoveTo("go", Ref("goal"), region=REGION), cup)
    farthest = bt.envelope(bt.MoveTo("go", REGION.min_corner), cup)
    assert (free.faults, free.transports[0]["cases"]) == ([], 2)
    assert farthest.stop_distance <= free.stop_distance < 1.3 * farthest.stop_distance
    assert (free.basis["stop_time"], free.basis["peak_slosh_deg"]) == ("estimated", "enforced")
    Blackboard.clear()
    limited = bt.RobotSettings(max_stop_time=0.9)
    for region, distance in ((REGION, "estimated"), (None, "unknown")):
        bounds = bt.envelope(bt.MoveTo("go", Ref("goal"), region=region), cup, limited)
        assert (bounds.stop_time, bounds.basis["stop_time"]) == (0.9, "enforced")
        assert (bounds.basis["stop_distance"], bool(bounds.faults)) == (distance, not region)
