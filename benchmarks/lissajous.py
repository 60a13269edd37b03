"""The paper's table: its cup, stopped on the Lissajous path."""

from __future__ import annotations

import numpy as np

from benchmarks.cases import CUP, CUP_ROD, on_arm, rod
from benchmarks.sheet import Sheet
from benchmarks.trials import judge, judged_by, lissajous_run, stopped
from bt_estop.arm.chain import rates
from bt_estop.execution.settings import METHODS
from bt_estop.quantities import TICK

# By method and error in the rod length: the simulation, then the hardware.
PUBLISHED = {
    ("paper", 0): ("0.86 s, 5.1°", "0.87 s, 5.3°"),
    ("paper", -50): ("1.03 s, 4.9°", "0.99 s, 1.8°"),
    ("paper", 50): ("0.70 s, 5.5°", "0.86 s, 8.1°"),
    ("baseline", 0): ("–", "0.73 s, 22.3°"),
}
COLUMNS = ("Stop time", "Peak slosh", "Faults")


def measure(sheet: Sheet) -> None:
    """From the paper's twist, with a wrong rod length, and in the shipped tree."""
    sheet.heading("The paper's Lissajous stop")
    sheet.text(
        "The paper's twist on a Panda, 5° allowed, with `--ideal`. An exact model is the paper's "
        "cup with all its modes. A wrong one is a single pendulum, judged as the paper's "
        f"simulation was, against one of {1e3 * CUP_ROD:g} mm. {judged_by()}"
    )
    rows, speeds = [], {}
    for method in sheet.progress(METHODS):
        with stopped(on_arm(CUP, method, ideal=True)) as trial:
            verdicts = {0: trial.verdict()}
            speeds[method] = np.linalg.norm(rates(trial.poses)[:, 0], axis=1)
        for error in (-50, 50) if method != "baseline" else ():  # which has no model to be wrong
            verdicts[error] = judge(
                on_arm(rod(CUP_ROD * (1 + error / 100)), method, ideal=True), rod(CUP_ROD)
            )
        for error, verdict in verdicts.items():
            published = PUBLISHED.get((method, error), ("–", "–"))
            rows.append(
                [method, f"{error:+d} %" if error else "exact", *verdict.cells(), *published]
            )
    rows.append(
        ["default, FR3", "exact", *judge(on_arm(model="fr3", ideal=True)).cells(), "–", "–"]
    )
    sheet.table(["Method", "Model", *COLUMNS, "Published, simulation", "Published, hardware"], rows)

    sheet.text(
        "`bt-estop run lissajous`, with the reaction counted. Here the cup is tilted and still "
        "speeding up when the hazard fires."
    )
    runs = [(method, "panda") for method in METHODS] + [("default", "fr3")]
    rows = []
    for method, model in sheet.progress(runs[:2] if sheet.quick else runs):
        with lissajous_run(method=method, model=model) as trial:
            rows.append(
                [method, model, f"{trial.summary.reaction_ms} ms", *trial.verdict().cells()]
            )
    sheet.table(["Method", "Arm", "Reaction", *COLUMNS], rows)

    with sheet.figure(7) as figure:
        axes = figure.subplots()
        for method, speed in speeds.items():
            axes.plot(np.arange(len(speed)) * TICK, speed, label=method)
        axes.set(xlabel="time from the hazard (s)", ylabel="speed (m/s)", xlim=(0, 1.1))
        axes.legend()
