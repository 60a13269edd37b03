"""Things in the cell that the arm and its container must not touch."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bt_estop.arm.model import Fixture
from bt_estop.errors import InputError
from bt_estop.quantities import Array, Direction, Point, require_direction, require_vector

_FAR = 4.0  # m from the arm's shoulder, well beyond its reach


@dataclass(frozen=True)
class Obstacle:
    """Something that the arm must not touch. Make one with `Obstacle.box` or `Obstacle.plane`.

    Attributes:
        name: What messages call it.
        corners: The corners of its box. A plane is a box that extends past the arm's reach.
    """

    name: str
    corners: tuple[tuple[float, float, float], ...]
    _fixture: Fixture | None = field(default=None, repr=False)  # its true shape, if it is a link
    _is_plane: bool = field(default=False, repr=False)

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
        return cls(name, _frozen(corners_of(low, high)))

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
        axes = np.array([inward, across, np.cross(inward, across)])
        return cls(name, _slab(through, axes, np.zeros(3)), _is_plane=True)

    @classmethod
    def _of_link(cls, fixture: Fixture, base: Array) -> Obstacle:
        """A link of a URDF's cell, whose root is turned by the rotation `base`."""
        points = fixture.boxes.reshape(-1, 3)
        box = corners_of(points.min(axis=0), points.max(axis=0)) @ base.T
        return cls(fixture.part.name, _frozen(box), fixture)

    def _shifted(self, name: str, by: Array) -> Obstacle:
        """The same box or plane under another `name`, moved `by` so many metres."""
        return replace(self, name=name, corners=_frozen(self.corners + by))

    def _around(self, shoulder: Array) -> Obstacle:
        """The same obstacle. A plane's box is laid out afresh, to cover an arm at `shoulder`."""
        if not self._is_plane:
            return self
        corners = np.array(self.corners)
        edges = corners[[4, 2, 1]] - corners[0]
        axes = edges / np.linalg.norm(edges, axis=1, keepdims=True)
        return replace(self, corners=_slab(corners[0], axes, shoulder))

    def _boxes(self, base: Array) -> Array:
        """The corners of the boxes that show it in a picture, shape (boxes, 8, 3)."""
        return self._fixture.boxes @ base.T if self._fixture else np.array([self.corners])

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


def corners_of(low: Array, high: Array) -> Array:
    """The corners of a box along the axes, shape (8, 3)."""
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


def _frozen(corners: Array) -> tuple[tuple[float, float, float], ...]:
    return tuple(map(tuple, corners.tolist()))


def _slab(through: Array, axes: Array, centre: Array) -> tuple[tuple[float, float, float], ...]:
    """The box that fills all near `centre` beyond a plane, whose normal is the first of `axes`."""
    depth, middle = axes[0] @ through, axes @ centre
    low, high = middle - _FAR, middle + _FAR
    low[0], high[0] = depth, max(depth, middle[0]) + _FAR
    return _frozen(corners_of(low, high) @ axes)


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
