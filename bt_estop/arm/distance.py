"""Distances between solids, each of which is the convex hull of some balls.

A ball is a row x, y, z, radius. So a capsule is two rows, and a box is eight with no radius. The
method is that of Gilbert, Johnson and Keerthi, which bounds the distance from below at every step:
an answer may be a little too small, and is never too large.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.compiled import Vector, compiled, cross, dot, inlined, scaled, shifted
from bt_estop.quantities import Array

PRECISION = 1e-4  # m
_MOST_STEPS = 60


@inlined
def moved(frame: Array, points: Array, point: int, axis: int) -> float:
    """One coordinate in the world of a row of `points`, which is given in `frame`."""
    x, y, z = points[point, 0], points[point, 1], points[point, 2]
    return frame[axis, 0] * x + frame[axis, 1] * y + frame[axis, 2] * z + frame[axis, 3]


@inlined
def place(frame: Array, balls: Array, first: int, end: int, out: Array) -> None:
    """Fill the rows `first` to `end` of `out` with those of `balls`, moved from `frame`."""
    for ball in range(first, end):
        for axis in range(3):
            out[ball, axis] = moved(frame, balls, ball, axis)
        out[ball, 3] = balls[ball, 3]


@inlined
def _row(rows: Array, index: int) -> Vector:
    return rows[index, 0], rows[index, 1], rows[index, 2]


@inlined
def _farthest(balls: Array, way: Vector) -> Vector:
    """The point of a solid that lies farthest along the unit vector `way`."""
    best, reach = 0, -math.inf
    for index in range(len(balls)):
        along = dot(_row(balls, index), way) + balls[index, 3]
        if along > reach:
            best, reach = index, along
    return shifted(_row(balls, best), way, balls[best, 3])


@inlined
def _nearest(new: Vector, corners: Array, count: int) -> tuple[Vector, int]:
    """The point nearest the origin on those faces of a simplex that hold its `new` corner.

    The first `count` rows of `corners` are the others. They are replaced by the corners of the
    nearest face, whose number is returned too.
    """
    best, first, second = new, -1, -1
    for i in range(count):
        a = shifted(_row(corners, i), new, -1.0)
        aa, along_a = dot(a, a), -dot(a, new)
        point = shifted(new, a, along_a / aa)
        if 0 < along_a <= aa and dot(point, point) < dot(best, best):
            best, first, second = point, i, -1
        for j in range(i + 1, count):
            b = shifted(_row(corners, j), new, -1.0)
            ab, bb, along_b = dot(a, b), dot(b, b), -dot(b, new)
            area = aa * bb - ab * ab
            s, t = (along_a * bb - along_b * ab) / area, (along_b * aa - along_a * ab) / area
            point = shifted(shifted(new, a, s), b, t)
            if s > 0 and t > 0 and s + t <= 1 and dot(point, point) < dot(best, best):
                best, first, second = point, i, j
    if count == 3:
        a, b = shifted(_row(corners, 0), new, -1.0), shifted(_row(corners, 1), new, -1.0)
        c = shifted(_row(corners, 2), new, -1.0)
        scale = -1.0 / dot(a, cross(b, c))
        s, t = scale * dot(new, cross(b, c)), scale * dot(new, cross(c, a))
        u = scale * dot(new, cross(a, b))
        if s >= 0 and t >= 0 and u >= 0 and s + t + u <= 1:
            return (0.0, 0.0, 0.0), 0
    kept = 0
    for index in (first, second):
        if index >= 0:
            corners[kept, 0], corners[kept, 1], corners[kept, 2] = _row(corners, index)
            kept += 1
    corners[kept, 0], corners[kept, 1], corners[kept, 2] = new
    return best, kept + 1


@compiled
def separation(one: Array, other: Array, enough: float) -> tuple[float, Vector]:
    """The gap between two solids, 0 if they overlap, and the way from `one` to `other`.

    A gap that is known to exceed `enough` is only found roughly.
    """
    corners, count, gap = np.empty((3, 3)), 0, 0.0
    between = way = shifted(_row(other, 0), _row(one, 0), -1.0)
    for step in range(_MOST_STEPS):
        length = math.sqrt(dot(between, between))
        if not length > PRECISION**2:
            return 0.0, way
        way = scaled(between, 1.0 / length)
        new = shifted(_farthest(other, scaled(way, -1.0)), _farthest(one, way), -1.0)
        gap = max(gap, dot(new, way))
        # A close fit is measured more finely, or it would pass or fail by the luck of the samples.
        tolerance = min(PRECISION, max(length, PRECISION) / 20)
        if step and (length - gap < tolerance or gap > max(enough, 0.8 * length)):
            break
        between, count = _nearest(new, corners, count)
    return gap, way
