"""Seeded random stops played in OpenFOAM, beside what the planner's model expects."""

from __future__ import annotations

import math
from itertools import islice

import bt_estop as bt
from benchmarks.availability import on_all_cores
from benchmarks.cases import ORDINARY, READY, random_states
from benchmarks.sheet import Sheet
from benchmarks.trials import stopped
from bt_estop.execution.single_stop import Scenario
from bt_estop.liquid.tray import Held

SEED = 31  # no constant of the planner was set from these


_FIVE = math.radians(5)
_SHAPES = {
    "A box, 100 × 60 mm": bt.Container(bt.Box(0.1, 0.06), 0.05, max_slosh=_FIVE),
    "A paper cup": bt.Container(bt.PRESETS["paper_cup"], fill_volume=200e-6, max_slosh=_FIVE),
    "A bowl, 140 × 30 mm": bt.Container(
        bt.Profile((0.0, 0.01, 0.03, 0.05), (0.04, 0.057, 0.07, 0.075)), 0.03, max_slosh=_FIVE
    ),
}


def _in_water(case: tuple[str, Held, bt.Cup | None]) -> list[object]:
    name, held, cup = case
    twist = (0.3, 0.4, 0.0, 0.0, 0.0, 0.0)
    with stopped(Scenario(held, twist, bt.RobotSettings(joints=READY), arm=True)) as trial:
        water, limit = (
            trial.in_water(cup),
            math.degrees((cup.container if cup else held).allowed_slosh),
        )
    time = f"{trial.summary.stop_time:.3f} s"
    return [name, f"{limit:.1f}°", time, f"{water:.2f}°", f"{water / limit:.0%}"]


def other_shapes(sheet: Sheet) -> None:
    """A Panda's stop from 0.5 m/s with each shape, and with a tray, cup by cup."""
    tray = bt.load("tray").container
    cases = [(name, held, None) for name, held in _SHAPES.items()]
    cases += [(f"On the tray: {cup.name}", tray, cup) for cup in tray.cups]
    rows = on_all_cores(_in_water, cases[-1:] if sheet.quick else cases)
    sheet.table(["", "Allowed", "Stop time", "OpenFOAM", "Of the limit"], rows)


def measure(sheet: Sheet) -> None:
    """Thirty stops in cylinders and six in other shapes, at about half a minute each."""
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
    other_shapes(sheet)
