"""Seeded interleavings of all that can happen to the state machines, with no clock or thread.

The nodes, py_trees, both shells and both sets of transitions are the real ones.
"""

from __future__ import annotations

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from unittest import mock

from benchmarks.sheet import Sheet
from benchmarks.toy_trees import Broken, World, require
from bt_estop.behaviours import emergency_stop, guard
from bt_estop.execution.deciding import states, transitions

_STEPS = 500  # in each tree


def _unexpected(record: logging.LogRecord) -> bool:
    require(record.exc_info and record.exc_info[0] is LookupError, f"it raised {record.exc_info}")
    return False


def explore(steps: int, first_seed: int = 0) -> Counter:
    """Take `steps` steps in random trees, and count what came up. Raises `Broken`."""
    seen: Counter = Counter()
    with (
        mock.patch.object(emergency_stop, "HazardMonitor", lambda hazards, realtime: hazards[0]),
        mock.patch.object(emergency_stop.logger, "filters", [_unexpected]),
    ):
        for seed in range(first_seed, first_seed + steps // _STEPS):
            world = World(seed, seen)
            try:
                for _ in range(_STEPS):
                    seen["steps"] += 1
                    world.pick(world.steps)
                world.calms_down()
            except Broken as error:
                raise Broken(f"{error} (seed {seed}, after {seen['steps']:,} steps)") from None
    return seen


def _ask_past_holders(real, motion, *data):
    after, commands = real(motion._replace(holders=frozenset()), *data)
    return after._replace(holders=motion.holders), commands


def _fail_without_cancelling(real, motion, *data):
    after, commands = real(motion, *data)
    for key in after.claims:
        after = after.with_claim(key, phase=states.Phase.PAUSED)
    return after, commands


def _release_without_braking(real, motion, *data):
    return real(motion, *data)[0], []


def _keep_the_reset(real, state, alarm):
    after, commands = real(state, alarm)
    return after._replace(reset_asked=state.reset_asked), commands


# Faults to put into a transition, each given the real one.
MUTANTS: dict[str, tuple[object, str, Callable]] = {
    "a late answer is taken": (
        transitions, "answered", lambda real, motion, at, _, it: real(motion, at, motion.epoch, it)
    ),
    "a transport starts while a decorator waits": (transitions, "ask", _ask_past_holders),
    "a decorator that ends lets a paused transport go on": (
        transitions, "lift", lambda real, motion, at, holder, _: real(motion, at, holder, True)
    ),
    "a fault only pauses its transport": (transitions, "fail", _fail_without_cancelling),
    "a node that ends does not brake": (transitions, "release", _release_without_braking),
    "a reset answers an alarm that came after it": (guard, "announced", _keep_the_reset),
}  # fmt: skip


@contextlib.contextmanager
def mutated(name: str) -> Iterator[None]:
    """Put one of `MUTANTS` in."""
    module, function, mutant = MUTANTS[name]
    real = getattr(module, function)
    with mock.patch.object(module, function, lambda *data: mutant(real, *data)):
        yield


def measure(sheet: Sheet) -> None:
    """A million steps, and then each fault that is put in on purpose."""
    sheet.heading("Interleavings")
    began = time.process_time()
    seen = explore(20_000 if sheet.quick else 1_000_000)
    counts = (f"{name} {count:,}" for name, count in seen.most_common() if isinstance(name, str))
    sheet.text(f"No rule broken, in {time.process_time() - began:.0f} s: {', '.join(counts)}.")
    rows = []
    for name in MUTANTS:
        try:
            with mutated(name):
                explore(200_000)
        except Broken as error:
            rows.append([name, str(error)])
        else:
            raise RuntimeError(f"this fault was not caught: {name}")
    sheet.table(["Fault put in on purpose", "Caught by"], rows)
