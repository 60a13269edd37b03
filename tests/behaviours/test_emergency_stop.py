import signal
from types import SimpleNamespace

import numpy as np
import pytest
from oracle import real_time
from py_trees import behaviours, composites, decorators, display, visitors
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import ParallelPolicy, Status

import bt_estop as bt

ACROSS = (0.55, -0.3, 0.3)


def guarded(*hazards, child=None, **options):
    child = child or bt.Lissajous("Carry", 4)
    return bt.EmergencyStop("Guard", child, list(hazards) or [bt.Manual()], **options)


def sequence(*children):
    return composites.Sequence("Task", memory=True, children=children)


def parallel(*children):
    return composites.Parallel("Both", ParallelPolicy.SuccessOnOne(), children)


def assert_stopped_from_speed(trace):
    trace.assert_safe()
    assert trace.speed[trace.hazard] > 0.3
    assert trace.stop_time < 0.55


class Step(Behaviour):
    """Runs for `ticks` ticks and succeeds, or raises. Remembers what was done to it."""

    def __init__(self, ticks=1, error=None):
        super().__init__("Step")
        self.ticks, self.error, self.history = ticks, error, []

    def initialise(self):
        self.left = self.ticks
        self.history.append("initialise")

    def update(self):
        self.left -= 1
        if self.left == 0 and self.error:
            raise self.error
        return Status.RUNNING if self.left > 0 else Status.SUCCESS

    def terminate(self, new_status):
        self.history.append(new_status.name)


def test_the_path_alone_hardly_sloshes_and_ends_where_it_began(bench):
    run = bench(guarded())
    assert run.tick() is Status.SUCCESS
    trace = run.trace()
    trace.assert_safe(limit=1.5)
    assert trace.position[-1] == pytest.approx(trace.position[0], abs=1e-5)
    assert np.ptp(trace.position[:, :2], axis=0) == pytest.approx([0.4, 0.4], abs=0.02)
    assert not trace.stopping.any()


def test_the_stop_shows_in_the_tree_and_runs_until_rest(bench):
    guard, seen = guarded(bt.Elapsed(0.6)), visitors.SnapshotVisitor()
    run = bench(guard)
    run.tree.add_visitor(seen)
    assert run.tick(0.8) is Status.RUNNING
    assert guard.decorated.status is Status.INVALID
    assert guard.tip().name == "MPC stop"
    assert seen.visited[guard.tip().id] is Status.RUNNING
    assert "braking: 0.6 s elapsed" in display.unicode_tree(guard, show_status=True)
    assert run.tick() is Status.FAILURE
    assert run.robot.at_rest
    assert guard.alarm.reason == "0.6 s elapsed"
    assert_stopped_from_speed(run.trace())


def _selector(guard):
    first = behaviours.StatusQueue("Urgent", [Status.FAILURE] * 65, Status.SUCCESS)
    return composites.Selector("Choice", memory=False, children=[first, guard])


@pytest.mark.parametrize("parent", [
    _selector,
    lambda guard: parallel(guard, Step(65)),
    lambda guard: bt.Timeout("Timeout", guard, 0.65),
], ids=["Selector", "Parallel", "Timeout"])  # fmt: skip
def test_the_stop_completes_when_a_parent_invalidates_the_decorator(bench, parent):
    guard = guarded()
    run = bench(parent(guard))
    run.tick()
    assert {node.status for node in guard.iterate()} == {Status.INVALID}
    run.robot.sleep(0.6)
    assert run.robot.at_rest
    assert run.robot.summary().causes == ("'Carry' was interrupted by the tree",)
    assert_stopped_from_speed(run.trace())


def test_py_trees_own_timeout(bench, monkeypatch):
    run = bench(decorators.Timeout("Timeout", guarded(), 0.65))
    monkeypatch.setattr(decorators, "time", SimpleNamespace(monotonic=lambda: run.robot.time))
    assert run.tick() is Status.FAILURE
    assert_stopped_from_speed(run.trace())


def test_invalidating_it_in_mid_stop_leaves_no_node_running(bench):
    guard = guarded(bt.Elapsed(0.6))
    run = bench(bt.Timeout("Timeout", guard, 0.7))
    run.tick()
    assert not run.robot.at_rest
    assert {node.status for node in guard.iterate()} == {Status.INVALID}
    assert_stopped_from_speed(run.trace())


