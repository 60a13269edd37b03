"""Stop limits hold from the hazard, however the tree is ticked, or else their breach is a fault."""

import itertools

import pytest
from py_trees.common import Status

import bt_estop as bt
from bt_estop.execution.deciding.tick_gaps import TickGaps

LINE, LIMITED = 0.05, bt.RobotSettings(max_stop_distance=0.07)


def toward_the_line(*hazards):
    hazards = hazards or [lambda now: now.position[1] < LINE]
    return bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.6, -0.1, 0.3)), hazards)


def tick_with(run, gaps):
    gaps = itertools.cycle(gaps)
    while True:
        run.tree.tick()
        if run.tree.root.status is not Status.RUNNING:
            return run.robot.summary()
        run.robot.sleep(gap() if callable(gap := next(gaps)) else gap)


def test_a_slow_loop_is_allowed_for_with_no_needless_stop(bench):
    run = bench(toward_the_line(), settings=LIMITED)
    summary = tick_with(run, [0.2])
    assert (summary.stops, summary.faults) == (1, ())
    trace = run.trace()
    assert trace.speed.max() * 0.2 + summary.stop_distance <= 0.07
    assert LINE - run.robot.position[1] <= 0.07


def test_a_loop_that_turns_uneven_in_a_move_is_allowed_for(bench):
    run = bench(toward_the_line(), settings=LIMITED)
    assert tick_with(run, [0.01, 0.01, 0.01, 0.12]).faults == ()
    assert LINE - run.robot.position[1] <= 0.07


def test_a_stop_that_a_single_late_tick_makes_too_long_is_a_fault(bench):
    run = bench(toward_the_line(), settings=LIMITED)
    summary = tick_with(run, [lambda: 0.24 if 0 < run.robot.position[1] - LINE < 0.005 else 0.01])
    assert LINE - run.robot.position[1] > 0.07
    assert summary.faults == (run.robot.fault,)
    assert "exceeded max_stop_distance of 0.07 m" in run.robot.fault
    assert "may have gone unseen for 0.24 s" in run.robot.fault


def test_a_late_tick_costs_nothing_if_the_hazard_does_not_wait_for_ticks(bench):
    button = bt.Manual()
    run = bench(toward_the_line(button), settings=LIMITED)
    run.tick(0.8)
    run.robot.sleep(0.2)
    button.trigger()
    assert (run.tick(), run.robot.summary().faults) == (Status.FAILURE, ())


def test_a_loop_too_slow_for_any_speed_is_named_before_the_arm_moves(bench):
    guard = toward_the_line()
    run = bench(guard, settings=bt.RobotSettings(max_stop_time=0.2))
    (failure,) = tick_with(run, [0.2]).failed_transports
    assert "max_stop_time of 0.2 s, with 0.2 s between the tree's ticks" in failure
    assert run.trace().speed.max() == 0


@pytest.mark.parametrize(("gaps", "expected"), [
    ([10] * 5, 0.01),
    ([200, 200], 0.2),
    ([10, 200, 10], 0.01),
    ([10, 200, 10, 150, 30], 0.15),
    ([200, 200] + [10] * 1000, 0.01),
])  # fmt: skip
def test_the_gap_to_expect_is_the_longest_that_has_come_twice_of_late(gaps, expected):
    seen = TickGaps(0.01)
    for gap in gaps:
        seen.add(gap)
    assert seen.expected == expected
