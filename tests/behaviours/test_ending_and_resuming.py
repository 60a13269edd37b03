"""Every way to end a node, and what is left of a transport or an alarm afterwards."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from py_trees import behaviours, composites
from py_trees.blackboard import Blackboard
from py_trees.common import Status

import bt_estop as bt
from bt_estop.execution.deciding import carrying, tasks, transitions

FAR = (0.5, -0.4, 0.3)


class Forgetful(bt.MoveTo):
    """Overrides both hooks without `super`, as py_trees' own examples do."""

    def terminate(self, new_status):
        self.heard = new_status

    def shutdown(self):
        self.heard = "shutdown"


ENDINGS = {
    "move.terminate": lambda nodes: nodes.move.terminate(Status.INVALID),
    "guard.terminate": lambda nodes: nodes.guard.terminate(Status.INVALID),
    "timeout.terminate": lambda nodes: nodes.timeout.terminate(Status.INVALID),
    "prune_subtree": lambda nodes: nodes.tree.prune_subtree(nodes.guard.id),
    "move.shutdown": lambda nodes: nodes.move.shutdown(),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_way_to_end_a_node_stops_the_arm_for_good(bench, ending):
    move = Forgetful("Go", FAR, speed=0.4)
    guard = bt.EmergencyStop("Guard", bt.Timeout("Timeout", move, 60), [bt.Manual()])
    run = bench(composites.Sequence("Task", True, [guard]))
    run.tick(0.6)
    ENDINGS[ending](SimpleNamespace(move=move, guard=guard, timeout=guard.decorated, tree=run.tree))
    if "terminate" in ending:
        assert run.tick(1) is Status.FAILURE
    trace = run.trace()
    trace.assert_safe()
    assert trace.hazard == 600
    assert trace.stopping[600:].all()
    assert run.robot.summary().reaction_ms <= 21
    assert run.robot.summary().faults == ()
    assert move.heard in (Status.INVALID, Status.FAILURE, "shutdown")


def test_a_streams_clock_stands_still_while_the_arm_is_stopped(bench):
    times = []

    class Line(bt.StreamingTransport):
        def set_point(self, time):
            times.append(time)
            return (0.6, 0.2 - 0.1 * time, 0.3) if time <= 1 else None

    hazard = bt.Elapsed(0.5, lasting=3)
    run = bench(bt.EmergencyStop("Guard", Line("Line"), [hazard], resume_after=0))
    assert run.tick() is Status.SUCCESS
    assert times[0] == 0
    assert np.diff(times).max() == pytest.approx(0.01)
    assert run.robot.position == pytest.approx([0.6, 0.1, 0.3], abs=1e-3)


def test_a_resumed_transport_does_not_crawl(bench):
    move = bt.MoveTo("Go", (0.177, -0.617, 0.306))
    run = bench(bt.EmergencyStop("Guard", move, [bt.Elapsed(0.42, lasting=0.6)], resume_after=0.1))
    assert run.tick(7) is Status.SUCCESS  # 2.4 s with no hazard; the goal is nearly out of reach
    run.trace().assert_safe()


def test_a_blocked_transport_says_that_it_slows_and_gets_its_speed_back(
    bench, monkeypatch, tmp_path
):
    move, said = bt.MoveTo("Go", (0.5, -0.45, 0.3), speed=0.2), set()
    run, hand_over = bench(move), carrying.hand_over
    monkeypatch.setattr(carrying, "hand_over", lambda *question: (
        tasks.Objection("no room") if 0.6 < run.robot.time < 0.9 else hand_over(*question)
    ))  # fmt: skip
    run.tree.add_post_tick_handler(lambda tree: said.add(move.feedback_message))
    assert run.tick() is Status.SUCCESS
    trace = run.trace()
    after = trace.speed[np.flatnonzero(trace.stopping)[-1] :]
    assert np.isclose(after, 0.6 * 0.2, atol=0.01).sum() > 300
    assert after.max() == pytest.approx(0.2, abs=0.015)
    assert {"moving at 60% of its speed, as the path ahead was not safe", "moving"} <= said
    events = map(json.loads, (tmp_path / "trace0.csv.events.jsonl").read_text().splitlines())
    warnings = [(each["reason"], each["slow_to"]) for each in events if "slow_to" in each]
    assert warnings == [("Go: no room", 0.6)]


def test_a_solver_that_an_objection_has_set_back_is_not_blamed(bench, monkeypatch):
    run, hand_over, calls = bench(bt.MoveTo("Go", FAR, speed=0.2)), carrying.hand_over, []

    def laboured(*question):
        calls.append(question)
        if len(calls) == 3:
            return tasks.Objection("no room")
        return hand_over(*question)

    def wait(due, charge):  # on its next try it finds a way, and has used its time up
        return punctual(due + 500 * (len(calls) == 4), charge)

    clock = run.robot._rig.solver.clock
    punctual, clock.wait = clock.wait, wait
    monkeypatch.setattr(carrying, "hand_over", laboured)
    assert run.tick(0.7) is Status.RUNNING
    assert (run.robot.fault, run.robot.summary().causes) == (None, ("Go: no room",))


def test_a_refused_transport_is_in_the_summary(bench):
    run = bench(bt.MoveTo("Go", bt.Ref("goal")))
    Blackboard.set("goal", (0.95, 0, 0.3))
    assert run.tick() is Status.FAILURE
    (failure,) = run.robot.summary().failed_transports
    assert failure.startswith("Go: the path is unreachable")


def busy(*hazards, **options):
    return bt.EmergencyStop("Guard", behaviours.Running("Busy"), list(hazards), **options)


def test_an_alarm_is_known_by_its_hazard_and_not_by_its_text(bench):
    def door(number, since):
        return lambda now: bt.Alarm(f"door {number}") if since < now.time < since + 0.1 else None

    def chatty(now):
        return bt.Alarm("near" + "!" * round(100 * now.time)) if now.time > 0.15 else None

    run = bench(busy(door(1, 0), door(2, 0.05), chatty, resume_after=1))
    run.tick(0.3)
    assert run.robot.summary().causes == ("door 1", "door 2", "near" + "!" * 16)


def test_setting_a_running_tree_up_again_repeats_no_old_alarm(bench):
    button = bt.Manual()
    guard = busy(button, resume_after=0)
    run = bench(guard)
    run.tick(0.02)
    button.trigger()
    button.clear()
    run.tick(0.05)
    run.tree.setup(robot=run.robot)
    run.tick(0.01)
    assert (guard.state, guard.alarm) == ("watching", None)


def test_a_latch_outlasts_a_setup_with_the_same_robot_only(bench):
    guard = busy(lambda now: now.time == 0.01)
    run = bench(guard)
    assert run.tick() is Status.FAILURE
    run.tree.shutdown()
    run.tree.setup(robot=run.robot)
    assert (run.tick(0.01), guard.state) == (Status.FAILURE, "latched")
    assert (bench(guard).tick(0.01), guard.state) == (Status.RUNNING, "watching")


def test_the_change_that_shows_a_resume_has_fresh_feedback(cup):
    guard, shown = busy(bt.Elapsed(0.02, lasting=0.02), resume_after=0), []
    guard.decorated.stop = lambda status: None  # stays RUNNING, as a transport does
    with bt.Robot(cup, clock="virtual") as robot:
        bt.run(
            guard, robot, time_limit=0.2, on_change=lambda _: shown.append(guard.feedback_message)
        )
    assert shown == ["", "waiting to resume: 0.02 s elapsed", ""]


def test_the_tip_is_a_node_that_was_ticked(bench):
    guard = busy(bt.Elapsed(0.02, lasting=0.02), resume_after=0.02)
    guard.decorated.stop = lambda status: None  # as a composite keeps its place, and its status
    run, tips = bench(guard), set()
    for _ in range(10):
        ticked = list(guard.tick())
        assert guard.tip() in ticked
        tips.add(guard.tip().name)
        run.robot.sleep(0.01)
    assert tips == {"Busy", "Guard"}


def test_a_reset_does_not_answer_a_fault_that_comes_after_it(bench):
    guard = busy(bt.Elapsed(0, lasting=0.01))
    run = bench(guard)
    run.tick()
    guard.reset()
    run.robot._rig.owner.fail("a later fault")
    assert run.tick(0.05, to_the_end=False) is Status.FAILURE
    assert run.robot.fault == "a later fault"


def test_a_reset_key_is_read_through_its_message_and_must_have_the_field(bench):
    message = bt.Reading(SimpleNamespace(data=False))
    Blackboard.set("ok", message)
    guard = busy(lambda now: now.time == 0.01, reset_key="ok.data")
    run = bench(guard)
    assert run.tick() is Status.FAILURE
    Blackboard.set("ok", replace(message, value=SimpleNamespace(data=True)))
    assert run.tick(0.02) is Status.RUNNING
    Blackboard.set("ok", replace(message, value=SimpleNamespace(other=True)))
    assert run.tick() is Status.FAILURE
    assert "has no field 'data'" in guard.alarm.reason


def test_a_hazard_that_comes_and_goes_behind_another_is_reported(bench):
    def during(name, begin, end):
        return lambda now: bt.Alarm(name) if begin < now.time < end else None

    run = bench(busy(during("a person", 0, 0.2), during("the door", 0.05, 0.1), resume_after=1))
    run.tick(0.3)
    assert run.robot.summary().causes == ("a person", "the door")


def test_a_touch_that_ends_between_two_ticks_of_the_tree_stops_the_arm(bench):
    guard = busy(bt.Contact())
    run = bench(guard)
    run.tick(0.05)
    observer = run.robot._rig.observer
    feed, push = observer.feed, np.array([0.0, 15.0, 0.0])
    observer.feed = lambda it: feed(replace(it, contact=True, force=push) if it.start < 60 else it)
    run.robot.sleep(0.1)
    assert not observer.estimate.contact
    assert run.tick(0.02) is Status.FAILURE
    assert (guard.alarm.reason, guard.alarm.direction) == ("the robot reports contact", (0, -1, 0))


def test_an_objection_that_comes_after_the_stop_has_begun_does_not_hide_a_starved_solver(bench):
    run = bench(bt.MoveTo("Go", FAR, speed=0.2))
    assert run.tick(0.5) is Status.RUNNING
    motion = run.robot._rig.owner.motion
    late = transitions.Moment(motion.activity.committed.horizon, False, None)
    motion, _ = transitions.answered(motion, late, motion.epoch, tasks.Objection("too late"))
    motion, _ = transitions.passed(motion, late, 0, 100, 0.0)
    assert "starved" in motion.fault
