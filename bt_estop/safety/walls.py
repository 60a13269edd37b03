"""Planes that the container must stay behind."""

from __future__ import annotations

from dataclasses import dataclass

from bt_estop.quantities import Array, Direction, Point, require_direction, require_vector


@dataclass(frozen=True)
class Wall:
    """A plane that the liquid surface's centre must not cross: normal · (position − point) ≤ 0.

    Args:
        point: Any point of the plane, in the world frame.
        normal: Points into the forbidden side: (0, 0, -1) for a table top.
    """

    point: Point
    normal: Direction

    def __post_init__(self) -> None:
        self.half_space()

    def half_space(self) -> tuple[Array, float]:
        """The unit normal n and offset c, in metres, of n · position ≤ c."""
        normal = require_direction("wall normal", self.normal)
        return normal, float(normal @ require_vector("wall point", self.point))

    def beyond(self, positions: Array) -> Array:
        """Metres by which each of `positions` is past it; negative on the allowed side."""
        normal, offset = self.half_space()
        return positions @ normal - offset
