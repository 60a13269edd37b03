"""A slow-motion GIF of several stops side by side."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from bt_estop.errors import InputError
from bt_estop.files.kinds import ANIMATION
from bt_estop.files.output import write_output
from bt_estop.files.text import printable
from bt_estop.quantities import SLOSH_TOLERANCE_DEG, Array
from bt_estop.reporting import palette
from bt_estop.reporting.cup import cup_of
from bt_estop.reporting.history import shorten
from bt_estop.reporting.run import read_run

_FPS, _SLOW_DOWN, _DPI = 20, 5, 80
_MAX_FRAMES = 70  # keeps the file small: a long stop is slowed down less
_LEAD_IN, _LEAD_OUT = 0.15, 0.4  # s of the run shown before the hazard and after rest
_ASPECT = 1.3  # of each panel
_HOLD = 1.5  # s for which the last frame stays


def save_animation(traces: Mapping[str, str | Path], output_path: str | Path) -> None:
    """Write a GIF of the first stop of each trace, under its title, with the hazards aligned.

    Raises:
        InputError: A trace lacks a stop, its slosh or its container, or is of a tray; or the
            GIF cannot be written.
    """
    views = [SideView(path) for path in traces.values()]
    figure = Figure(figsize=(4.2 * len(views), 4.2))
    figure.subplots_adjust(left=0.02, right=0.98, bottom=0.2, top=0.91, wspace=0.06)
    clock = figure.text(0.5, 0.02, "", ha="center", color=palette.MUTED, size=11)
    start = -min(_LEAD_IN, *(view.before for view in views))
    end = min(max(view.stop_time for view in views) + _LEAD_OUT, max(v.after for v in views))
    steps = min(math.ceil((end - start) * _SLOW_DOWN * _FPS) or 1, _MAX_FRAMES)
    moments = np.linspace(start, end, steps + 1)
    pace = (end - start) * _FPS / steps
    caption = f"at {pace:.2g}× speed. The liquid must stay in the green band."
    boxes = [view.bounds(moments) for view in views]
    reach = 0.53 * max((np.ptp(box, axis=0) / [_ASPECT, 1]).max() for box in boxes)
    panels = figure.subplots(1, len(views), squeeze=False)[0]

    writer = PillowWriter(fps=_FPS)
    with tempfile.TemporaryDirectory() as folder:
        gif = Path(folder, "animation.gif")
        with writer.saving(figure, gif, dpi=_DPI):
            for moment in moments:
                for axes, title, view, box in zip(panels, traces, views, boxes, strict=True):
                    axes.clear()
                    x, y = box.mean(axis=0)
                    axes.set(
                        xlim=(x - _ASPECT * reach, x + _ASPECT * reach), ylim=(y - reach, y + reach)
                    )
                    axes.set_title(shorten(title, 36), fontweight="bold", size=15, parse_math=False)
                    view.draw(axes, moment)
                clock.set_text(f"{moment:+.2f} s from the hazard, {caption}")
                writer.grab_frame()
            for _ in range(round(_HOLD * _FPS)):
                writer.grab_frame()
        write_output(output_path, gif.read_bytes(), ANIMATION)


class SideView:
    """A run's first stop, seen square to the direction in which its wave is highest."""

    def __init__(self, trace_path: str | Path) -> None:
        run = read_run(trace_path)
        motion, name = run.motion, printable(str(trace_path))
        if not motion.stops:
            raise InputError(f"{name} has no stop to animate")
        self._motion, self._stop = motion, motion.stops[0]
        first, last = np.searchsorted(motion.times, [self._stop.start, self._stop.end])
        if (
            motion.slosh_deg is None
            or motion.slope is None
            or np.isnan(run.allowed_slosh_deg[first])
        ):
            raise InputError(f"{name} needs slosh columns, and a container in the events beside it")
        if any(cup.name for cup in run.cups):
            raise InputError(f"{name} is of a tray, and an animation shows only a single container")
        self._first, self._last = first, last
        self._slosh, self._slope = motion.slosh_deg, motion.slope
        self._cup = cup_of(run.containers[run.held[first]])
        self._allowed = run.allowed_slosh_deg[first]
        self.stop_time = self._stop.braked_until - self._stop.start
        self.before = self._stop.start - motion.times[0]
        self.after = self._stop.end - self._stop.start

        peak = first + self._slosh[first : last + 1].argmax()
        x, y, _ = motion.rotation[peak].apply([*self._slope[peak], 0.0])
        heading = math.atan2(y, x)
        across = np.array([math.cos(heading), math.sin(heading), 0.0])
        # Every stop is shown travelling to the right.
        across *= math.copysign(1, across @ (motion.position[last] - motion.position[first]))
        self._screen = np.array([across, [0.0, 0.0, 1.0]])

    def outlines(self, moment: float) -> dict[str, Array]:
        """Screen points of the wall, the liquid, its surface and the allowed band, in metres."""
        row, cup = self._row(moment), self._cup
        rotation = self._motion.rotation[row]
        up = self._screen @ rotation.apply([0.0, 0.0, 1.0])
        up /= np.linalg.norm(up)
        towards = rotation.inv().apply(self._screen[0])[:2]
        towards /= np.linalg.norm(towards)
        half_width = (cup.outline @ towards).max()
        origin = self._screen @ self._motion.position[row]

        def wall(side: float, heights: Array) -> Array:
            heights = np.clip(heights, cup.heights[0], cup.heights[-1])
            radii = side * half_width * np.interp(heights, cup.heights, cup.radii)
            return origin + np.outer(radii, [up[1], -up[0]]) + np.outer(heights, up)

        def vessel(left: Array, right: Array) -> Array:
            return np.vstack([wall(-1, left[::-1]), wall(1, right)])

        reach = half_width * cup.surface_radius
        rise = reach * self._slope[row] @ towards
        band = cup.surface + reach * math.tan(math.radians(self._allowed)) * np.array([-1, 1])
        levels = (np.minimum(cup.heights, cup.surface + side * rise) for side in (-1, 1))
        liquid = vessel(*levels)
        return {
            "wall": vessel(cup.heights, cup.heights),
            "liquid": liquid,
            "surface": liquid[[0, -1]],
            "band": vessel(band, band),
        }

    def bounds(self, moments: Array) -> Array:
        """Lower and upper corners of all that is drawn at `moments`."""
        points = np.vstack([self.outlines(moment)["wall"] for moment in moments])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def draw(self, axes: Axes, moment: float) -> None:
        """Draw the cup and its read-outs, `moment` seconds after the hazard."""
        row, shapes = self._row(moment), self.outlines(moment)
        peak = self._slosh[min(self._first, row) : row + 1].max()
        over = peak > self._allowed + SLOSH_TOLERANCE_DEG
        colour = palette.LIMIT if over else palette.LIQUID
        axes.set_aspect("equal")
        axes.axis("off")
        path = self._motion.position[self._row(-_LEAD_IN) : row + 1] @ self._screen.T
        axes.plot(*path.T, ":", color=palette.MUTED, lw=1.2)
        axes.add_patch(Polygon(shapes["liquid"], color=palette.BODY_OF_LIQUID, lw=0))
        axes.add_patch(Polygon(shapes["band"], color=palette.GOOD, alpha=0.4, lw=0))
        axes.plot(*shapes["surface"].T, color=colour, lw=2.5, solid_capstyle="butt")
        axes.plot(*shapes["wall"].T, color=palette.INK, lw=2.5)

        state = f"{self._motion.speed[row]:.2f} m/s"
        if self._stop.rest is not None and moment >= self.stop_time:
            state = f"At rest after {self.stop_time:.2f} s"
        elif moment >= 0:
            state = f"Braking, {state}"
        slosh = f"Peak slosh {peak:.1f}° of {self._allowed:.3g}° allowed"
        for y, text, ink in ((-0.07, state, palette.INK), (-0.16, slosh, colour)):
            axes.text(0.5, y, text, color=ink, size=13, ha="center", transform=axes.transAxes)

    def _row(self, moment: float) -> int:
        row = np.searchsorted(self._motion.times, self._stop.start + moment - self._motion.step / 2)
        return int(min(row, self._last))
