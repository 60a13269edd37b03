"""Compare the liquid model with wave heights measured in real water.

    python benchmarks/validate_slosh.py FOLDER

FOLDER holds `motion/NAME.csv` (t;x;y;z;qx;qy;qz;qw) and `waves/NAME.mat` (`slosh_times` in s,
`slosh_heights` in mm) for each run. The runs were measured at the University of Bologna:
github.com/GiorgioMedico/AntiSloshing, MIT licence, © 2025 Simone Soprani.

Exits 1 unless every prediction with the default margin reaches its measured peak and the median
error without it is 15 % or less.
"""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.signal import savgol_filter

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.files.timed_path import read_timed_path
from bt_estop.liquid.container import DEFAULT_MARGIN, Container
from bt_estop.liquid.estimate import wave_slopes
from bt_estop.liquid.shapes import Cylinder
from bt_estop.quantities import Array

RADIUS, FILL_HEIGHT = 0.049, 0.08  # m
SMOOTHING = 0.05  # s, a sixth of the first mode's period
RING_DOWN = 2.0  # s
MEDIAN_ERROR_TARGET = 0.15
CREDIT = "Measurements: University of Bologna, AntiSloshing (MIT, © 2025 Simone Soprani)"
PREDICTED, MEASURED = "#0072b2", "#d55e00"


@dataclass(frozen=True)
class Run:
    """Wave heights at the wall in millimetres, each on its own clock."""

    name: str
    times: Array
    predicted: Array
    measured_times: Array
    measured: Array

    @property
    def error(self) -> float:
        """The predicted peak's error, as a share of the measured one."""
        return self.predicted.max() / self.measured.max() - 1

    @property
    def with_margin(self) -> float:
        """The room that a container would keep for the predicted peak."""
        return self.predicted.max() / (1 - DEFAULT_MARGIN)

    @property
    def lag(self) -> float:
        """Seconds by which the video's clock is ahead, from the best overlap of the two curves."""
        step = self.times[1] - self.times[0]
        grid = np.arange(self.measured_times[0], self.measured_times[-1], step)
        measured = np.interp(grid, self.measured_times, self.measured)
        overlap = np.correlate(measured, self.predicted, "full")
        return grid[0] + (overlap.argmax() - len(self.predicted) + 1) * step


def predict(motion: Path) -> tuple[Array, Array]:
    """Times, and the model's wave height in millimetres, for the path in the file `motion`."""
    times, positions, _ = read_timed_path(motion)
    step = float(np.median(np.diff(times)))
    if not np.allclose(np.diff(times), step, rtol=1e-3):
        raise InputError(f"{printable(str(motion))}: times must be evenly spaced")
    window = max(7, round(SMOOTHING / step) | 1)
    held = np.pad(positions, ((window, round(RING_DOWN / step)), (0, 0)), mode="edge")
    # Positions are rounded, and differencing them twice would turn that into force.
    smooth = savgol_filter(held, window, polyorder=3, axis=0, mode="nearest")
    # The container stays upright, and liquid in a round one ignores yaw.
    upright = np.tile(np.eye(3), (len(smooth), 1, 1))
    container = Container(Cylinder(RADIUS), FILL_HEIGHT, max_slosh=math.radians(45))
    slopes = wave_slopes(container, step, smooth, upright)
    return np.arange(len(slopes), dtype=float) * step, 1000 * RADIUS * np.linalg.norm(
        slopes, axis=1
    )


def load_runs(folder: Path) -> list[Run]:
    """Every run in `folder`, with its prediction."""
    runs = []
    for motion in sorted(folder.glob("motion/*.csv")):
        waves = folder / "waves" / f"{motion.stem}.mat"
        try:
            record = loadmat(str(waves), squeeze_me=True)
            measured = record["slosh_times"], record["slosh_heights"]
        except (OSError, ValueError, KeyError, MatReadError) as error:
            raise InputError(printable(f"cannot read the waves in {waves}: {error}")) from None
        runs.append(Run(printable(motion.stem), *predict(motion), *measured))
    if not runs:
        raise InputError(f"{printable(str(folder))} has no motion/*.csv")
    return runs


def plot(runs: list[Run], path: Path) -> None:
    """Save predicted against measured peaks, beside each run's two curves."""
    figure = Figure(figsize=(13, 5), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[1, 1.9])
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    peaks = left.subplots()
    measured = [run.measured.max() for run in runs]
    top = 1.05 * max(*measured, *(run.with_margin for run in runs))
    peaks.plot([0, top], [0, top], color="grey", linewidth=1, label="equal")
    peaks.plot(measured, [run.predicted.max() for run in runs], "o", color=PREDICTED, label="model")
    label = f"model with the {DEFAULT_MARGIN:.0%} margin"
    margins = [run.with_margin for run in runs]
    peaks.plot(measured, margins, "^", color=PREDICTED, fillstyle="none", label=label)
    peaks.set(xlabel="measured peak (mm)", ylabel="predicted peak (mm)", aspect="equal")
    peaks.legend(frameon=False)

    grid = right.subplots(math.ceil(len(runs) / 3), 3, sharey=True, squeeze=False)
    for axes, run in zip(grid.flat, runs, strict=False):
        axes.plot(run.measured_times - run.lag, run.measured, color=MEASURED, label="measured")
        axes.plot(run.times, run.predicted, color=PREDICTED, linewidth=1, label="model")
        axes.set_xlim(0, run.times[-1])
        axes.set_title(run.name, fontsize=9, parse_math=False)
    right.legend(handles=grid[0, 0].lines, loc="outside upper center", ncols=2, frameon=False)
    right.supxlabel("time (s)", fontsize=10)
    right.supylabel("wave height at the wall (mm)", fontsize=10)
    figure.suptitle(CREDIT, fontsize=9)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--output", type=Path, default=Path("out/validate_slosh.png"))
    arguments = parser.parse_args(argv)
    try:
        runs = load_runs(arguments.folder)
        plot(runs, arguments.output)
    except (InputError, OSError) as error:
        print(f"validate_slosh: {error}", file=sys.stderr)
        return 2

    print(f"{'Peak wave height (mm)':28}{'measured':>9}{'model':>8}{'error':>8}{'with margin':>13}")
    for run in runs:
        peaks = f"{run.measured.max():9.1f}{run.predicted.max():8.1f}"
        print(f"{run.name:28}{peaks}{run.error:+8.1%}{run.with_margin:13.1f}")
    median = np.median([abs(run.error) for run in runs])
    covered = sum(run.with_margin >= run.measured.max() for run in runs)
    needed = max(0.0, *(-run.error for run in runs))
    print(f"\nMedian error {median:.1%} (target {MEDIAN_ERROR_TARGET:.0%})")
    print(f"A margin of {DEFAULT_MARGIN:.0%} covers {covered} of {len(runs)}; needed: {needed:.1%}")
    print(f"{CREDIT}\nPlot: {arguments.output}")
    return 0 if covered == len(runs) and median <= MEDIAN_ERROR_TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
