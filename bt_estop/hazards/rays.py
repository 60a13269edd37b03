"""A scanner's rays against a zone of the floor plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bt_estop.errors import InputError
from bt_estop.quantities import Array, require_vector


class Sweep(NamedTuple):
    """What stays the same from one scan of a device to the next."""

    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    size: int


@dataclass(frozen=True, eq=False)
class Rays:
    """Those of a sweep's rays that lead to the zone.

    Attributes:
        pose: The scanner's, in the world frame.
        index: Their places in a scan, shape (n,).
        steps: How far each goes in x and y for a metre of range, shape (n, 2).
        enters: The ranges at which each enters the zone, within the scanner's limits, shape (n, k).
        leaves: Those at which it leaves again. Where a ray has fewer than k passes, both are NaN.
        wedge: The share of the zone's area that a ray covers between two ranges, over the
            difference of their squares.
    """

    sweep: Sweep
    pose: Array
    index: Any
    steps: Array
    enters: Array
    leaves: Array
    wedge: float

    @classmethod
    def of(cls, sweep: Sweep, pose: Array, zone: Circle | Polygon) -> Rays:
        """Trace every ray of a scanner with this world `pose`, of shape (4, 4)."""
        angles = sweep.angle_min + sweep.angle_increment * np.arange(sweep.size)
        plane = pose[:2, :2]
        steps = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane.T
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = np.sort(zone.crossings(pose[:2, 3], steps), axis=1)
        crossings = crossings.clip(sweep.range_min, sweep.range_max)
        enters, leaves = crossings[:, 0:-1:2], crossings[:, 1::2]
        passes = enters < leaves
        index = np.flatnonzero(passes.any(axis=1))
        enters, leaves = (np.where(passes, each, np.nan)[index] for each in (enters, leaves))
        wedge = abs(np.linalg.det(plane) * sweep.angle_increment) / (2 * zone.area)
        return cls(sweep, pose, index, steps[index], enters, leaves, float(wedge))

    def end_inside(self, ranges: Array) -> Any:
        """Which of them end in the zone, at these ranges of shape (n,)."""
        return ((self.enters <= ranges[:, None]) & (ranges[:, None] <= self.leaves)).any(axis=1)

    def get_there(self, ranges: Array) -> Any:
        """Which of them get as far as the zone."""
        return (self.enters <= ranges[:, None]).any(axis=1)

    def share_seen(self, ranges: Array) -> float:
        """The share of the zone's area that they cross."""
        ends = np.minimum(self.leaves, ranges[:, None])
        return self.wedge * float(np.fmax(ends**2 - self.enters**2, 0.0).sum())


class Circle(NamedTuple):
    """A round zone."""

    centre: Array
    radius: float

    @property
    def area(self) -> float:
        """In square metres."""
        return math.pi * self.radius**2

    def crossings(self, origin: Array, steps: Array) -> Array:
        """For each step, the two t with |origin + t step − centre| = radius, or NaN."""
        centre = self.centre - origin
        square, along = (steps**2).sum(axis=1), steps @ centre
        half_chord = np.sqrt(along**2 - square * (centre @ centre - self.radius**2))
        return np.column_stack([along - half_chord, along + half_chord]) / square[:, None]


class Polygon:
    """A zone within straight edges."""

    def __init__(self, polygon: Sequence[tuple[float, float]]) -> None:
        corners = np.array([require_vector("a corner of polygon", each, 2) for each in polygon])
        if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
            raise InputError("polygon needs at least 3 corners that are not on one line")
        if _edges_cross(corners) or _windings(corners) not in ({1}, {-1}):
            raise InputError(
                "polygon crosses itself, so part of the zone would go unwatched: "
                "list its corners in order, once round the zone"
            )
        self._corners = corners
        self.area = max(abs(float(_twice_the_areas(corners).sum())) / 2, 1e-9)

    def crossings(self, origin: Array, steps: Array) -> Array:
        """For each step and edge, the t at which origin + t step is on that edge, or NaN.

        A corner belongs to one of its edges only, so every line has an even number of them.
        """
        corners = self._corners - origin
        side = steps[:, :1] * corners[:, 1] - steps[:, 1:] * corners[:, 0]
        end_side = np.roll(side, -1, axis=1)
        ranges = _twice_the_areas(corners) / (end_side - side)
        return np.where((side > 0) != (end_side > 0), ranges, np.nan)


def _edges_cross(corners: Array) -> bool:
    """Whether two edges of a polygon cross between their ends. Edges that only touch do not."""

    def straddles(start: Array, end: Array) -> Any:
        """Which edges have their ends on opposite sides of the line from `start` to `end`."""
        x, y = end - start
        sides = np.sign(((corners - start) @ [-y, x]).round(12))
        return sides * np.roll(sides, -1) < 0

    straddling = np.array([*map(straddles, corners, np.roll(corners, -1, axis=0))])
    return bool((straddling & straddling.T).any())


def _windings(corners: Array) -> set[int]:
    """How many times an outline goes round each area that it encloses, signed by its direction.

    This finds an outline that crosses itself at a corner, or goes round twice. Its edges must not
    cross between their ends, so that one line between each two corners' heights meets every area.
    """
    (x, y), (end_x, end_y) = corners.T, np.roll(corners, -1, axis=0).T
    heights, found = np.unique(y), set()
    for height in (heights[:-1] + heights[1:]) / 2:
        met = (y > height) != (end_y > height)
        rises = (end_y - y)[met]
        places = x[met] + (end_x - x)[met] * (height - y[met]) / rises
        order = places.argsort()
        turns = np.sign(rises[order]).cumsum()[:-1]
        found |= {int(each) for each in turns[np.diff(places[order]) > 1e-9]}
    return found - {0}


def _twice_the_areas(corners: Array) -> Array:
    """Of the triangles from the origin to each edge, with their signs."""
    ends = np.roll(corners, -1, axis=0)
    return corners[:, 0] * ends[:, 1] - corners[:, 1] * ends[:, 0]
