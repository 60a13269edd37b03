"""The default stop beside the best known, and beside its peers under the same judges."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.cases import CUP, PAPER_TWIST, free, on_arm
from benchmarks.outside import Recording, chain
from benchmarks.ruckig_stops import RuckigPlanner, fastest_passing
from benchmarks.sheet import Sheet
from benchmarks.trials import Stressed, Trial, judged_by, lissajous_run, stopped

# Seconds on a Panda, from an offline nonlinear programme: tame, and linear slosh at every corner.
BEST_KNOWN = {
    "The paper's twist": (PAPER_TWIST, 0.358),
    "0.10 m/s along y": ((0.0, 0.1, 0.0, 0.0, 0.0, 0.0), 0.159),
    "0.25 m/s along y": ((0.0, 0.25, 0.0, 0.0, 0.0, 0.0), 0.304),
    "0.50 m/s along y": ((0.0, 0.5, 0.0, 0.0, 0.0, 0.0), 0.432),
    "0.50 m/s along x": ((0.5, 0.0, 0.0, 0.0, 0.0, 0.0), 0.484),
}
_MESHED = 14.0  # degrees; a higher wave leaves the fine part of OpenFOAM's mesh


def _row(sheet: Sheet, title: str, trial: Trial, whole: Trial | None = None) -> list[str]:
    verdict = trial.stressed(whole)
    water = "–" if sheet.quick or verdict.slosh_deg > _MESHED else f"{trial.in_water():.2f}°"
    return [title, *verdict.row()[:-1], water, verdict.row()[-1]]


def measure(sheet: Sheet) -> None:
    """Five stops, the peers on the paper's case, and the demo."""
    columns = [*Stressed.COLUMNS[:-1], "OpenFOAM", "Faults"]
    sheet.heading("The default stop")
    sheet.text(f"The paper's cup on a Panda, 5° allowed. {judged_by()}")
    rows, recordings = [], {}
    for title, (twist, best) in sheet.progress(BEST_KNOWN.items()):
        with stopped(replace(on_arm(), twist=twist)) as trial:
            rows.append([*_row(sheet, title, trial), f"{trial.verdict().stop_time / best:.2f}"])
            recordings[title] = trial.recording
    sheet.table(["From", *columns, "Of the best known"], rows)

    count = 5 if sheet.quick else 18
    grid = product(
        np.geomspace(0.03, 0.3, count), np.linspace(0.002, 0.5, count), np.geomspace(0.02, 0.98, 9)
    )
    loose = free(CUP, PAPER_TWIST)
    slowed = fastest_passing(loose, [RuckigPlanner(*each) for each in grid])
    peers = {
        "Default, FR3": (on_arm(model="fr3"), None),
        "Default, free container": (loose, None),
        "`--ideal`, Panda": (on_arm(ideal=True), None),
        "`--method paper`, Panda": (on_arm(method="paper"), None),
        "`--method baseline`, Panda": (on_arm(method="baseline"), None),
        "Ruckig at full braking, free container": (loose, RuckigPlanner().method),
    }
    if slowed:
        peers["Ruckig slowed until it passes, free container"] = (loose, slowed.method)
    rows = []
    for title, (scenario, method) in sheet.progress(peers.items()):
        with stopped(scenario, method) as trial:
            rows.append(_row(sheet, title, trial))
    with lissajous_run() as trial, lissajous_run(hazard=False) as whole:
        (stop,) = trial.recording.stops
        speed = np.linalg.norm(np.diff(trial.recording.position, axis=0)[stop.start]) * 1e3
        rows.append(_row(sheet, f"`run lissajous`, from {speed:.2f} m/s", trial, whole))
    sheet.text("The paper's twist by other means, and the demo with its reaction counted.")
    sheet.table(["Stop", *columns], rows)
    _plot(sheet, recordings)


def _plot(sheet: Sheet, recordings: dict[str, Recording]) -> None:
    with sheet.figure(11, 6) as figure:
        panels = figure.subplots(2, 3, sharex=True).ravel()
        for title, each in recordings.items():
            assert each.joints is not None
            points = np.concatenate([each.position[None], chain(each.joints)[0][3:5]])
            moved = each.position - each.position[0]
            heading = moved[1] / np.linalg.norm(moved[1])
            curves = {
                **dict(zip(
                    ("container (m/s)", "elbow (m/s)", "wrist (m/s)"),
                    np.linalg.norm(np.diff(points, axis=1), axis=2) * 1e3, strict=True,
                )),
                "off the line (mm)": 1e3 * np.linalg.norm(np.cross(moved, heading), axis=1),
                "tilt (°)": np.degrees(np.arccos(each.turn[:, 2, 2].clip(max=1))),
                "seating (g)": np.sum(each.felt(0.0) * each.axis, axis=1)[: len(moved)] / 9.81,
            }  # fmt: skip
            for axes, (label, curve) in zip(panels, curves.items(), strict=True):
                axes.plot(np.arange(len(curve)) / 1e3, curve, label=title)
                axes.set(title=label)
        figure.supxlabel("time from the hazard (s)")
        panels[0].legend(fontsize="small")
