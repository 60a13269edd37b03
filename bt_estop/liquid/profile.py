"""Any shape of revolution, given by its inside wall."""

from __future__ import annotations

import bisect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bt_estop.errors import InputError
from bt_estop.files.table import Column, read_table
from bt_estop.liquid.modes import Modes
from bt_estop.liquid.potential_flow import solve_modes
from bt_estop.liquid.vessel import LARGEST_SIZE, Vessel, water_damping
from bt_estop.quantities import Array, Distance

_HEIGHT = Column("height", "length", ("heights", "h", "z"))
_LAYOUTS = [
    [_HEIGHT, Column("radius", "length", ("radii", "r"))],
    [_HEIGHT, Column("diameter", "length")],
]
_ROUNDING = 1e-9  # m


@dataclass(frozen=True)
class Profile(Vessel):
    """A shape of revolution whose wall runs straight from each row to the next.

    Args:
        heights: From 0 at the inside bottom up to the rim. Two equal heights make a step.
        radii: The inside radius at each height.
    """

    heights: Sequence[Distance]
    radii: Sequence[Distance]

    kind: ClassVar[str] = "profile"

    def __post_init__(self) -> None:
        try:
            heights, radii = np.array([self.heights, self.radii], dtype=float)
        except (TypeError, ValueError):
            heights = radii = np.empty(())
        if heights.ndim != 1 or not heights.size:
            raise InputError("a profile's heights and radii must be equally long lists of numbers")
        _check_rows(heights, radii, lambda row: f"profile row {row + 1}")
        object.__setattr__(self, "heights", (0.0, *np.maximum(heights[1:], 0).tolist()))
        object.__setattr__(self, "radii", tuple(np.maximum(radii, 0).tolist()))

    @classmethod
    def from_csv(cls, path: str | os.PathLike[str]) -> Profile:
        """Read the columns `height,radius` (or `height,diameter`), from the inside bottom up."""
        table = read_table(path, _LAYOUTS)
        columns = table.columns
        radii = columns["radius"] if "radius" in columns else columns["diameter"] / 2
        _check_rows(columns["height"], radii, table.where)
        profile = cls(columns["height"].tolist(), radii.tolist())
        object.__setattr__(profile, "_last_row", table.where(-1))
        return profile

    @property
    def rim(self) -> float:
        return self.heights[-1]

    def describe_rim(self) -> str:
        return f"{super().describe_rim()} ({self._last_row})"

    def reach(self, level: float) -> float:
        row = self._row_below(level)
        return max(0.0, self.radii[row] + self._flare(row) * (level - self.heights[row]))

    def volume(self, level: float) -> float:
        row = self._row_below(level)
        area = _mean_area(self.radii[row], self.reach(level))
        return float(self._volumes[row] + area * (level - self.heights[row]))

    def level_of(self, volume: float) -> float:
        volume = min(volume, float(self._volumes[-1]))
        row = int(np.searchsorted(self._volumes, volume)) - 1
        rest, start = volume - self._volumes[row], self.radii[row]
        # Along a straight wall, the cube of the radius grows in step with the volume.
        end = np.cbrt(start**3 + 3 * self._flare(row) * rest / math.pi)
        return float(self.heights[row] + rest / _mean_area(start, end))

    def wall_lean(self, level: float) -> float:
        # Taken over the height of a small wave, so that a measured profile's noise averages out.
        span = 0.05 * min(self.reach(level), level)
        low, high = level - span, min(level + span, self.rim)
        return math.atan2(abs(self.reach(high) - self.reach(low)), high - low)

    def modes(self, level: float, count: int) -> Modes:
        wetted = self._row_below(level) + 1
        heights, radii = (*self.heights[:wetted], level), (*self.radii[:wetted], self.reach(level))
        rod_length, depth, share, wavenumber = (
            np.tile(row, (2, 1)) for row in solve_modes(heights, radii, count)
        )
        return Modes(rod_length, depth, share, wavenumber, water_damping(radii[-1]), radii[-1])

    def widened(self, factor: float) -> list[Vessel]:
        return [Profile(self.heights, [factor * radius for radius in self.radii])]

    def drawing(self, top: float) -> dict[str, Any]:
        return {"profile": [list(row) for row in zip(self.heights, self.radii, strict=True)]}

    @cached_property
    def _last_row(self) -> str:
        return f"profile row {len(self.heights)}"

    @cached_property
    def _volumes(self) -> Array:
        radii = np.array(self.radii)
        slices = _mean_area(radii[:-1], radii[1:]) * np.diff(self.heights)
        return np.concatenate([[0.0], np.cumsum(slices)])

    def _row_below(self, level: float) -> int:
        """The row from which the wall rises to `level`. At a step, that is the wall beneath it."""
        return bisect.bisect_left(self.heights, min(level * (1 - _ROUNDING), self.rim)) - 1

    def _flare(self, row: int) -> float:
        return (self.radii[row + 1] - self.radii[row]) / (self.heights[row + 1] - self.heights[row])


def _mean_area(lower: Any, upper: Any) -> Any:
    """A frustum's volume over its height, from its two radii."""
    return math.pi * (lower**2 + lower * upper + upper**2) / 3


def _check_rows(heights: Array, radii: Array, where: Callable[[int], str]) -> None:
    top, below = heights[-1], 0.0
    for row, (height, radius) in enumerate(zip(heights.tolist(), radii.tolist(), strict=True)):
        fault = None
        if not math.isfinite(height + radius):
            fault = f"height and radius must be finite, not {height:g} and {radius:g}"
        elif radius < -_ROUNDING:
            fault = f"the radius is negative ({radius:g} m)"
        elif max(height, radius) > LARGEST_SIZE:
            fault = (
                f"{max(height, radius):g} m is too large for a container; plain numbers are "
                "metres, and a header may say otherwise, as in 'height (mm)'"
            )
        elif row == 0 and abs(height) > _ROUNDING:
            fault = f"heights start from 0 at the inside bottom, not from {height:g} m"
        elif row > 0 and height < below:
            fault = f"the height goes back, from {below:g} m to {height:g} m"
        elif radius <= 0 and _ROUNDING < height < top:
            fault = f"a radius of 0 closes the container at {height:g} m, below its rim"
        if fault:
            raise InputError(f"{where(row)}: {fault}")
        below = height
    if not (_mean_area(radii[:-1], radii[1:]) * np.diff(heights)).sum() > _ROUNDING**2:
        raise InputError(
            f"{where(len(heights) - 1)}: the profile holds nothing; "
            "it needs rows at two heights or more, and a radius above 0"
        )
