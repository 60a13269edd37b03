"""Compare the liquid model with measurements of real water. Nothing in the model is fitted.

    python -m benchmarks.validate_slosh FOLDER

FOLDER holds, with evenly spaced times in seconds and positions in metres:

    motion/NAME.csv     t;x;y;z;qx;qy;qz;qw, without a header
    waves/NAME.mat      `slosh_times` in s and `slosh_heights` in mm, for each motion
    braking/motion.csv  optional: an upright move along y, in the same columns
    braking/force.csv   a header, then t,force in newtons along y, at the same rate

The runs were measured at the University of Bologna: github.com/GiorgioMedico/AntiSloshing,
MIT licence, © 2025 Simone Soprani.

Exits 1 unless every prediction with the default margin reaches its measured peak and the median
error without it is 15 % or less. The braking run is reported, and not judged.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks._measured_ring import DENSITY, SETTLING, Braking
from benchmarks._measured_waves import FILL_HEIGHT, RADIUS, Motion, Run, cup, load_runs
from bt_estop.errors import InputError
from bt_estop.liquid.container import DEFAULT_MARGIN
from bt_estop.margins import WATER_RESERVE

MEDIAN_ERROR_TARGET = 0.15
CREDIT = "Measurements: University of Bologna, AntiSloshing (MIT, © 2025 Simone Soprani)"
PREDICTED, MEASURED, TILTING = "#0072b2", "#d55e00", "#009e73"
# Other readings of a tilting run: two wrong models, and other places for the pose's origin.
VARIANTS: dict[str, Callable[[Motion], Motion]] = {
    "tilt ignored": Motion.upright,
    "tilt reversed": Motion.mirrored,
    **{
        f"surface at {height:+} mm": partial(replace, surface_height=height / 1000)
        for height in (-100, 0, 80, 200)
    },
}
OTHER_CUPS = {
    "model, filled to 78 mm": cup(fill_height=0.078),
    "model, radius 48 mm": cup(radius=0.048),
    "model, radius 50 mm": cup(radius=0.05),
}


def report_peaks(runs: list[Run]) -> bool:
    """Print each run's peaks and what the margins make of them. Returns whether they pass."""
    print(
        f"{'Wave height (mm)':28}{'measured':>9}{'model':>7}{'error':>8}{'crest':>7}{'misfit':>8}"
        f"{'after: measured':>17}{'model':>7}"
    )
    for run in runs:
        peaks = f"{run.filmed.max():9.1f}{run.predicted.max():7.1f}{run.error:+8.1%}"
        after = "{:17.1f}{:7.1f}".format(*run.residuals)
        print(f"{run.name:28}{peaks}{run.crest:7.1f}{run.misfit:8.1f}{after}")
    print()
    for label, tilts in (("upright", False), ("tilting", True)):
        if errors := [abs(run.error) for run in runs if run.motion.tilts == tilts]:
            print(f"Median error of {len(errors)} {label}: {np.median(errors):.1%}")
    median = np.median([abs(run.error) for run in runs])
    print(f"Median error {median:.1%} (target {MEDIAN_ERROR_TARGET:.0%})")
    linear = [-run.error for run in runs]
    crests = [1 - run.crest / run.filmed.max() for run in runs]
    for label, allowed, shortfalls in (
        ("A margin", DEFAULT_MARGIN, linear),
        ("On the crest, a reserve", WATER_RESERVE, crests),
    ):
        covered = sum(each <= allowed for each in shortfalls)
        needed = max(0.0, *shortfalls)
        print(f"{label} of {allowed:.0%} covers {covered} of {len(runs)}; needed: {needed:.1%}")
    return bool(max(linear) <= DEFAULT_MARGIN and median <= MEDIAN_ERROR_TARGET)


def report_tilt(runs: list[Run]) -> None:
    """Print how the tilting runs' result moves under each of `VARIANTS`."""
    print(f"\n{'Tilting runs':22}{'misfit (mm)':>12}{'worse in':>10}  error of each peak")
    for label, change in {"as assumed": replace, **VARIANTS}.items():
        others = [replace(run, motion=change(run.motion)) for run in runs]
        misfit = np.mean([other.misfit for other in others])
        worse = sum(other.misfit > run.misfit for other, run in zip(others, runs, strict=True))
        errors = "".join(f"{other.error:+8.1%}" for other in others)
        print(f"{label:22}{misfit:12.1f}{worse:10}{errors}")


