import time
from types import SimpleNamespace as Message

import numpy as np
import pytest

from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.reading import Reading, read_entry, read_value
from bt_estop.hazards.simple import Flag, Heartbeat


@pytest.mark.parametrize("value", [7, [1.0, 2.0], Reading(1), Reading(1, time=10)])
def test_a_value_left_alone_goes_stale_even_across_a_restart(watch, at, board, value):
    board["beat"] = value
    monitor = watch(Heartbeat("beat", timeout=0.2))
    assert [monitor.check(at(t)) for t in (10, 10.2)] == [None, None]
    monitor.restart()
    stale = Alarm("'beat' is stale: 0.3 s old, time-out 0.2 s", fault=True)
    assert monitor.check(at(10.3)) == stale


@pytest.mark.parametrize("renew", [lambda t: t, lambda t: [1.0], lambda t: Reading(True)])
def test_a_new_object_is_fresh(at, board, renew):
    hazard = Heartbeat("beat")
    for now in range(3):
        board["beat"] = renew(now)
        assert hazard.check(at(now)) is None


@pytest.mark.parametrize("value", [np.zeros((1, 3)), [[0.0, 0.0, 0.0]]])
def test_a_change_in_place_is_fresh(at, board, value):
    board["beat"] = value
    hazard = Heartbeat("beat")
    for now in range(3):
        value[0][1] = now
        assert hazard.check(at(now)) is None
    assert hazard.check(at(3)).fault


def test_on_the_wall_clock_an_old_reading_is_stale_at_first_sight(watch, at, board):
    board["beat"] = Reading(1)
    time.sleep(0.02)
    hazard = Heartbeat("beat", timeout=0.01)
    assert "is stale" in watch(hazard, realtime=True).check(at()).reason
    assert watch(hazard, realtime=False).check(at()) is None


def test_a_stamp_from_another_clock_is_a_fault(at, board):
    board["beat"] = Reading(1, time=time.time())
    assert "ahead of robot time" in Heartbeat("beat").check(at()).reason


@pytest.mark.parametrize("wrap", [Message, dict, lambda data: Reading(Message(data=data))])
def test_a_field_is_read_and_aged_through_its_message(at, board, wrap):
    flag = Flag("stop.data", missing="clear", timeout=0.3)
    assert flag.check(at(0)) is None
    for now in range(3):
        board["stop"] = wrap(data=False)
        assert flag.check(at(now)) is None
    assert flag.check(at(3)) == Alarm("'stop.data' is stale: 1 s old, time-out 0.3 s", fault=True)
    board["stop"] = wrap(data=True)
    assert flag.check(at(3)) == Alarm("'stop.data' is set")


def test_a_message_that_lacks_the_field_is_a_fault_even_if_missing_means_clear(at, board):
    board["stop"] = Reading(Message(data=False))
    reason = "cannot read 'stop.date': SimpleNamespace has no field 'date'"
    assert Flag("stop.date", missing="clear").check(at()) == Alarm(reason, fault=True)


def test_a_field_keeps_the_age_of_its_reading(board):
    board["pose"] = Reading(Message(position=Message(x=0.5)), time=4)
    board["cell"] = Message(door=Reading(True, time=7))
    field = read_entry(board.__getitem__, "pose.position.x")
    assert (field.value, field.time) == (0.5, 4)
    assert read_entry(board.__getitem__, "cell.door") is board["cell"].door
    keys = ["pose.position.x", "pose.value.position.x", "pose.time", "cell.door"]
    assert [read_value(board.__getitem__, key) for key in keys] == [0.5, 0.5, 4, True]
