"""Stops with real containers, judged with more modes than the planner knows."""

from __future__ import annotations

import math
from itertools import product

from benchmarks.cases import on_arm
from benchmarks.sheet import Sheet
from benchmarks.trials import judged_by, stopped
from bt_estop import PRESETS, Box, Container
from bt_estop.margins import MODES as PLANNER_MODES

MODES = (PLANNER_MODES, 2 * PLANNER_MODES, 4 * PLANNER_MODES)
SHAPES = {**PRESETS, "box, 120 × 70 mm": Box(0.12, 0.07, 0.08)}


def measure(sheet: Sheet) -> None:
    """Each shape nearly full with its rim's limit, and half full with a tight one."""
    fillings = [(0.9, None)] if sheet.quick else [(0.9, None), (0.5, math.radians(3))]
    rows = []
    for name, (share, limit) in sheet.progress(product(SHAPES, fillings)):
        container = Container(SHAPES[name], share * SHAPES[name].rim, max_slosh=limit)
        with stopped(on_arm(container)) as trial:
            time, _, faults = trial.verdict().cells()
            peaks = [trial.slosh(container, modes) for modes in MODES]
        allowed = math.degrees(container.allowed_slosh)
        rows.append(
            [name, f"{1e3 * container.level:.0f} mm", f"{allowed:.2f}°", time,
             *(f"{peak:.2f}°" for peak in peaks), "yes" if max(peaks) <= allowed else "NO", faults]
        )  # fmt: skip
    sheet.heading("Presets and a box")
    sheet.text(
        f"The paper's twist on a Panda. The planner knows {PLANNER_MODES} modes, and the product's "
        f"model replays each trace with more. {judged_by()} The slosh of shapes other "
        "than cylinders always comes from the product's own model."
    )
    peaks_by = [f"Slosh, {modes} modes" for modes in MODES]
    sheet.table(["Container", "Fill", "Allowed", "Stop time", *peaks_by, "Inside", "Faults"], rows)
