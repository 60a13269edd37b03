"""Pictures of stop envelopes."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bt_estop.arm.frames import frames_of
from bt_estop.files.kinds import PLOT
from bt_estop.files.output import write_output
from bt_estop.files.text import printable
from bt_estop.quantities import Array
from bt_estop.reporting import palette
from bt_estop.reporting.envelope import Envelope, area
from bt_estop.safety.cell import Cell

_OBSTACLE = "#8a6a3f"
_LEVEL = 0.7  # of a plane's normal along z, above which it is a floor or a ceiling and is not drawn


def save_envelope_plot(
    transports: Sequence[tuple[str, Sequence[Envelope]]], path: str | Path
) -> None:
    """Plot speed and each bound as a PNG: the transports in turn, with a line for each case."""
    figure = Figure((9.0, 7.5), layout="constrained")
    rows = figure.subplots(4, 1, sharex=True)
    start = 0.0
    for name, cases in transports:
        for case in cases:
            times, faint = start + case.times, 1.0 if case is cases[0] else 0.3
            curves = case.speed, case.stop_time, 1e3 * case.stop_distance, case.slosh_deg
            for axes, curve in zip(rows, curves, strict=True):
                axes.plot(times, curve, color=palette.LIQUID, alpha=faint)
                axes.axvline(start, color=palette.MUTED, linewidth=0.6)
            rows[2].plot(times, 1e3 * case.travel.max(axis=1), color=palette.MUTED, alpha=faint)
            if case.limit_deg is not None:
                rows[3].hlines(case.limit_deg, start, times[-1], palette.LIMIT, "dashed")
        rows[0].text(
            start, 0.97, f" {printable(name)[:24]}", va="top", fontsize=8,
            transform=rows[0].get_xaxis_transform(), parse_math=False,
        )  # fmt: skip
        start += max(float(case.times[-1]) for case in cases)
    labels = ("Speed (m/s)", "Stop time (s)", "Stop distance (mm)\nany part in grey", "Slosh (°)")
    for axes, label in zip(rows, labels, strict=True):
        axes.set_ylabel(label)
        axes.set_ylim(0, 1.12 * axes.get_ylim()[1])
        axes.grid(color=palette.GRID)
    rows[0].set_title("Bounds on a stop from each point, in each case", loc="left")
    rows[3].set_xlabel("Time along the transports (s)")
    _save(figure, path)


def save_floor_plan(
    watched: Array,
    swept: Array,
    paths: Sequence[Array],
    cell: Cell,
    path: str | Path,
    caveat: str | None = None,
) -> None:
    """Draw from above the outlines that a sensor must cover and that the body may reach."""
    figure = Figure((7.0, 7.4), layout="constrained")
    axes = figure.subplots()
    label = f"A sensor must cover this, {area(watched):.1f} m²"
    axes.fill(*watched.T, facecolor=(palette.LIMIT, 0.1), edgecolor=palette.LIMIT, label=label)
    axes.fill(*swept.T, color=(palette.MUTED, 0.3), label="The arm and its stops stay in this")
    low, high = watched.min(axis=0) - 0.15, watched.max(axis=0) + 0.15
    for index, points in enumerate(paths):
        label = "The container's paths" if index == 0 else ""
        axes.plot(*points[:, :2].T, color=palette.LIQUID, linewidth=0.8, label=label)
    for index, (name, corners) in enumerate(_outlines(cell)):
        label = "Obstacles" if index == 0 else ""
        axes.fill(*corners.T, facecolor=(_OBSTACLE, 0.12), edgecolor=_OBSTACLE, label=label)
        if name and (corners.min(axis=0) < high).all() and (corners.max(axis=0) > low).all():
            x, y = corners[corners.sum(axis=1).argmin()].clip(low, high) + 0.03
            axes.text(x, y, name, color=_OBSTACLE, fontsize=8, parse_math=False, clip_on=True)
    axes.plot(*frames_of(cell.chain).base[:2, 3], "ko", label="The base")
    axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(caveat or "", fontsize="small")
    axes.grid(color=palette.GRID)
    axes.set_axisbelow(True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    _save(figure, path)


def _outlines(cell: Cell) -> Iterator[tuple[str, Array]]:
    """Yield each box of each obstacle as seen from above. An obstacle's first box has its name."""
    from scipy.spatial import ConvexHull

    for obstacle in cell.obstacles:
        boxes = obstacle._boxes(cell.chain.base)
        normal = boxes[0, 4] - boxes[0, 0]
        if obstacle._is_plane and abs(normal[2]) > _LEVEL * np.linalg.norm(normal):
            continue
        for index, corners in enumerate(boxes[..., :2]):
            hull = ConvexHull(corners, qhull_options="QJ")  # a thin wall may be a line from above
            yield "" if index else printable(obstacle.name)[:40], corners[hull.vertices]


def _save(figure: Figure, path: str | Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_output(path, picture.getvalue(), PLOT)
