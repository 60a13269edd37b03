"""A picture of speed, tilt and slosh, made without a screen."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bt_estop.files.kinds import PLOT
from bt_estop.files.output import write_output
from bt_estop.quantities import Array
from bt_estop.reporting import palette
from bt_estop.reporting.history import shorten
from bt_estop.reporting.incident import causes
from bt_estop.reporting.run import Run, read_run
from bt_estop.reporting.slosh import worth_drawing
from bt_estop.reporting.thinning import extremes
from bt_estop.reporting.verdict import judge

_BUCKETS = 2000


def save_plot(trace_path: str | Path, output_path: str | Path) -> list[str]:
    """Write a PNG of speed, tilt and slosh with the stops shaded, and return any warnings.

    Raises:
        InputError: The trace is unusable, or the picture cannot be written.
    """
    run = read_run(trace_path)
    picture = io.BytesIO()
    draw_run(run).savefig(picture, format="png", dpi=120)
    write_output(output_path, picture.getvalue(), PLOT)
    return run.warnings


def draw_run(run: Run) -> Figure:
    """The figure that `save_plot` saves. Each cup has a panel for slosh; a bare trace has none."""
    motion, cups = run.motion, worth_drawing(run.cups)
    figure = Figure(figsize=(8, 4.5 + 1.5 * max(len(cups), 1)), layout="constrained")
    panels = figure.subplots(2 + len(cups), sharex=True, squeeze=False)[:, 0]
    _draw_curve(panels[0], run, "Speed (m/s)", motion.speed, palette.INK)
    _draw_curve(panels[1], run, "Tilt (°)", motion.tilt_deg, palette.INK)
    for axes, cup in zip(panels[2:], cups, strict=True):
        angle, allowed = cup.on_every_row(len(motion.times))
        _draw_curve(axes, run, "Slosh (°)", angle, palette.LIQUID)
        if not np.isnan(allowed).all():
            axes.plot(motion.times, allowed, "--", color=palette.LIMIT, lw=1.2, label="allowed")
        if cup.name:
            colour = palette.LIMIT if cup.spilled else palette.INK
            title = f"{shorten(cup.name, 40)}: {cup.label}"
            axes.set_title(title, loc="left", size=10, color=colour, parse_math=False)
    for axes in panels:
        axes.set_ylim(bottom=0)
    panels[-1].set_xlabel("Time (s)")
    if left_out := len(run.cups) - len(cups):
        panels[-1].set_title(f"Not drawn: {left_out} more", loc="right", size=10)
    handles, labels = panels[-1].get_legend_handles_labels()
    if key := dict(zip(labels, handles, strict=True)):
        figure.legend(key.values(), key.keys(), loc="outside lower right", ncols=3, frameon=False)
    heading = [f"{shorten(run.name, 50)}: {judge(run).headline.lower()}"]
    heading += [shorten(cause, 70) for cause in causes(run)[:1]]
    panels[0].set_title("\n".join(heading), loc="left", fontweight="bold", parse_math=False)
    return figure


def _draw_curve(axes: Axes, run: Run, label: str, values: Array, colour: str) -> None:
    """Draw one series over the stops, of which those that are not an incident's own are grey."""
    rows = extremes(np.nan_to_num(values, nan=-1.0), _BUCKETS)
    # Rounding keeps the axis of a flat series from zooming in on numerical noise.
    axes.plot(run.motion.times[rows], values[rows].round(4), color=colour, linewidth=1.4)
    axes.set_ylabel(label)
    axes.grid(color=palette.GRID)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0, y=0.1)
    for stops, shade, name in (
        (run.own_stops, palette.BRAKING, "braking"),
        (run.other_stops, palette.MUTED, "braking, not of this incident"),
    ):
        for stop in stops:
            axes.axvspan(stop.start, stop.braked_until, color=shade, alpha=0.2, lw=0, label=name)
