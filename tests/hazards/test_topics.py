from time import monotonic
from types import SimpleNamespace as Message

import pytest

from bt_estop import Alarm, AllOf, Debounce, Flag, Not
from bt_estop.hazards.reading import Delivery
from bt_estop.hazards.topics import Topic


def pressed(situation):
    return situation.read("button.data").value


@pytest.fixture
def topic(board):
    topic = Topic("/estop", timeout=30)
    board["button"] = Delivery(None, _topic=topic)
    return topic


@pytest.fixture
def send(board, topic):
    def send(data, age=0):
        board["button"] = Delivery(Message(data=data), _made=monotonic() - age, _topic=topic)
        topic.announce()

    return send


@pytest.mark.parametrize(
    "hazard", [Flag("button.data", "clear"), Not(Flag("button.data")), pressed]
)
def test_a_hazard_waits_for_its_topic_and_is_a_fault_once_that_is_silent(watch, at, send, hazard):
    monitor = watch(hazard)
    assert monitor.check(at()) is None
    assert (monitor.ready, monitor.waiting_for) == (False, "a first message on /estop")
    send(False, age=31)
    assert monitor.check(at()) == Alarm(
        "'button.data' from /estop is stale: 31 s old, time-out 30 s", fault=True
    )


@pytest.mark.parametrize(
    ("hazard", "clear"),
    [
        (Flag("button.data"), False),
        (Not(Flag("button.data")), True),
        (AllOf([Flag("button.data"), Flag("button.data")]), False),
        (pressed, False),
    ],
)
def test_a_message_stops_without_a_check(
    watch, at, send, topic, announced, eventually, monkeypatch, hazard, clear
):
    monkeypatch.setattr("bt_estop.hazards.topics._ATTENTION", 60)
    send(clear)
    monitor = watch(hazard, realtime=True)
    eventually(lambda: monitor.check(at()) is None and monitor.ready)
    send(not clear)
    assert not announced.get(timeout=20).fault
    monitor.close()
    assert not topic.listeners


def test_a_debounce_or_a_restart_holds_a_message_back(watch, at, send, announced):
    send(False)
    monitors = [
        watch(hazard, realtime=True)
        for hazard in (Debounce(Flag("button.data"), 1), Flag("button.data"))
    ]
    assert [monitor.check(at()) for monitor in monitors] == [None, None]
    monitors[1].restart()
    send(True)
    assert announced.empty()
