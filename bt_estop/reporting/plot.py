"""A picture of speed, tilt and slosh, made without a screen."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bt_estop.reporting import palette
from bt_estop.reporting.history import shorten
from bt_estop.reporting.output import write_output
from bt_estop.reporting.run import Run, read_run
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
    write_output(output_path, picture.getvalue(), trace_path)
    return run.warnings


def draw_run(run: Run) -> Figure:
    """The figure that `save_plot` saves. A bare trace has no panel for slosh."""
    motion = run.motion
    series = [
        ("Speed (m/s)", motion.speed, palette.INK),
        ("Tilt (°)", motion.tilt_deg, palette.INK),
    ]
    if motion.slosh_deg is not None:
        series.append(("Slosh (°)", motion.slosh_deg, palette.LIQUID))
    figure = Figure(figsize=(8, 6), layout="constrained")
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    braking = [(stop.start, stop.braked_until - stop.start) for stop in motion.stops]
    for axes, (label, values, colour) in zip(panels, series, strict=True):
        rows = extremes(values, _BUCKETS)
        # Rounding keeps the axis of a flat series from zooming in on numerical noise.
        axes.plot(motion.times[rows], values[rows].round(4), color=colour, linewidth=1.4)
        axes.set_ylabel(label)
        axes.grid(color=palette.GRID)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0, y=0.1)
        for start, duration in braking:
            shade = axes.axvspan(start, start + duration, color=palette.BRAKING, alpha=0.2, lw=0)
    if braking:
        shade.set_label("braking")
    if motion.slosh_deg is not None and not np.isnan(run.allowed_slosh_deg).all():
        limit = run.allowed_slosh_deg
        panels[-1].plot(motion.times, limit, "--", color=palette.LIMIT, lw=1.2, label="allowed")
    for axes in panels:
        axes.set_ylim(bottom=0)
    panels[-1].set_xlabel("Time (s)")
    if panels[-1].get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower right", ncols=2, frameon=False)
    title = f"{shorten(run.name, 50)}: {judge(run).headline.lower()}"
    panels[0].set_title(title, loc="left", fontweight="bold", parse_math=False)
    return figure
