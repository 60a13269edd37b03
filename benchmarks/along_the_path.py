"""Hazards at many times along the Lissajous tree, beside the bounds of `bt-estop envelope`."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import bt_estop
from benchmarks.sheet import Sheet
from benchmarks.trials import Trial, Verdict, judged_by

_FIGURES = ("stop_time", "stop_distance", "peak_slosh_deg")


def _run(model: str, after: float) -> tuple[bt_estop.Summary, Verdict]:
    tree = bt_estop.load("lissajous")
    guard = bt_estop.EmergencyStop(
        "Guard", bt_estop.Lissajous("Carry", 4), [bt_estop.Elapsed(after)]
    )
    settings = replace(tree.settings, model=model)
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        with bt_estop.Robot(tree.container, settings, clock="virtual", trace=trace) as robot:
            bt_estop.run(guard, robot)
        return robot.summary(), Trial(tree.container, model, robot.summary(), trace).verdict()


def measure(sheet: Sheet) -> None:
    """Tabulate the worst of each figure and its bound."""
    sheet.heading("Hazards along the Lissajous path")
    count = 2 if sheet.quick else 20
    sheet.text(f"{count} evenly spread and {count} seeded random times on each arm. {judged_by()}")
    times = [*np.linspace(0.1, 4.3, count), *np.random.default_rng(0).uniform(0, 4.4, count)]
    rows = []
    for model in ("panda", "fr3"):
        began = time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "bt_estop",
            "envelope",
            "lissajous",
            "--arm",
            model,
            "--json",
        ]
        bounds = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        took = time.perf_counter() - began
        summaries, verdicts = zip(
            *(_run(model, after) for after in sheet.progress(times)), strict=True
        )
        worst = {name: max(getattr(each, name) for each in summaries) for name in _FIGURES}
        faults = sum(bool(a.faults or b.faults) for a, b in zip(summaries, verdicts, strict=True))
        apart = np.abs([
            (a.stop_time - b.stop_time, a.peak_slosh_deg - b.slosh_deg)
            for a, b in zip(summaries, verdicts, strict=True)
        ]).max(axis=0)  # fmt: skip
        rows.append([
            model, f"{faults} of {len(times)}",
            *(f"{worst[name]:.3f} of {bounds[name]:.3f}" for name in _FIGURES),
            f"{1e3 * apart[0]:.0f} ms, {apart[1]:.2f}°", f"{_run(model, 99)[1].slosh_deg:.2f}°",
            f"{took:.0f} s",
        ])  # fmt: skip
    header = ["Arm", "Faulted", "Worst time and bound (s)", "Distance (m)", "Slosh (°)"]
    sheet.table(
        [*header, "Own figures against the judge's", "Slosh with no hazard", "Envelope took"], rows
    )
