"""An exception in one of the robot's threads is a fault, and the thread goes on working."""

import time

import pytest
from py_trees.common import Status

import bt_estop as bt
from bt_estop.execution.deciding import departing
from bt_estop.execution.recording.judge import Judge

NEAR = (0.6, 0.1, 0.3)


def raising_once(function, error):
    errors = [error]

    def faulty(*arguments):
        if errors:
            raise errors.pop()
        return function(*arguments)

    return faulty


def test_a_move_after_the_recorder_has_failed_and_been_reset_is_judged(bench, monkeypatch):
    run = bench(bt.MoveTo("Go", (0.6, -0.2, 0.3)))
    run.tick(0.5)
    before = run.robot.summary().peak_slosh_deg
    monkeypatch.setattr(Judge, "see_motion", raising_once(Judge.see_motion, KeyError("once")))
    assert run.tick() is Status.FAILURE
    run.robot.reset()
    assert run.tick() is Status.SUCCESS
    summary = run.robot.summary()
    assert summary.faults == ("the recorder failed: KeyError('once')",)
    assert summary.peak_slosh_deg > before


def test_a_recorder_that_keeps_failing_lets_nothing_move_after_a_reset(bench, monkeypatch):
    run = bench(bt.MoveTo("Go", NEAR))
    monkeypatch.setattr(Judge, "see_motion", lambda *_: 1 / 0)
    assert run.tick() is Status.FAILURE  # it may set off before the recorder's first failure
    start = run.robot.position
    for _ in range(3):
        run.robot.reset()
        assert run.tick() is Status.FAILURE
        assert "the recorder failed" in run.robot.fault
    assert run.robot.position == pytest.approx(start, abs=1e-12)


def test_the_recorders_own_thread_outlives_an_exception(cup, monkeypatch):
    monkeypatch.setattr(Judge, "see_motion", lambda *_: 1 / 0)
    with bt.Robot(cup, clock="wall") as robot:
        robot._rig.recorder.begin()
        for _ in range(2):
            while not robot.fault:  # pytest's time-out ends the wait for a thread that has died
                time.sleep(0.01)
            robot.reset()
        assert robot._rig._flusher.is_alive()


def test_the_solver_outlives_a_call_of_sys_exit(bench, monkeypatch):
    monkeypatch.setattr(departing, "hand_over", raising_once(departing.hand_over, SystemExit(1)))
    run = bench(bt.MoveTo("Go", NEAR))
    assert (run.tick(), run.robot.fault) == (Status.FAILURE, "the solver failed: SystemExit: 1")
    run.robot.reset()
    assert run.tick() is Status.SUCCESS


def test_the_solver_outlives_a_failure_to_hand_over_the_stop_for_its_failure(bench):
    run = bench(bt.MoveTo("Go", (0.6, -0.2, 0.3)))
    run.tick(0.5)
    executor = run.robot._rig.executor
    executor.submit = raising_once(raising_once(executor.submit, OSError()), OSError())
    assert run.tick() is Status.FAILURE
    run.robot.reset()
    assert run.tick() is Status.SUCCESS
    run.trace().assert_safe()
