"""The paper's sweep of model error: the planner is given the wrong rod length."""

from __future__ import annotations

from itertools import product

import numpy as np

from benchmarks.cases import DIAGONAL, free, rod
from benchmarks.sheet import Sheet
from benchmarks.trials import judge, judged_by
from bt_estop.execution.settings import METHODS

TRUE_ROD, ALLOWED = 0.05, 5.0
ROBUST = "default with a range"
PUBLISHED = {50: "2.03°"}  # the only point of its plot that the paper puts a number on


def measure(sheet: Sheet) -> None:
    """Overshoot and stop time for each error and method."""
    errors = [-50, 50] if sheet.quick else list(range(-50, 51, 10))
    planners = [*METHODS, ROBUST]
    verdicts = []
    for error, planner in sheet.progress(product(errors, planners)):
        believed = TRUE_ROD * (1 + error / 100)
        if planner == ROBUST:
            scenario = free(rod(believed, ALLOWED, (believed / 1.5, believed / 0.5)), DIAGONAL)
        else:
            scenario = free(rod(believed, ALLOWED), DIAGONAL, planner)
        verdicts.append(judge(scenario, rod(TRUE_ROD, ALLOWED)))
    table = np.reshape(
        [(each.slosh_deg, each.stop_time) for each in verdicts], (len(errors), -1, 2)
    )
    table[..., 0] = np.maximum(table[..., 0] - ALLOWED, 0)

    sheet.heading("Model error")
    sheet.text(
        f"A free container at 1 m/s along (1, 1, 1), a true rod of {1e3 * TRUE_ROD:g} mm and "
        f"{ALLOWED:g}° allowed. Each cell is the overshoot, then the stop time. The range is every "
        f"true length of which the believed one could be up to 50 % out. {judged_by()}"
    )
    sheet.table(
        ["Error", *planners, "paper, as published"],
        [
            [f"{error:+d} %", *(f"{over:.2f}°, {time:.2f} s" for over, time in row),
             PUBLISHED.get(error, "–")]
            for error, row in zip(errors, table, strict=True)
        ],
    )  # fmt: skip
    with sheet.figure() as figure:
        labels = ("overshoot (°)", "stop time (s)")
        for axes, values, label in zip(figure.subplots(1, 2), table.T, labels, strict=True):
            axes.plot(errors, values.T, marker="o", label=planners)
            axes.set(xlabel="error in rod length (%)", ylabel=label)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
