"""Where a goal may lie that is only known at run time."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from bt_estop.arm.obstacles import place
from bt_estop.errors import InputError
from bt_estop.quantities import Array, Point, require_vector

_ROUNDING = 1e-9  # m


@dataclass(frozen=True)
class Region:
    """A box along the world's axes. It may be flat.

    Args:
        min_corner: Its lowest x, y and z.
        max_corner: Its highest x, y and z.
    """

    min_corner: Point
    max_corner: Point

    def __post_init__(self) -> None:
        for name in ("min_corner", "max_corner"):
            object.__setattr__(
                self, name, tuple(require_vector(name, getattr(self, name)).tolist())
            )
        for axis in np.flatnonzero(np.less(self.max_corner, self.min_corner)):
            raise InputError(f"the region's max_corner is below its min_corner in {'xyz'[axis]}")

    @property
    def _centre(self) -> Array:
        return np.add(self.min_corner, self.max_corner) / 2

    @property
    def _spokes(self) -> Array:
        """From its centre to each corner."""
        corners = itertools.product(*zip(self.min_corner, self.max_corner, strict=True))
        return np.unique(list(corners), axis=0) - self._centre

    def _require(self, point: Array) -> None:
        if np.abs(point - point.clip(self.min_corner, self.max_corner)).max() > _ROUNDING:
            low, high = (place(np.array(end)) for end in (self.min_corner, self.max_corner))
            raise InputError(f"{place(point)} is outside its `region`, from {low} to {high}")