def test_a_successor_waits_for_the_stop_and_is_not_cancelled_by_the_late_terminate(bench):
    urgent = sequence(
        behaviours.StatusQueue("Now", [Status.FAILURE] * 65, Status.SUCCESS),
        bt.MoveTo("Go", ACROSS),
    )
    run = bench(composites.Selector("Choice", memory=False, children=[urgent, guarded()]))
    assert run.tick() is Status.SUCCESS
    trace = run.trace()
    trace.assert_safe()
    assert not trace.moving[np.flatnonzero(trace.stopping)[-1] - 3]
    assert trace.position[-1] == pytest.approx(ACROSS, abs=1e-6)


def test_a_child_that_raises_ends_in_a_latched_stop_even_with_resume(bench):
    guard = guarded(
        child=parallel(bt.Lissajous("Carry", 4), Step(65, KeyError("cup"))), resume_after=0
    )
    run = bench(guard)
    assert run.tick() is Status.FAILURE
    assert "the child raised KeyError: 'cup'" in guard.feedback_message
    assert_stopped_from_speed(run.trace())


def test_a_hazard_that_raises_has_fired(bench):
    guard = guarded(lambda situation: situation.time > 0.65 and 1 / 0)
    run = bench(guard)
    assert run.tick() is Status.FAILURE
    assert "ZeroDivisionError" in guard.alarm.reason
    assert_stopped_from_speed(run.trace())


def test_when_ticks_cease_it_stops_says_why_and_does_not_restart(bench):
    guard = guarded(resume_after=0)
    run = bench(guard)
    run.tick(0.45)
    run.robot.sleep(1.0)
    assert run.robot.at_rest
    assert run.tick(1.0, to_the_end=False) is Status.FAILURE
    assert "the tree stalled" in guard.feedback_message
    assert_stopped_from_speed(run.trace())


def test_shutdown_returns_with_the_arm_at_rest(bench):
    run = bench(guarded())
    run.tick(0.65)
    run.tree.shutdown()
    assert run.robot.at_rest
    assert_stopped_from_speed(run.trace())


@real_time
def test_ctrl_c_in_tick_tock(bench):
    run = bench(guarded(), clock="wall")

    def interrupt_at_speed(tree):
        if run.robot.fault or np.linalg.norm(run.robot._rig.estimate.velocity) > 0.3:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run.tree.tick_tock(period_ms=10, post_tick_handler=interrupt_at_speed)
    finally:
        signal.signal(signal.SIGINT, previous)
    while not run.robot.at_rest:
        run.robot.sleep(0.01)
    assert run.robot.fault.startswith("the tree stalled")
    assert_stopped_from_speed(run.trace())


def test_a_hazard_that_is_active_at_the_start_lets_nothing_move(bench):
    step = Step()
    run = bench(guarded(bt.Elapsed(0), child=sequence(step, bt.Lissajous("Carry"))))
    assert run.tick() is Status.FAILURE
    assert step.history == []
    assert not np.ptp(run.trace().joints, axis=0).any()


def test_the_latch_survives_retry_and_reentry_until_a_reset_that_moves_nothing(bench):
    guard = guarded(bt.Elapsed(0.6, lasting=0.02), child=bt.MoveTo("Go", ACROSS))
    run = bench(decorators.Retry("Retry", guard, 20))
    assert run.tick() is Status.FAILURE
    stopped_at = run.robot.position
    run.tick(0.5, to_the_end=False)
    guard.reset()
    run.robot.sleep(0.5)
    assert (run.robot.position == stopped_at).all()
    assert run.tick(0.5) is Status.RUNNING
    assert (run.robot.position != stopped_at).any()


def test_only_a_rising_edge_of_the_reset_key_resets(bench):
    Blackboard.set("ok", True)
    button = bt.Manual()
    run = bench(guarded(button, child=behaviours.Running("Busy"), reset_key="ok"))
    run.tick(0.05)
    button.trigger()
    assert run.tick(0.1, to_the_end=False) is Status.FAILURE
    Blackboard.set("ok", False)
    assert run.tick(0.1, to_the_end=False) is Status.FAILURE
    Blackboard.set("ok", True)
    assert run.tick(0.1, to_the_end=False) is Status.RUNNING


