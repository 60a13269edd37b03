"""How long a whole re-plan takes (build, solve, map and check) with each solver and method."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import islice, product

import numpy as np

from benchmarks.cases import on_arm, random_states
from benchmarks.sheet import Sheet
from benchmarks.trials import lissajous_run, stopped
from bt_estop.execution.deciding.clocks import HAND_OVER
from bt_estop.planning.methods import Method

SEED = 5
CHOICES = {
    "default, DAQP": {"method": "default", "solver": "daqp"},
    "default, OSQP": {"method": "default", "solver": "osqp"},
    "paper": {"method": "paper", "solver": "daqp"},
    "baseline": {"method": "baseline", "solver": "daqp"},
}


def _charge(title: str, when: str) -> float:
    braking = when == "while braking"
    return Method.named(*CHOICES[title].values()).latency if braking else HAND_OVER.stated


def measure(sheet: Sheet) -> None:
    """The choices take turns on each state, so that a change in load falls on all alike."""
    states = [state for _, state in islice(random_states(SEED), 1 if sheet.quick else 30)]
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    for state, title in sheet.progress(product([None, on_arm(), *states], CHOICES)):
        scenario = state or on_arm()  # the first round only warms up
        settings = replace(scenario.settings, **CHOICES[title])
        with stopped(replace(scenario, settings=settings)) as trial:
            times[title, "while braking"] += trial.solves("stop") if state else []
    with lissajous_run(hazard=False) as trial:
        times["default, DAQP", "handing a slice over"] += trial.solves("backup")

    sheet.heading("Re-plan time")
    sheet.text(
        f"Braking is the paper's case and {len(states)} random states (seed {SEED}). The transport "
        "is the whole Lissajous path, whose stops were planned before it set off, "
        "so each is only gated and submitted."
    )
    sheet.table(
        ["Planner", "When", "Re-plans", "p50", "p99", "Longest", "The virtual clock charges"],
        [
            [title, when, len(taken),
             *(f"{ms:.1f} ms" for ms in np.percentile(taken, [50, 99, 100])),
             f"{_charge(title, when):g} ms"]
            for (title, when), taken in times.items()
        ],
    )  # fmt: skip
    with sheet.figure(8, 4) as figure:
        axes = figure.subplots()
        for label, taken in times.items():
            axes.ecdf(taken, label=", ".join(label))
        axes.set(xscale="log", xlim=(1, 300), xlabel="re-plan time (ms)", ylabel="share")
        figure.legend(loc="outside right center")
