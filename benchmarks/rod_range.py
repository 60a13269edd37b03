"""A stop that is planned for a range of rod lengths, judged across that range."""

from __future__ import annotations

import numpy as np

from benchmarks.cases import CUP_ROD, PAPER_TWIST, free, on_arm, rod
from benchmarks.sheet import Sheet
from benchmarks.trials import judged_by, stopped

SPAN = (0.0105, 0.0315)


def measure(sheet: Sheet) -> None:
    """With and without the range, at lengths that are not those the planner sampled."""
    lengths = np.linspace(*SPAN, 4 if sheet.quick else 40)
    ranged = rod(CUP_ROD, span=SPAN)
    scenarios = {
        "free, with the range": free(ranged, PAPER_TWIST),
        "Panda, with the range": on_arm(ranged),
        "free, without it": free(rod(CUP_ROD), PAPER_TWIST),
    }
    rows, curves = [], []
    for title, scenario in sheet.progress(scenarios.items()):
        with stopped(scenario) as trial:
            verdicts = [trial.verdict(rod(length)) for length in lengths.tolist()]
        curves.append([verdict.slosh_deg for verdict in verdicts])
        worst = max(verdicts, key=lambda verdict: verdict.slosh_deg)
        faulted = sum(bool(verdict.faults) for verdict in verdicts)
        rows.append([title, *worst.cells()[:2], f"{faulted} of {len(lengths)}"])
    sheet.heading("A range of rod lengths")
    sheet.text(
        f"The paper's twist, a nominal rod of {1e3 * CUP_ROD:g} mm, a range of {1e3 * SPAN[0]:g} "
        f"to {1e3 * SPAN[1]:g} mm and 5° allowed. {judged_by()}"
    )
    sheet.table(["Stop", "Stop time", "Worst slosh", "Lengths faulted"], rows)
    with sheet.figure(7) as figure:
        axes = figure.subplots()
        axes.plot(1e3 * lengths, np.transpose(curves), marker=".", label=list(scenarios))
        axes.axhline(5, color="grey", linestyle="--", label="limit")
        axes.set(xlabel="true rod length (mm)", ylabel="peak slosh (°)", ylim=(0, None))
        axes.legend()