def test_a_manual_trigger_brakes_without_waiting_for_a_tick(bench):
    button = bt.Manual()
    run = bench(guarded(button))
    run.tick(0.65)
    button.trigger()
    run.robot.sleep(0.2)
    assert run.robot.summary().reaction_ms <= 11
    assert_stopped_from_speed(run.trace())


def test_resume_carries_on_in_mid_sequence_and_along_the_path(bench):
    before, beside, after = Step(), Step(10**6), Step()
    task = sequence(before, parallel(bt.Lissajous("Carry", 4), beside), after)
    run = bench(guarded(bt.Elapsed(1.2, lasting=0.3), child=task, resume_after=0.4))
    assert run.tick() is Status.SUCCESS
    assert before.history.count("initialise") == after.history.count("initialise") == 1
    assert beside.history[:3] == ["initialise", "INVALID", "initialise"]
    trace = run.trace()
    trace.assert_safe()
    assert trace.stopping.sum() >= 700
    angle = np.unwrap(np.arctan2(trace.position[:, 1] - 0.2, trace.position[:, 0] - 0.4))
    assert angle[-1] == pytest.approx(2 * np.pi, abs=1e-3)
    assert np.abs(np.diff(angle)).sum() < 2 * np.pi + 0.5


def test_resume_on_reset_waits_for_one_given_while_the_hazard_is_clear(bench):
    guard = guarded(bt.Elapsed(0.6, lasting=1), child=bt.MoveTo("Go", ACROSS), resume_on_reset=True)
    run = bench(guard)
    run.tick(1.2)
    guard.reset()
    assert run.tick(1.5) is Status.RUNNING
    assert run.robot.at_rest
    guard.reset()
    assert run.tick() is Status.SUCCESS
    assert run.robot.position == pytest.approx(ACROSS, abs=1e-6)


def test_a_warning_slows_the_transport_without_a_stop(bench):
    def warning(situation):
        return bt.Alarm("near", slow_to=0.3) if 0.8 < situation.time < 2.6 else None

    run = bench(guarded(warning, child=bt.MoveTo("Go", (0.5, -0.5, 0.3), speed=0.25)))
    assert run.tick() is Status.SUCCESS
    trace = run.trace()
    trace.assert_safe(limit=1.5)
    assert trace.speed[[2500, 4000]] == pytest.approx([0.3 * 0.25, 0.25], rel=0.03)
    assert not trace.stopping.any()


def test_a_hazards_direction_shortens_the_travel_toward_it(bench):
    travels = []
    for direction in (None, (0, 1, 0)):

        def hazard(situation, direction=direction):
            return bt.Alarm("there", direction) if situation.time > 0.67 else None

        run = bench(guarded(hazard))
        run.tick()
        trace = run.trace()
        trace.assert_safe()
        travels.append(trace.position[:, 1].max() - trace.position[trace.hazard, 1])
    assert travels[1] < 0.9 * travels[0]


def test_the_predicted_stop_bounds_the_real_one(bench):
    seen = []
    run = bench(guarded(lambda situation: seen.append(situation) or situation.time > 1.2))
    run.tick()
    predicted, summary = next(each for each in seen if each.time > 1.2), run.robot.summary()
    assert summary.stop_time <= predicted.stop_time <= summary.stop_time + 0.16
    assert summary.stop_distance <= predicted.stop_distance <= summary.stop_distance + 0.05


def test_ticking_without_a_robot_says_what_to_do():
    with pytest.raises(bt.InputError, match=r"call tree.setup\(robot=robot\)"):
        guarded().tick_once()


@pytest.mark.parametrize("by_key", [False, True])
def test_a_reset_does_not_answer_a_trigger_that_comes_after_it(bench, by_key):
    button = bt.Manual()
    guard = guarded(button, child=bt.MoveTo("Go", ACROSS), resume_on_reset=True, reset_key="ok")
    run = bench(guard)
    run.tick(0.3)
    button.trigger("first")
    run.tick(0.6)
    button.clear()
    run.tick(0.02)
    Blackboard.set("ok", True) if by_key else guard.reset()
    button.trigger("second")
    assert run.tick(1) is Status.RUNNING
    assert run.robot.at_rest


