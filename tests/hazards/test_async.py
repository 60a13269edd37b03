"""Nothing awaits a hazard, so an async one is refused, and a coroutine is never an answer."""

import asyncio
from functools import partial, wraps

import pytest
from py_trees.behaviours import Running

import bt_estop as bt


async def door(situation=None):
    return False


async def doors():
    yield False


class Checks:
    check = door


class Calls:
    __call__ = door


class Opens:
    setup = door

    def check(self, situation):
        return False


class Overrides(bt.Manual):
    check = door


@pytest.mark.parametrize(
    "hazard",
    [
        door,
        doors,
        partial(door, 1),
        Checks(),
        Checks().check,
        partial(Calls()),
        Opens(),
        Overrides(),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda it: bt.EmergencyStop("Guard", Running("Task"), [it]),
        lambda it: bt.AllOf([bt.Manual(), it]),
        lambda it: bt.Hysteresis(bt.Manual(), hold_while=it),
        lambda it: bt.Debounce(it, 0.1),
        bt.Not,
    ],
)
def test_an_async_hazard_is_refused(hazard, use):
    with pytest.raises(bt.InputError, match="is async, and nothing awaits a hazard"):
        use(hazard)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", [bt.Predicate, bt.Not, lambda it: bt.AllOf([bt.Manual(), it])])
def test_a_coroutine_that_comes_back_is_a_fault(watch, at, use):
    alarm = watch(use(lambda: door())).check(at())
    assert alarm == bt.Alarm("<lambda> returned a coroutine, which nothing awaits", fault=True)


def test_a_setup_that_returns_a_coroutine_is_refused(watch):
    hazard = Opens()
    hazard.setup = lambda: door()
    with pytest.raises(bt.InputError, match="setup of Opens returned a coroutine"):
        watch(hazard)


def test_a_plain_function_may_run_a_coroutine_itself(watch, at):
    monitor = watch(wraps(door)(lambda: asyncio.run(door())))
    assert (monitor.check(at()), monitor.ready) == (None, True)
