import threading
import time
from queue import SimpleQueue

import pytest

from bt_estop.hazards import background, monitor
from bt_estop.hazards.function import Predicate
from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Not
from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.simple import Elapsed


class Scripted:
    """Says when it has been asked, then waits to be given its answer."""

    check_timeout = 60

    def __init__(self):
        self.asked = SimpleQueue()
        self.answers = SimpleQueue()

    def check(self, situation):
        self.asked.put(situation.time)
        return self.answers.get(timeout=20)

    def release(self):
        for _ in range(3):
            self.answers.put(None)


@pytest.fixture
def scripted(watch):
    hazard = Scripted()
    yield hazard
    hazard.release()


@pytest.mark.parametrize("wrap", [lambda h: h, Not, lambda h: AllOf([Elapsed(9), h])])
def test_no_answer_yet_neither_fires_nor_is_ready(watch, at, scripted, wrap):
    watcher = watch(wrap(scripted), realtime=True)
    assert watcher.check(at()) is None
    assert not watcher.ready


def test_a_hung_hazard_holds_up_no_other(watch, at, announced, scripted):
    watcher = watch(AnyOf([scripted, lambda: Alarm("smoke")]), realtime=True)
    watcher.check(at())
    assert announced.get(timeout=20) == Alarm("smoke")
    assert watcher.check(at()) == Alarm("smoke")
    assert watch(scripted, Elapsed(0), realtime=True).check(at()) == Alarm("0 s elapsed")


@pytest.mark.parametrize("wrap", [lambda h: h, Not, lambda h: Debounce(h, 99)])
def test_a_hung_hazard_fires_and_recovers(watch, at, gate, eventually, wrap):
    watcher = watch(wrap(Predicate(lambda: gate.wait(), 0.05, "lidar")), realtime=True)
    late = Alarm("lidar did not answer within 0.05 s", fault=True)
    assert eventually(lambda: watcher.check(at())) == late
    watcher.restart()
    assert watcher.check(at()) == late
    gate.set()
    eventually(lambda: watcher.check(at()) != late)


def test_a_late_clear_answer_fires_without_a_tick(watch, at, announced):
    watch(Predicate(lambda: time.sleep(0.05), 0.01), realtime=True).check(at())
    assert "did not answer within 0.01 s" in announced.get(timeout=20).reason


@pytest.mark.real_time
def test_a_pause_in_checks_is_no_time_out(watch, at):
    hazard = Predicate(lambda: False, timeout=0.3)
    watcher = watch(hazard, realtime=True)
    watcher.check(at())
    time.sleep(0.4)
    assert watcher.check(at()) is None
    assert watcher.ready


@pytest.mark.parametrize(("wrap", "firing"), [(lambda h: h, True), (Not, False)])
def test_a_stop_between_ticks_is_announced_and_kept(watch, at, announced, scripted, wrap, firing):
    watcher = watch(wrap(scripted), realtime=True)
    watcher.check(at(0))
    scripted.asked.get(timeout=20)
    watcher.check(at(1))
    scripted.answers.put(firing)
    scripted.answers.put(not firing)
    alarm = announced.get(timeout=20)
    assert scripted.asked.get(timeout=20) == 1
    time.sleep(0.05)
    assert watcher.check(at(2)) == alarm
    assert watcher.check(at(3)) is None


def test_restart_drops_answers_to_earlier_questions(watch, at, announced, scripted, eventually):
    watcher = watch(scripted, realtime=True)
    watcher.check(at(0))
    scripted.asked.get(timeout=20)
    watcher.restart()
    watcher.check(at(5))
    scripted.answers.put(True)
    assert scripted.asked.get(timeout=20) == 5
    assert watcher.check(at(5)) is None
    assert not watcher.ready
    assert announced.empty()
    scripted.answers.put(False)
    eventually(lambda: watcher.check(at(5)) is None and watcher.ready)
    watcher.restart()
    watcher.check(at(9))
    assert not watcher.ready


def test_the_virtual_clock_waits_for_this_ticks_answer(watch, at):
    def slow(situation):
        time.sleep(0.01)
        return situation.time == 2

    watcher = watch(Predicate(slow, timeout=0.001))
    assert [bool(watcher.check(at(t))) for t in range(4)] == [False, False, True, False]


def test_the_virtual_clock_does_not_hang(watch, at, gate, monkeypatch):
    monkeypatch.setattr(background, "VIRTUAL_PATIENCE", 0.05)
    watcher = watch(Predicate(lambda: gate.wait(), 0.01, "lidar"))
    # Were each of these to wait again, the test would time out.
    reasons = {watcher.check(at()).reason for _ in range(6000)}
    assert reasons == {"lidar did not answer within 0.05 s"}


def test_close_does_not_hang_and_names_the_stuck_thread(watch, at, scripted, monkeypatch, caplog):
    monkeypatch.setattr(monitor, "CLOSE_PATIENCE", 0.01)
    watcher = watch(scripted, realtime=True)
    watcher.check(at())
    scripted.asked.get(timeout=20)
    watcher.close()
    assert "'bt-estop hazard Scripted' is stuck" in caplog.text
    (thread,) = [t for t in threading.enumerate() if t.name == "bt-estop hazard Scripted"]
    scripted.release()
    thread.join(20)
    assert not thread.is_alive()
