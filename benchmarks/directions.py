"""What `--avoid` gains in each direction, and how closely a `--wall` is kept."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.cases import PAPER_TWIST, on_arm
from benchmarks.sheet import Sheet
from benchmarks.trials import judged_by, stopped

_WORTH_A_WALL = 0.002  # m of gain


def measure(sheet: Sheet) -> None:
    """The paper's case, toward each face, edge and corner of a cube that it is heading for."""
    cube = [each for each in product((-1, 0, 1), repeat=3) if np.dot(each, PAPER_TWIST[:3]) > 0]
    directions = [(0, 1, 0), (0, 1, 1)] if sheet.quick else cube
    units = [np.array(each) / np.linalg.norm(each) for each in directions]
    with stopped(on_arm()) as trial:
        plain = [trial.travel(unit) for unit in units]
        plain_time = trial.verdict().stop_time

    avoiding, rows, walls = [], [], []
    for direction, unit, usual in sheet.progress(zip(directions, units, plain, strict=True)):
        with stopped(replace(on_arm(), avoid=direction)) as trial:
            avoiding.append(least := trial.travel(unit))
            travels = f"{1e3 * usual:.1f} mm", f"{1e3 * least:.1f} mm", f"{1 - least / usual:.0%}"
            rows.append([direction, *travels, *trial.verdict().cells()])
        if usual - least > _WORTH_A_WALL:
            distance = (usual + least) / 2
            with stopped(replace(on_arm(), walls=((direction, distance),))) as trial:
                past = f"{1e3 * (trial.travel(unit) - distance):+.2f} mm"
                walls.append(
                    [direction, f"{1e3 * distance:.1f} mm", past, *trial.verdict().cells()]
                )

    sheet.heading("Directions and walls")
    sheet.text(
        f"The paper's case on a Panda, whose plain stop takes {plain_time:.3f} s. Travel is the "
        f"farthest that the container gets along the direction. {judged_by()}"
    )
    verdict = ["Stop time", "Peak slosh", "Faults"]
    sheet.table(["`--avoid`", "Plain travel", "Avoiding", "Gain", *verdict], rows)
    sheet.text(
        "Each wall stands halfway between those two travels: the plain stop would cross it, and "
        "the avoiding one shows that it can be kept."
    )
    sheet.table(["`--wall`", "Distance", "Past it", *verdict], walls)
    with sheet.figure() as figure:
        axes, places = figure.subplots(), np.arange(len(directions))
        axes.bar(places - 0.2, 1e3 * np.array(plain), 0.4, label="plain")
        axes.bar(places + 0.2, 1e3 * np.array(avoiding), 0.4, label="avoiding")
        axes.set_xticks(places, map(str, directions), rotation=45)
        axes.set(ylabel="travel toward the hazard (mm)")
        axes.legend()
