import math
from time import monotonic

import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.reading import Delivery, Reading
from bt_estop.hazards.simple import Elapsed, Flag, Heartbeat
from bt_estop.hazards.topics import Topic
from bt_estop.quantities import Ref


def test_elapsed_counts_from_the_entry(at):
    hazard = Elapsed(0.8, lasting=0.2)
    times = (0.79, 0.7 + 0.1, 0.99, 1.0)
    assert [bool(hazard.check(at(50, elapsed=t))) for t in times] == [False, True, True, False]


def test_a_window_shorter_than_a_tick_fires_once(at):
    hazard = Elapsed(0.15, lasting=0.01)
    assert [bool(hazard.check(at(t))) for t in (0.1, 0.2, 0.3)] == [False, True, False]


@pytest.mark.parametrize("value", [True, np.True_, 1, 0.5, Reading(True)])
def test_a_set_flag_fires(at, board, value):
    board["door"] = value
    assert Flag(Ref("door")).check(at()) == Alarm("'door' is set")


@pytest.mark.parametrize("value", [False, np.False_, 0])
def test_a_plain_flag_without_a_time_out_stays_clear(at, board, value):
    board["door"] = value
    hazard = Flag("door")
    assert [hazard.check(at(t)) for t in (0, 999)] == [None, None]


@pytest.mark.parametrize(
    ("key", "value"),
    [("door", Reading(False)), ("door", Reading(None, 0)), ("door.open", Reading({"open": 0}, 0))],
)
def test_a_flag_that_is_fed_a_reading_goes_stale(at, board, key, value):
    board["door"] = value
    usual, patient = Flag(key, "clear"), Flag(key, "clear", timeout=1)
    assert [usual.check(at(0)), usual.check(at(0.5)), patient.check(at(0.6))] == [None] * 3
    stale = Alarm(f"'{key}' is stale: 0.6 s old, time-out 0.5 s", fault=True)
    assert usual.check(at(0.6)) == stale


@pytest.mark.parametrize(("timeout", "stale"), [(None, False), (100, False), (30, True)])
def test_a_flag_on_a_topic_has_its_time_out_or_none(at, board, timeout, stale):
    board["door"] = Delivery(False, _made=monotonic() - 60, _topic=Topic("/door", timeout))
    assert bool(Flag("door").check(at())) == stale


@pytest.mark.parametrize("value", [math.nan, "false", "", []])
def test_a_flag_that_is_no_truth_value_is_a_fault(at, board, value):
    board["door"] = value
    reason = f"'door' must be true, false or a finite number, not {value!r}"
    assert Flag("door", missing="clear").check(at()) == Alarm(reason, fault=True)


@pytest.mark.parametrize("contents", [{}, {"door": None}, {"door": Reading(None)}])
def test_a_missing_flag_fires_unless_told_otherwise(at, board, contents):
    board.update(contents)
    assert Flag("door").check(at()) == Alarm("'door' is missing from the blackboard", fault=True)
    assert Flag("door", missing="clear").check(at()) is None


def test_a_heartbeat_of_nan_is_a_fault(at, board):
    board["beat"] = math.nan
    assert Heartbeat("beat").check(at()) == Alarm("'beat' must be finite, not nan", fault=True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Elapsed(-1), "after must be non-negative"),
        (lambda: Elapsed(1, lasting=0), "lasting must be positive"),
        (lambda: Flag(" "), "key must be text"),
        (lambda: Flag("a", missing="ignore"), "missing must be one of fire, clear"),
        (lambda: Heartbeat("a", timeout=math.inf), "timeout must be a finite number"),
        (lambda: Reading(1, time=math.nan), "a reading's time must be a finite number"),
    ],
)
def test_bad_values_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