def report_braking(braking: Braking) -> None:
    """Print the measured ring and the model's, and how much each moves with what is assumed."""
    middle = (SETTLING + braking.times[-1]) / 2
    rings = {
        "measured": braking.measured(),
        "measured, first half": braking.measured(end=middle),
        "measured, second half": braking.measured(start=middle),
        "model": braking.predicted(cup()),
        **{label: braking.predicted(other) for label, other in OTHER_CUPS.items()},
    }
    print(f"\n{'Ring after braking':24}{'Hz':>7}{'N':>7}{'damping':>9}")
    for label, ring in rings.items():
        print(f"{label:24}{ring.frequency:7.3f}{ring.amplitude:7.3f}{ring.damping:9.4f}")
    water = DENSITY * math.pi * RADIUS**2 * FILL_HEIGHT
    print(
        f"The model's first mode rings {1000 * RADIUS * braking.wave(cup()).amplitude:.1f} mm high."
        f" The sensor moves {braking.moved_mass:.2f} kg, of which water is {water:.2f} kg,"
        f" and is offset by {rings['measured'].offset:.2f} N."
    )


def _plot_peaks(axes: Axes, runs: list[Run]) -> None:
    top = 1.1 * max(max(run.filmed.max(), run.predicted.max()) for run in runs)
    axes.plot([0, top], [0, top], color="grey", linewidth=1, label="equal")
    label = f"{DEFAULT_MARGIN:.0%} too low"
    axes.plot([0, top], [0, top * (1 - DEFAULT_MARGIN)], ":", color="grey", label=label)
    for label, tilts, marker, color in (
        ("upright", False, "o", PREDICTED),
        ("tilting", True, "^", TILTING),
    ):
        chosen = [run for run in runs if run.motion.tilts == tilts]
        peaks = [run.filmed.max() for run in chosen], [run.predicted.max() for run in chosen]
        axes.plot(*peaks, marker, color=color, label=label)
    axes.set(xlabel="measured peak (mm)", ylabel="predicted peak (mm)")
    axes.legend(frameon=False, loc="upper left", fontsize=9)


def _plot_ring(axes: Axes, braking: Braking) -> None:
    times, force = braking.times[braking.times >= 0], braking.force[braking.times >= 0]
    axes.axvspan(0, SETTLING, color="0.9", label="left out")
    offset = braking.measured().offset
    axes.plot(times, force - offset, color=MEASURED, label="measured, less the sensor's offset")
    model = braking.predicted(cup()).at(times)
    axes.plot(times, model, color=PREDICTED, linewidth=1, label="model's first mode")
    axes.set(xlabel="time after braking (s)", ylabel="force at the wrist (N)", xlim=(0, times[-1]))
    axes.legend(frameon=False, ncols=3, loc="lower right")


def plot(runs: list[Run], braking: Braking | None, path: Path) -> None:
    """Save the peaks and the ring after braking, above each run's curves."""
    rows = math.ceil(len(runs) / 4)
    figure = Figure(figsize=(12, 4 + 1.5 * rows), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=[3.4, 0.6 + 1.5 * rows]).flat
    peaks, ring = upper.subplots(1, 2, width_ratios=[1, 2])
    _plot_peaks(peaks, runs)
    if braking:
        _plot_ring(ring, braking)
    else:
        ring.set_axis_off()

    grid = lower.subplots(rows, 4, sharey=True, squeeze=False).ravel()
    for axes, run in zip(grid, runs, strict=False):
        axes.plot(run.times, run.aligned, color=MEASURED, label="measured")
        axes.plot(run.times, run.predicted, color=PREDICTED, linewidth=1, label="model")
        if run.motion.tilts:
            blind = replace(run, motion=run.motion.upright()).predicted
            axes.plot(run.times, blind, "--", color="0.4", linewidth=0.8, label="tilt ignored")
        axes.set_xlim(0, run.times[-1])
        axes.set_title(run.name, fontsize=9, parse_math=False)
    for axes in grid[len(runs) :]:
        axes.set_axis_off()
    lines = grid[len(runs) - 1].lines
    lower.legend(handles=lines, loc="outside upper center", ncols=3, frameon=False)
    lower.supxlabel("time (s)", fontsize=10)
    lower.supylabel("wave height at the wall (mm)", fontsize=10)
    figure.suptitle(CREDIT, fontsize=9)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--output", type=Path, default=Path("out/validate_slosh.png"))
    arguments = parser.parse_args(argv)
    try:
        runs, folder = load_runs(arguments.folder), arguments.folder / "braking"
        braking = Braking.read(folder) if folder.is_dir() else None
        plot(runs, braking, arguments.output)
    except (InputError, OSError) as error:
        print(f"validate_slosh: {error}", file=sys.stderr)
        return 2

    passed = report_peaks(runs)
    if tilting := [run for run in runs if run.motion.tilts]:
        report_tilt(tilting)
    if braking:
        report_braking(braking)
    print(f"\n{CREDIT}\nPlot: {arguments.output}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