def test_a_guard_that_is_entered_again_brakes_a_parallel_transport(bench):
    button = bt.Manual()
    guard = guarded(button, child=behaviours.Running("Busy"), resume_after=1)
    glance = decorators.FailureIsSuccess("Glance", bt.Timeout("Timeout", guard, 0.1))
    watch = decorators.Repeat("Repeat", sequence(glance, bt.Wait("Wait", 0.2)), 99)
    run = bench(parallel(watch, bt.MoveTo("Go", ACROSS)))
    button.trigger()
    assert run.tick(2) is Status.FAILURE
    assert run.robot.position == pytest.approx([0.6, 0.2, 0.3], abs=0.08)  # 0.2 s, and a stop


def test_a_latched_guard_lets_the_fallback_of_a_reactive_selector_finish(bench):
    choices = [guarded(bt.Elapsed(0)), bt.MoveTo("Retreat", ACROSS)]
    assert bench(composites.Selector("Choice", False, choices)).tick(4) is Status.SUCCESS


def test_the_gripper_waits_while_a_parallel_guard_does(bench):
    guard = guarded(bt.Elapsed(0, lasting=0.6), child=behaviours.Running("Busy"), resume_after=0)
    run = bench(parallel(guard, bt.OpenGripper("Open", 0.07)))
    assert run.tick(0.5) is Status.RUNNING
    assert run.tick(0.5) is Status.SUCCESS


def test_a_stop_request_also_fails_a_transport_that_is_still_waiting(bench):
    first, second = bt.MoveTo("First", (0.6, 0.19, 0.3)), bt.MoveTo("Second", ACROSS)
    run = bench(sequence(first, second))
    while first.status is not Status.SUCCESS:
        run.tick(0.01)
    run.robot.stop()
    assert run.tick() is Status.FAILURE
    assert run.robot.position == pytest.approx([0.6, 0.19, 0.3], abs=1e-3)


def external(take_over, overridden=False):
    return SimpleNamespace(
        cartesian=False, commands="velocities", overridden=overridden, take_over=take_over
    )


def test_an_external_motion_that_shows_up_after_the_hazard_is_taken_over(bench):
    run = bench(guarded(bt.Elapsed(0), child=behaviours.Running("Busy"), resume_after=1))
    executor, taken = run.robot._rig.executor, []
    run.tick(0.05)
    executor.external = external(lambda plan, *_: taken.append(plan))
    run.tick(0.1)
    executor.external = None
    assert len(taken) == 1


def test_a_stop_that_is_overridden_is_sent_again_and_again_and_then_is_a_fault(bench):
    run = bench(guarded(bt.Elapsed(0), child=behaviours.Running("Busy"), resume_after=1))
    executor, taken = run.robot._rig.executor, []
    executor.external = external(lambda *_: taken.append(run.robot.time), overridden=True)
    run.tick(3.9)
    assert run.robot.fault is None
    run.tick(0.3)
    executor.external = None
    assert "has not come to rest 4 s after" in run.robot.fault
    assert np.diff([*taken, run.robot.time]).max() < 0.03


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
@pytest.mark.parametrize("after", [0.5, 0.52, 0.54, 0.89])
def test_the_stop_that_hazards_are_told_of_bounds_the_real_one_however_slow_solves_are(
    bench, solver, after
):
    seen = []

    def hazard(now):
        seen.append(now)
        return len(seen) > 1 and seen[-2].elapsed > after  # so it goes unseen for a tick

    move = bt.MoveTo("Go", (0.5, -0.4, 0.3), speed=0.5)
    run = bench(guarded(hazard, child=move), settings=bt.RobotSettings(solver=solver))
    run.tick()
    said, summary = next(now for now in seen if now.elapsed > after), run.robot.summary()
    assert summary.stop_time + 0.01 <= said.stop_time < summary.stop_time + 0.15
    assert summary.stop_distance + 0.01 * np.linalg.norm(said.velocity) <= said.stop_distance


def test_run_invalidates_a_tree_that_it_cuts_short(cup):
    step = Step(10**6)
    with bt.Robot(cup, clock="virtual") as robot:
        bt.run(guarded(child=parallel(step, bt.MoveTo("Go", ACROSS))), robot, time_limit=0.3)
        assert step.history == ["initialise", "INVALID"]
        assert bt.run(bt.MoveTo("Next", (0.6, 0.15, 0.3)), robot, time_limit=3) is Status.SUCCESS
