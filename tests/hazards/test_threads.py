"""One exception ends none of the threads that carry alarms."""

import sys

import bt_estop as bt


def exiting(announced):
    def on_alarm(alarm):
        announced.put(alarm.reason)
        sys.exit()

    return on_alarm


def test_the_relay_outlives_an_exception(watch, announced, caplog):
    button = bt.Manual()
    monitor = watch(button, on_alarm=exiting(announced))
    for reason in ("first", "second"):
        button.trigger(reason)
        assert announced.get(timeout=10) == reason
    monitor.close()
    assert caplog.text.count("could not pass an alarm on") == 2


def test_a_hazards_thread_outlives_an_exception(watch, at, announced, caplog):
    def clock(situation):
        return bt.Alarm(f"at {situation.time}")

    monitor = watch(bt.Predicate(clock, timeout=60), realtime=True, on_alarm=exiting(announced))
    for now in (1, 2):
        monitor.check(at(now))
        assert announced.get(timeout=10) == f"at {now}"
    assert monitor.check(at(2)) == bt.Alarm("at 2")
    monitor.close()
    assert "could not pass an answer on" in caplog.text
