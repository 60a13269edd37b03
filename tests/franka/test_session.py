"""A session's switches, against a model of franky's loop that the test steps by hand."""

import operator
import threading
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from bt_estop.execution.playing.franka import session
from bt_estop.safety.plan import Plan

HORIZON = 260


class Condition:
    def __init__(self, holds):
        self.holds = holds

    def __and__(self, other):
        return Condition(lambda now: self.holds(now) and other.holds(now))


class Clock:
    def _compared(self, relation, bound):
        return Condition(lambda now: relation(now, bound))

    def __ge__(self, bound):
        return self._compared(operator.ge, bound)

    def __lt__(self, bound):
        return self._compared(operator.lt, bound)


class Motion:
    def __init__(self, *_):
        self.reactions, self.callbacks = [], []
        self.add_reaction, self.register_callback = self.reactions.append, self.callbacks.append

    def successor(self, now):
        return next((it for due, it in self.reactions if due is True or due.holds(now)), None)


class Loop:
    """franky's loop and the wall clock. Time passes only in `step`, and in the session's sleeps."""

    is_in_control = True

    def __init__(self):
        self.tick, self.sleeps, self.moves, self.on_sleep = -1, 0, 0, self.step
        self._playing = self._next = None

    @property
    def state(self):
        assert self.is_in_control, "outside control, this read waits for the robot"
        return SimpleNamespace(time=SimpleNamespace(to_msec=lambda tick=self.tick: tick))

    def monotonic(self):
        return self.tick / 1000

    def sleep(self, seconds):
        self.sleeps += 1
        self.on_sleep()

    def move(self, motion, **_):
        self._next, self.moves = motion, self.moves + 1

    def step(self, ticks=1, lost=0):
        self.tick += lost
        for _ in range(ticks):
            self.tick += 1
            self._playing, self._next = self._next or self._playing, None
            while successor := self._playing.successor(self.tick / 1000):
                self._playing = successor
            for callback in self._playing.callbacks:
                callback(self.state, None, None, self.state.time, None)


@pytest.fixture
def loop(monkeypatch):
    loop = Loop()
    franky = SimpleNamespace(
        Measure=SimpleNamespace(ABS_TIME=Clock()), JointVelocityReaction=lambda *both: both
    )
    monkeypatch.setattr(session, "franky", franky)
    monkeypatch.setattr(session, "time", loop)
    monkeypatch.setattr(session, "joint_velocity_motion", Motion)
    monkeypatch.setattr(session, "standing_motion", Motion)
    return loop


@pytest.fixture
def running(loop):
    started = session.Session(loop, 0, None, mock.Mock(), lambda: None)
    started.begin()
    loop.sleeps = 0
    return started


def new_plan():
    return Plan(0, np.zeros((1, 7)))


def carry(running, loop, first, renewals):
    """Submit a plan that parts at `first`, then one every 20 ticks. Return them by parting."""
    plans = {}
    for parts_at in [first, *(loop.tick + HORIZON + 20 * n for n in range(1, renewals + 1))]:
        plans[parts_at] = new_plan()
        assert running.submit(plans[parts_at], parts_at)
        loop.step(20)
    return plans


def assert_played(running, plans):
    """Each tick played the plan that had parted last, and the session has no complaint."""
    for report in running.reports:
        parted = [tick for tick in plans if tick < report.tick]
        assert report.plan is (plans[max(parted)] if parted else None), report.tick
    assert running.divergence() is None


@pytest.mark.parametrize("ahead", [3, 60, 140, 141])
def test_a_plan_that_parts_earlier_replaces_those_lined_up_and_is_followed(running, loop, ahead):
    old = carry(running, loop, 3, 30)
    earlier = loop.tick + ahead
    new = carry(running, loop, earlier, 30)
    loop.step(HORIZON + 50)
    assert_played(running, {tick: old[tick] for tick in old if tick < earlier} | new)
    assert loop.sleeps == 0


def test_an_earlier_plan_wins_though_lost_packets_bring_both_up_on_one_tick(running, loop):
    later, sooner = new_plan(), new_plan()
    assert running.submit(later, 30) and running.submit(sooner, 25)
    loop.step(20)
    loop.step(lost=15)
    loop.step(50)
    assert_played(running, {25: sooner})


def test_a_plan_that_is_too_late_is_refused_and_never_played(running, loop):
    loop.step(10)
    assert not running.submit(new_plan(), loop.tick)
    loop.step(50)
    assert_played(running, {})


def test_a_session_that_has_ended_refuses_without_asking_the_robot(running, loop):
    loop.is_in_control = False
    assert not running.submit(new_plan(), 100)


@pytest.mark.parametrize("fires", [False, True])
def test_a_doubtful_switch_is_refused_at_once_and_reported_if_it_fired(
    running, loop, monkeypatch, fires
):
    attach = session._attach

    def held_up(*arguments):
        loop.step(0 if fires else 10)
        attach(*arguments)
        loop.step(10 if fires else 0)

    monkeypatch.setattr(session, "_attach", held_up)
    plan = new_plan()
    assert not running.submit(plan, loop.tick + 3)
    assert loop.sleeps == 0
    loop.step(50)
    assert (running.reports[-1].plan is plan) == fires
    assert ("Python was frozen" in running.divergence()) if fires else not running.divergence()


def test_a_long_chain_is_replaced_only_by_refresh(running, loop):
    plans = carry(running, loop, 3, session._LONGEST_CHAIN + 5)
    assert (loop.sleeps, loop.moves, running.needs_refresh) == (0, 1, True)
    running.refresh()
    assert (loop.moves, running.needs_refresh) == (2, False)
    loop.step()
    assert running.reports[-1].plan is plans[max(plans)]
    running.reports.clear()
    parts_at = loop.tick + 3
    after = carry(running, loop, parts_at, 20)
    assert_played(running, {0: plans[max(plans)]} | after)


def test_a_stop_from_another_thread_neither_waits_for_a_refresh_nor_is_undone_by_it(running, loop):
    carry(running, loop, 3, session._LONGEST_CHAIN + 5)
    stop, answers = new_plan(), []

    def hazard_while_it_sleeps():
        if not answers:
            other = threading.Thread(
                target=lambda: answers.append(running.submit(stop, loop.tick + 10)), daemon=True
            )
            other.start()
            other.join(10)
            assert answers == [True]
        loop.step()

    loop.on_sleep = hazard_while_it_sleeps
    running.refresh()
    loop.step(HORIZON + 50)
    assert (loop.moves, running.divergence()) == (1, None)
    assert running.reports[-1].plan is stop
