"""Nodes that a stop pauses, where it restarts the others."""

import pytest
from py_trees import composites
from py_trees.common import ParallelPolicy, Status

import bt_estop as bt


class Dispenser(bt.Pausable):
    """Takes 30 ticks to dose, and keeps a list of the calls that it gets."""

    def __init__(self):
        super().__init__("Dose")
        self.calls, self.ticks = [], 0

    def initialise(self):
        self.calls.append("initialise")

    def update(self):
        self.ticks += 1
        return Status.SUCCESS if self.ticks == 30 else Status.RUNNING

    def pause(self):
        self.calls.append("pause")

    def resume(self):
        self.calls.append("resume")

    def terminate(self, new_status):
        self.calls.append(new_status.name)


def resuming(child, *hazards):
    return bt.EmergencyStop("Guard", child, hazards, resume_after=0.1)


def test_a_wait_carries_on_with_the_time_that_it_had_left(bench):
    hazards = bt.Elapsed(0.5, lasting=0.2), bt.Elapsed(1.2, lasting=1)
    run = bench(resuming(bt.Wait("Brew", 1), *hazards))
    assert run.tick() is Status.SUCCESS
    assert run.robot.time == pytest.approx(1 + 0.3 + 1.1, abs=0.05)


def test_a_wait_that_was_paused_and_then_ended_starts_afresh(bench):
    guard = resuming(bt.Wait("Brew", 1), lambda now: 0.5 < now.time < 0.6)
    run = bench(guard)
    run.tick(0.55)
    guard.stop(Status.INVALID)
    assert run.tick() is Status.SUCCESS
    assert run.robot.time == pytest.approx(0.7 + 1, abs=0.05)


def test_a_dispenser_is_paused_once_while_the_arm_brakes_and_doses_once(bench):
    dispenser = Dispenser()
    both = composites.Parallel(
        "Both", ParallelPolicy.SuccessOnAll(), [dispenser, bt.MoveTo("Go", (0.6, 0.1, 0.3))]
    )
    run = bench(resuming(both, lambda now: 0.25 < now.time < 0.35))
    assert run.tick() is Status.SUCCESS
    assert run.robot.summary().stop_time > 0.05
    assert dispenser.calls[:4] == ["initialise", "pause", "resume", "SUCCESS"]


def test_a_node_below_two_decorators_resumes_only_when_both_do(bench):
    dispenser = Dispenser()
    inner = resuming(dispenser, lambda now: 0.1 < now.time < 0.8)
    run = bench(resuming(inner, lambda now: 0.2 < now.time < 0.3))
    run.tick(0.8)
    assert dispenser.calls == ["initialise", "pause"]
    assert run.tick() is Status.SUCCESS
    assert dispenser.calls == ["initialise", "pause", "resume", "SUCCESS"]


def test_a_decorator_that_latches_terminates_the_node(bench):
    dispenser = Dispenser()
    assert bench(bt.EmergencyStop("Guard", dispenser, [bt.Elapsed(0.1)])).tick() is Status.FAILURE
    assert dispenser.calls == ["initialise", "INVALID"]


def test_a_fault_during_a_pause_terminates_the_node(bench):
    dispenser = Dispenser()
    run = bench(resuming(dispenser, bt.Elapsed(0.1)))
    run.tick(0.2)
    run.robot._rig.owner.fail("a fault")
    assert run.tick() is Status.FAILURE
    assert dispenser.calls == ["initialise", "pause", "INVALID"]


def test_a_node_that_cannot_pause_latches_the_decorator(bench):
    dispenser = Dispenser()
    dispenser.pause = lambda: 1 / 0
    guard = resuming(dispenser, bt.Elapsed(0.1, lasting=0.1))
    assert bench(guard).tick() is Status.FAILURE
    assert "ZeroDivisionError" in guard.alarm.reason
    assert dispenser.calls == ["initialise", "INVALID"]


def test_a_grasp_is_not_sent_again_after_a_stop(bench):
    run = bench(resuming(bt.Grasp("Grasp", 0.02), bt.Elapsed(0.05, lasting=0.05)), None)
    executor, sent = run.robot._rig.executor, []
    grip = executor.grip
    executor.grip = lambda command: sent.append(command) or grip(command)
    assert run.tick() is Status.SUCCESS
    assert (len(sent), run.robot.summary().stops) == (1, 1)
