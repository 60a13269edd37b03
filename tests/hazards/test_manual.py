import math
import signal
import threading

import pytest

from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Hysteresis, Not
from bt_estop.hazards.manual import Manual
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.simple import Flag


@pytest.fixture
def button():
    return Manual()


def test_it_holds_until_cleared_or_reset(watch, at, button):
    monitor = watch(button)
    for release in (button.clear, monitor.reset):
        button.trigger("pedal", (0, 2, 0))
        monitor.restart()
        assert [monitor.check(at()) for _ in range(2)] == [Alarm("pedal", (0, 1, 0))] * 2
        release()
        assert monitor.check(at()) is None


def test_reset_reaches_a_nested_trigger(watch, at, button):
    monitor = watch(Hysteresis(AnyOf([button]), clear_after=9))
    button.trigger()
    assert monitor.check(at())
    monitor.reset()
    assert monitor.check(at()) is None


def test_every_monitor_sees_a_pulse_once(watch, at, button):
    monitors = [watch(button), watch(button)]
    button.trigger()
    button.clear()
    for watcher in (*monitors, button):
        assert watcher.check(at()) == Alarm("manual trigger")
        assert watcher.check(at()) is None


def test_a_pulse_from_before_the_entry_is_dropped(watch, at, button):
    monitor = watch(button)
    button.trigger()
    button.clear()
    monitor.restart()
    assert monitor.check(at()) is None


def test_a_bad_direction_still_stops(watch, at, button):
    button.trigger("pedal", (math.nan, 0, 0))
    assert watch(button).check(at()).reason.startswith("pedal (manual trigger gave an invalid")


def test_another_thread_announces_without_a_tick(watch, announced, button):
    watch(button, realtime=True)
    thread = threading.Thread(target=button.trigger)
    thread.start()
    thread.join()
    assert announced.get_nowait() == Alarm("manual trigger")


def test_a_signal_handler_may_interrupt_the_holder_of_the_brakes_lock(watch, announced, button):
    lock = threading.Lock()

    def brake(alarm):
        if lock.acquire(timeout=5):
            announced.put(alarm)

    watch(button, realtime=True, on_alarm=brake)
    previous = signal.signal(signal.SIGTERM, lambda *_: button.trigger("signal"))
    try:
        with lock:
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert announced.get(timeout=5) == Alarm("signal")


@pytest.mark.parametrize(
    ("wrap", "early"),
    [
        (lambda b: AnyOf([Flag("off"), b]), True),
        (lambda b: AllOf([Flag("on"), AnyOf([b])]), True),
        (lambda b: AllOf([b, b]), True),
        (lambda b: Hysteresis(b, 1), True),
        (lambda b: AllOf([Flag("off"), b]), False),
        (lambda b: Hysteresis(Flag("off"), hold_while=b), False),
        (lambda b: Debounce(b, 1), False),
        (Not, False),
    ],
)
def test_combinations_announce_what_a_tick_finds(watch, at, board, announced, button, wrap, early):
    board.update(on=True, off=False)
    monitor = watch(wrap(button))
    monitor.check(at())
    button.trigger()
    assert announced.empty() != early
    assert bool(monitor.check(at())) == early


def test_an_announced_stop_reaches_the_next_tick_even_if_braking_raised(watch, at, board, button):
    board["armed"] = True
    monitor = watch(AllOf([Flag("armed"), button]), on_alarm=lambda alarm: 1 / 0)
    monitor.check(at())
    button.trigger()
    board["armed"] = False
    assert monitor.check(at()) == Alarm("'armed' is set and manual trigger")
    assert monitor.check(at()) is None


def test_a_closed_monitor_hears_nothing(watch, announced, button):
    watch(button).close()
    button.trigger()
    assert announced.empty()
