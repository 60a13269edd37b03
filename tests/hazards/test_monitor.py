import math
import sys
import threading

import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.hazards.function import Predicate
from bt_estop.hazards.logic import AnyOf
from bt_estop.hazards.manual import Manual
from bt_estop.hazards.monitor import HazardMonitor
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.simple import Elapsed, Flag


class Says:
    def __init__(self, answer):
        self.answer = answer

    def check(self, situation):
        return self.answer


@pytest.mark.parametrize("answer", [None, False, np.False_])
def test_clear_answers(watch, at, answer):
    monitor = watch(Says(answer))
    assert not monitor.ready
    assert monitor.check(at()) is None
    assert monitor.ready


@pytest.mark.parametrize("answer", [True, np.True_])
def test_true_fires_under_the_hazards_name(watch, at, answer):
    assert watch(Says(answer)).check(at()) == Alarm("Says")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (0, "Says returned 0, not an Alarm"),
        ("no", "Says returned 'no'"),
        (np.zeros(2, bool), "Says returned array"),
        (Alarm("near", (math.nan, 0, 0), slow_to=0.5), "direction must be 3 finite numbers"),
        (Alarm("near", (0, 0, 0)), "direction must not be zero"),
        (Alarm("near", slow_to=math.nan), "slow_to must be a finite number"),
        (Alarm("near", slow_to=0), "slow_to must be positive"),
        (Alarm("near", slow_to=30), "must be at most 1"),
        (Alarm("blind", slow_to=0.5, fault=True), "blind"),
    ],
)
def test_nonsense_stops(watch, at, answer, cause):
    alarm = watch(Says(answer)).check(at())
    assert (alarm.fault, alarm.slow_to, alarm.direction) == (True, None, None)
    assert cause in alarm.reason


def test_directions_come_out_as_unit_tuples(watch, at):
    alarm = watch(Says(Alarm("near", np.array([3, 0, 4])))).check(at())
    assert alarm == Alarm("near", (0.6, 0.0, 0.8))


@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda: 1 / 0, "ZeroDivisionError: division by zero"), (sys.exit, "SystemExit")],
)
def test_raising_fires_every_time(watch, at, function, cause):
    monitor = watch(Predicate(function, name="lidar"))
    for _ in range(2):
        assert monitor.check(at()) == Alarm(f"lidar raised {cause}", fault=True)


def test_a_stop_outranks_warnings_and_the_slowest_warning_wins(watch, at):
    warnings = [Says(Alarm("near", slow_to=share)) for share in (0.5, 0.2, 1.0)]
    monitor = watch(*warnings, Elapsed(1))
    assert monitor.check(at(0)).slow_to == 0.2
    assert monitor.check(at(1)) == Alarm("1 s elapsed")


def test_a_monitor_that_is_not_open_fires(at):
    assert "set the tree up first" in HazardMonitor([], realtime=False).check(at()).reason


def test_a_subclass_with_its_own_check_is_not_taken_for_quick(watch, at):
    class Mine(Flag):
        def check(self, situation):
            return Alarm(threading.current_thread().name)

    assert watch(Mine("door")).check(at()).reason == "bt-estop hazard Mine"


def test_optional_methods_are_called_in_order(at):
    calls = []

    class Camera:
        def setup(self, **kwargs):
            calls.append(kwargs)

        def __getattr__(self, name):
            if name not in ("restart", "reset", "shutdown"):
                raise AttributeError(name)
            return lambda: calls.append(name)

        def check(self, situation):
            calls.append("check")

    monitor = HazardMonitor([Camera()], realtime=False)
    monitor.open(print, robot="arm")
    for step in (monitor.restart, monitor.reset):
        step()
        monitor.check(at())
    monitor.close()
    assert calls == [{"robot": "arm"}, "restart", "check", "reset", "check", "shutdown"]


def test_a_failed_setup_is_passed_on_and_leaves_no_thread(watch):
    class Unplugged(Says):
        def setup(self, **kwargs):
            raise OSError("no camera")

    before = threading.active_count()
    with pytest.raises(OSError, match="no camera"):
        watch(Says(None), Unplugged(None))
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("hazards", "message"),
    [
        (Says(None), "hazards must be a list"),
        ([Says], "not the class Says"),
        ([Says(None), 3], r"hazards\[1\] must be callable or have check"),
        ([lambda a, b: a], "must take the situation or nothing"),
    ],
)
def test_what_is_not_a_hazard_is_refused(hazards, message):
    with pytest.raises(InputError, match=message):
        HazardMonitor(hazards, realtime=False)


def test_callables_take_the_situation_or_nothing(watch, at):
    event = threading.Event()
    monitor = watch(event.is_set, lambda situation: situation.time > 1)
    assert monitor.check(at(0)) is None
    assert monitor.check(at(2)) == Alarm("<lambda>")
    event.set()
    assert monitor.check(at(0)) == Alarm("is_set")


def test_an_alarm_names_its_hazard_whatever_it_says(watch, at, board):
    changing = Says(None)
    monitor = watch(AnyOf([Flag("door1", "clear"), Flag("door2", "clear")]), changing)
    sources = []
    for door in ("door1", "door2", "door1"):
        board[door] = True
        sources.append(monitor.check(at()).source)
        board.clear()
    for changing.answer in (Alarm("left"), Alarm("right")):
        sources.append(monitor.check(at()).source)
    assert [sources.index(source) for source in sources] == [0, 1, 0, 3, 3]


def test_an_alarm_between_checks_has_the_same_source(watch, at, announced):
    button = Manual()
    monitor = watch(AnyOf([button]))
    button.trigger()
    assert announced.get(timeout=5).source == monitor.check(at()).source is not None


def test_opening_again_repeats_no_old_alarm(watch, at):
    button = Manual()
    monitor = watch(button)
    button.trigger()
    button.clear()
    monitor.open(print)
    assert monitor.check(at()) is None


def test_alarms_holds_every_active_alarm_of_the_last_check(watch, at, board):
    board.update(door=True, sash=True, lid=False)
    button = Manual()
    monitor = watch(
        Flag("door"), AnyOf([Flag("lid"), Flag("sash"), lambda: Alarm("near", slow_to=0.5)]), button
    )
    button.trigger("pressed")
    monitor.check(at())
    reasons = [alarm.reason for alarm in monitor.alarms]
    assert reasons == ["'door' is set", "'sash' is set", "near", "pressed"]
    board.update(door=False, sash=False)
    button.clear()
    monitor.check(at())
    assert monitor.alarms == (Alarm("near", slow_to=0.5),)
