"""An hour at work with `incidents`: memory, the folder's size, and whether each one opens right."""

from __future__ import annotations

import gc
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from py_trees.composites import Sequence
from py_trees.decorators import Repeat

import bt_estop as bt
from benchmarks._probe import CUP
from benchmarks.outside import Liquid, Recording
from benchmarks.sheet import Sheet
from bt_estop.files.kinds import events_path
from bt_estop.reporting.events import read_events
from bt_estop.reporting.run import read_run
from bt_estop.reporting.verdict import headline_figures, judge

_GOALS = (0.55, -0.4, 0.3), (0.45, 0.4, 0.45), (0.6, -0.2, 0.25), (0.4, 0.3, 0.35)
_CAP_MB = 100.0  # which the stops fill four times over
_MODES = 16  # as the product states; five miss half a degree of a sharp stop's surface
_SAME_SURFACE, _SAME_SLOSH = 0.01, 0.5  # degrees; the two damp their pendulums differently


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class _Visitors:
    """Fires for up to a second, once in each of `stops` equal parts of the shift, while moving."""

    def __init__(self, stops: int, seconds: float, folder: Path) -> None:
        self._random, self._folder = np.random.default_rng(23), folder
        self._due = list(
            (np.arange(stops) + self._random.uniform(0.3, 0.7, stops)) * seconds / stops
        )
        self._until, self.looks = -1.0, []

    def check(self, now: bt.Situation) -> bt.Alarm | None:
        if self._due and now.time >= self._due[0] and np.linalg.norm(now.velocity) > 0.1:
            self._due.pop(0)
            self._until = now.time + self._random.uniform(0.05, 1.0)
            size = sum(path.stat().st_size for path in self._folder.iterdir()) / 1e6
            self.looks.append((_resident_mb(), len(gc.get_objects()), size))
        return bt.Alarm("someone passes") if now.time < self._until else None


def worked(seconds: float, stops: int, folder: Path, **robot: object) -> tuple[bt.Summary, list]:
    """The summary; and at each stop, the resident MB, Python's objects and the folder's MB."""
    moves = Sequence("Moves", True, [bt.MoveTo("Move", goal) for goal in _GOALS])
    visitors = _Visitors(stops, seconds, folder)
    guard = bt.EmergencyStop("Guard", Repeat("Again", moves, -1), [visitors], resume_after=0.3)
    with bt.Robot(CUP, clock="virtual", incidents=folder, incidents_cap_mb=_CAP_MB, **robot) as arm:
        bt.run(guard, arm, time_limit=seconds)
    return arm.summary(), visitors.looks


def opened(path: Path, whole: np.ndarray, page: Path) -> tuple[bool, float, float, list[str]]:
    """Whether it begins in motion, how far two figures are from the judge's, and what is wrong.

    They are its surface's slope on the row where that differs most, and its report's slosh, which
    also counts a pendulum that is damped less than water. For each tick of the `whole` run there
    is its own slosh, and the judge's pendulum and modes, damped as water is.
    """
    wrong, run = bt.write_report(path, page), read_run(path)
    verdict, times, own = judge(run), run.motion.times, run.events.incident["t"]
    wrong += [f"{verdict}"] * (not verdict.headline.startswith("No spill"))
    rest = max(it["t"] for it in run.events.of("rest") if it["t"] >= own)
    spans = times[0] <= max(own - 5, 0) and times[-1] >= rest + 2 - 1e-9
    wrong += [f"it runs from {times[0]} to {times[-1]} s"] * (not spans)
    shown = {figure.label: figure.value for figure in headline_figures(run)}["Peak slosh"]
    own, swing, wall = whole[:, round(1000 * times[0]) :][:, : len(times)]
    wrong += ["its slosh is not the run's"] * (not np.array_equal(own, run.motion.slosh_deg))
    wrong += [f"it shows {shown}"] * (not abs(float(shown[:-1]) - own.max()) <= 0.0051)
    slope = np.abs(np.degrees(np.arctan(np.hypot(*run.motion.slope.T))) - wall).max()
    above = own.max() - max(swing.max(), wall.max())
    wrong += [f"its surface is off by {slope:.2f}°"] * (not slope <= _SAME_SURFACE)
    wrong += [f"its slosh is low by {-above:.2f}°"] * (not above >= -_SAME_SLOSH)
    return bool(run.motion.moving[0]), slope, above, wrong


def measure(sheet: Sheet) -> None:
    """200 stops on the virtual clock. The whole run is traced as well, for the outside judge."""
    seconds, stops = (72.0, 4) if sheet.quick else (3600.0, 200)
    with tempfile.TemporaryDirectory() as name:
        folder, trace = Path(name, "incidents"), Path(name, "whole.csv")
        tabulate(sheet, folder, trace, *worked(seconds, stops, folder, trace=trace))


def tabulate(sheet: Sheet, folder: Path, trace: Path, summary: bt.Summary, looks: list) -> None:
    """What `worked` returned and wrote."""
    sheet.heading("A shift")
    judged = replace(Recording.read(trace), damped=True, modes=_MODES).waves(Liquid(0.04, 0.1))
    own = np.loadtxt(trace, delimiter=",", skiprows=1, usecols=-3)
    table, kept = np.array([own, *(it[: len(own)] for it in judged)]), sorted(folder.glob("*.csv"))
    found = [opened(each, table, trace.with_suffix(".html")) for each in kept]
    moving, slope, above, wrong = zip(*found, strict=True)
    size, whole = sum(it.stat().st_size for it in folder.iterdir()) / 1e6, trace.stat().st_size
    hazards = read_events(events_path(trace))[0].of("hazard")[:-1]  # the last ends the shift
    needless = [
        f"{it['t']} s: {it['reason']}" for it in hazards if it["reason"] != "someone passes"
    ]
    memory, objects, sizes = np.transpose(looks)
    picks = [0, len(looks) // 5, len(looks) // 2, len(looks) - 1]
    sheet.table(
        ["At stop", "Resident memory", "Python's objects", "The folder"],
        [[n + 1, f"{memory[n]:.1f} MB", f"{objects[n]:.0f}", f"{sizes[n]:.1f} MB"] for n in picks],
    )
    sheet.text(
        f"{summary.stops} stops, with {summary.peak_slosh_deg:.2f}° of slosh at most. The folder "
        f"took at most {max(size, sizes.max()):.1f} MB of {_CAP_MB:g}, and the whole trace "
        f"{whole / 1e6:.0f} MB. Of {len(kept)} incidents kept, {sum(moving)} begin in motion. "
        f"Their surfaces are within {max(slope):.5f}° of the judge's on every row, and their "
        f"reports' slosh is {min(above):+.2f}° to {max(above):+.2f}° from its."
    )
    faults = [*summary.faults, *summary.warnings, *(each for some in wrong for each in some)]
    faults += ["the folder is over its cap"] * bool(max(size, sizes.max()) > _CAP_MB)
    faults += needless
    if faults:
        raise RuntimeError("\n".join(faults))
