"""The paper's heat map: stop time over rod length and allowed slosh."""

from __future__ import annotations

from itertools import product

import numpy as np

from benchmarks.cases import DIAGONAL, free, rod
from benchmarks.sheet import Sheet
from benchmarks.trials import judge, judged_by
from bt_estop.execution.settings import METHODS

# Seconds, by allowed degrees, from offline nonlinear programmes. At 11° they run from 0.27 to
# 0.29 s with the rod length, and the shortest is taken.
BEST_KNOWN = {1: 0.41, 5: 0.35, 11: 0.27}
PUBLISHED_OVERSHOOT = ("0.29°", "0.81°")  # mean and worst; its stop times are only in a picture


def measure(sheet: Sheet) -> None:
    """Every cell, for each method."""
    rods = [10, 100] if sheet.quick else list(range(10, 101, 10))
    angles = [1, 11] if sheet.quick else list(range(1, 12, 2))
    shape = (len(METHODS), len(rods), len(angles))
    verdicts = [
        judge(free(rod(length / 1000, degrees), DIAGONAL, method, ideal=True))
        for method, length, degrees in sheet.progress(product(METHODS, rods, angles))
    ]
    times = np.reshape([verdict.stop_time for verdict in verdicts], shape)
    over = np.maximum(np.reshape([verdict.slosh_deg for verdict in verdicts], shape) - angles, 0)
    faulted = np.reshape([bool(verdict.faults) for verdict in verdicts], shape)
    ratios = times / np.interp(angles, list(BEST_KNOWN), list(BEST_KNOWN.values()))

    sheet.heading("Stop time over rod length and allowed slosh")
    known = ", ".join(f"{time} s at {degrees}°" for degrees, time in BEST_KNOWN.items())
    sheet.text(
        "A free container at 1 m/s along (1, 1, 1), with `--ideal`. The best known times are "
        f"{known}, and interpolated between. {judged_by()}"
    )
    rows = [
        [
            method, f"{time.min():.3f} to {time.max():.3f} s", f"{ratio.max():.2f}",
            f"{excess.mean():.2f}°", f"{excess.max():.2f}°", f"{faults.sum()} of {faults.size}",
        ]
        for method, time, ratio, excess, faults in zip(
            METHODS, times, ratios, over, faulted, strict=True
        )
    ]  # fmt: skip
    sheet.table(
        ["Method", "Stop time", "Worst ratio to best known", "Mean overshoot", "Worst overshoot",
         "Cells faulted"],
        [*rows, ["paper, as published", "–", "–", *PUBLISHED_OVERSHOOT, "–"]],
    )  # fmt: skip
    sheet.text("The default method in seconds, with the ratio to the best known time:")
    sheet.table(
        ["Rod", *(f"{degrees}°" for degrees in angles)],
        [
            [f"{length} mm", *(f"{t:.3f} ({r:.2f})" for t, r in zip(time, ratio, strict=True))]
            for length, time, ratio in zip(rods, times[0], ratios[0], strict=True)
        ],
    )
    with sheet.figure(12, 8) as figure:
        maps = ((times, "stop time (s)", "Blues"), (over, "overshoot (°)", "Reds"))
        for row, (values, title, colours) in zip(figure.subplots(2, 3), maps, strict=True):
            for axes, method, cells in zip(row, METHODS, values, strict=True):
                axes.imshow(cells, colours, aspect="auto", vmin=0, vmax=1.6 * values.max())
                for (y, x), value in np.ndenumerate(cells):
                    axes.text(x, y, f"{value:.2f}", ha="center", va="center", size=8)
                axes.set_xticks(range(len(angles)), angles)
                axes.set_yticks(range(len(rods)), rods)
                axes.set(title=f"{method}: {title}", xlabel="allowed (°)", ylabel="rod (mm)")
