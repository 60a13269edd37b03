"""Seeded random stops played in OpenFOAM, beside what the planner's model expects."""

from __future__ import annotations

import math
from itertools import islice

from benchmarks.cases import ORDINARY, random_states
from benchmarks.sheet import Sheet
from benchmarks.trials import stopped

SEED = 31  # no constant of the planner was set from these


def measure(sheet: Sheet) -> None:
    """Thirty stops, at about half a minute each."""
    states = random_states(SEED, radii=(0.025, 0.055), depths=(1.0, 3.0), degrees=(3.0, 12.0))
    ordinary = (scenario for group, scenario in states if group == ORDINARY)
    rows, shares = [], []
    for scenario in sheet.progress(islice(ordinary, 1 if sheet.quick else 30)):
        cup, allowed = scenario.container, math.degrees(scenario.container.allowed_slosh)
        with stopped(scenario) as trial:
            verdict, water = trial.verdict(), trial.in_water()
        shares.append((allowed, verdict.slosh_deg / allowed, water / allowed))
        rows.append([
            scenario.settings.model, f"{math.hypot(*scenario.twist[:3]):.2f} m/s",
            f"{1e3 * cup.shape.radius:.0f} × {1e3 * cup.level:.0f} mm", f"{allowed:.1f}°",
            *verdict.cells()[:2], f"{water:.2f}°", f"{water / allowed:.0%}",
        ])  # fmt: skip
    limits, linear, real = zip(*shares, strict=True)
    sheet.heading("In OpenFOAM")
    sheet.text(
        f"Seed {SEED}. {sum(share > 1 for share in real)} of {len(real)} stops pass their limit, "
        f"and the highest wave is {max(real):.0%} of it."
    )
    sheet.table(
        ["Arm", "Speed", "Radius × fill", "Allowed", "Stop time", "Linear model", "OpenFOAM",
         "Of the limit"], rows,
    )  # fmt: skip
    with sheet.figure(7) as figure:
        axes = figure.subplots()
        axes.scatter(limits, linear, marker="x", label="linear model")
        axes.scatter(limits, real, label="OpenFOAM")
        axes.axhline(1, color="grey", linestyle="--")
        axes.set(xlabel="allowed (°)", ylabel="peak slosh ÷ allowed", ylim=(0, 1.1))
        axes.legend()
