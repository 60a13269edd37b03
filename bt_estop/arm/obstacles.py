"""Things in the cell that the arm and its container must not touch."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.errors import InputError
from bt_estop.quantities import Array, Direction, Point, require_direction, require_vector

_FAR = 4.0  # m, well beyond the arm's reach


@dataclass(frozen=True)
class Obstacle:
    """Something that the arm must not touch. Make one with `Obstacle.box` or `Obstacle.plane`.

    Attributes:
        name: What messages call it.
        corners: The corners of its box. A plane is a box that extends past the arm's reach.
    """

    name: str
    corners: tuple[tuple[float, float, float], ...]

    @classmethod
    def box(cls, min_corner: Point, max_corner: Point, name: str = "") -> Obstacle:
        """A box along the world's axes.

        Args:
            min_corner: Its lowest x, y and z.
            max_corner: Its highest x, y and z.
            name: What messages call it.
        """
        low = require_vector("min_corner", min_corner)
        high = require_vector("max_corner", max_corner)
        name = f"'{name}'" if name else f"the box from {place(low)} to {place(high)}"
        for axis in np.flatnonzero(high <= low):
            raise InputError(
                f"the obstacle {name.removeprefix('the ')} has no volume: max_corner must be above "
                f"min_corner in {'xyz'[axis]}"
            )
        return cls(name, tuple(itertools.product(*np.column_stack([low, high]).tolist())))

    @classmethod
    def plane(cls, point: Point, normal: Direction, name: str = "") -> Obstacle:
        """Everything beyond a plane, such as the table. The arm's base may stand on it.

        Args:
            point: Any point of the plane.
            normal: Points into the obstacle: (0, 0, -1) for a table top.
            name: What messages call it.
        """
        through = require_vector("point", point)
        name = f"'{name}'" if name else f"the plane through {place(through)}"
        inward = require_direction(f"the normal of {name}", normal)
        across = require_direction("", np.cross(inward, np.eye(3)[np.abs(inward).argmin()]))
        depth = float(inward @ through)
        spans = itertools.product((depth, max(depth, 0.0) + _FAR), (-_FAR, _FAR), (-_FAR, _FAR))
        corners = np.array(list(spans)) @ [inward, across, np.cross(inward, across)]
        return cls(name, tuple(map(tuple, corners.tolist())))

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """Its lowest x, y and z, and its highest."""
        return np.min(self.corners, axis=0), np.max(self.corners, axis=0)

    def _inside(self, points: Array) -> Array:
        """Those of `points`, of shape (points, 3), that lie inside it."""
        corners = np.array(self.corners)
        edges = corners[[4, 2, 1]] - corners[0]
        shares = (points - corners[0]) @ edges.T / np.sum(edges**2, axis=1)
        return points[((shares > 0) & (shares < 1)).all(axis=1)]


def obstacle_from(value: object) -> Obstacle | None:
    """`value` if it is one or None, or the one that it describes as in a tree file."""
    if isinstance(value, Obstacle | None):
        return value
    if isinstance(value, str) and value.lower() == "none":
        return None
    if isinstance(value, Mapping) and [*value] in (["box"], ["plane"]):
        ((shape, keys),) = value.items()
        with contextlib.suppress(TypeError):
            return getattr(Obstacle, shape)(**keys)
    raise InputError(f"obstacle must be a box, a plane or None, not {value!r}")


def place(point: Array) -> str:
    """A point as messages give it."""
    return "({:g}, {:g}, {:g}) m".format(*point.round(3) + 0.0)
