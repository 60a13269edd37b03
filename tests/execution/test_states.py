"""The two state machines, with no clock and no thread."""

from pathlib import Path
from threading import RLock

import pytest

from benchmarks.interleavings import MUTANTS, Broken, explore, mutated
from bt_estop.behaviours import guard
from bt_estop.execution.deciding import states
from bt_estop.execution.deciding.machine import Machine

PAGE = Path(__file__).parents[2] / "docs" / "states.md"


def test_no_interleaving_breaks_a_rule_and_every_state_comes_up():
    seen = explore(30_000)
    assert set(states.TABLE) <= set(seen)
    assert seen["arrivals"] > 60


@pytest.mark.parametrize("name", MUTANTS)
def test_a_fault_in_a_transition_is_caught(name):
    with mutated(name), pytest.raises(Broken):
        explore(100_000)


def test_an_event_from_a_signal_handler_is_neither_lost_nor_run_in_mid_step():
    def interrupted(state):
        machine.feed(lambda state: ([*state, "signal"], []))
        return [*state, "outer"], []

    machine = Machine([], RLock(), {})
    machine.feed(interrupted)
    assert machine.state == ["outer", "signal"]


@pytest.mark.parametrize("table", [states.TABLE, guard.TABLE], ids=["motion", "decorator"])
def test_the_docs_draw_the_table(table):
    def name(state):
        return getattr(state, "__name__", None) or state.value

    arrows = [f"[*] --> {name(next(iter(table)))}"] + [
        f"{name(state)} --> {name(after)}: {event.value}"
        for state, row in table.items()
        for event, after in row.items()
    ]
    diagram = "\n    ".join(["```mermaid\nstateDiagram-v2", *arrows]) + "\n```"
    if diagram not in PAGE.read_text("utf-8"):
        pytest.fail(f"{PAGE.name} should hold:\n{diagram}")
