"""Splits collision geometry into a `Shape`, along the planes of SciPy's k-d tree."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from bt_estop.arm.distance import PRECISION, separation
from bt_estop.arm.shape import Indices, Shape
from bt_estop.compiled import compiled
from bt_estop.quantities import Array

MOST_BALLS = 32  # of a node that is no leaf
_SLACK = 0.005  # of a node's size, by which it may stand out if that saves balls
_PIECES_IN_A_TWIG = 4


def split(groups: Sequence[Array]) -> Shape:
    """Build the tree round convex pieces. Each group has the shape (pieces, balls, 4)."""
    centres = np.vstack([group[:, :, :3].mean(axis=1) for group in groups])
    tree = cKDTree(centres, leafsize=_PIECES_IN_A_TWIG)
    # In the k-d tree's order, the pieces below any node are one range of rows.
    counts = np.concatenate([np.full(len(group), group.shape[1]) for group in groups])
    ranks = np.repeat(np.argsort(tree.indices), counts)
    balls = np.vstack([group.reshape(-1, 4) for group in groups])[ranks.argsort(kind="stable")]
    starts = np.concatenate([[0], counts[tree.indices].cumsum()])
    branches = [tree.tree]
    for branch in branches:  # the list grows as it is read, so siblings are neighbours
        branches += [branch.lesser, branch.greater] if branch.lesser else []
    spans = np.array([(branch.start_idx, branch.end_idx) for branch in branches])
    forks = np.array([branch.lesser is not None for branch in branches])
    children = np.where(forks[:, None], 2 * forks.cumsum()[:, None] + [-1, 1], spans + len(spans))
    hulls, ends = _hulls(balls, starts[spans])
    rows = np.vstack([hulls, balls])
    firsts = np.concatenate([[0], ends[:-1], len(hulls) + starts])
    nodes = np.zeros((len(firsts) - 1, 4), np.int64)
    nodes[:, 0], nodes[:, 1], nodes[: len(spans), 2:] = firsts[:-1], firsts[1:], children
    low = np.minimum.reduceat(rows[:, :3] - rows[:, 3:], firsts[:-1])
    high = np.maximum.reduceat(rows[:, :3] + rows[:, 3:], firsts[:-1])
    return Shape(rows, nodes, np.linalg.norm(high - low, axis=1))


@compiled
def _hulls(balls: Array, spans: Indices) -> tuple[Array, Indices]:
    """Enclose each range of `balls` in a solid. Return all their balls, and where each one ends.

    The ball that stands out most is added until few enough stand out by little. All then get the
    radius that covers the rest. A ball only comes nearer as others are added, so it is measured
    again only while its last distance exceeds the largest so far.
    """
    out = np.zeros((np.minimum(spans[:, 1] - spans[:, 0], MOST_BALLS).sum(), 4))
    ends, end, point = np.empty(len(spans), np.int64), 0, np.zeros((1, 4))
    for node in range(len(spans)):
        held, first = balls[spans[node, 0] : spans[node, 1]], end
        distances, farthest, size = np.full(len(held), math.inf), 0, 0.0
        while True:
            for axis in range(3):
                out[end, axis] = held[farthest, axis]
            end, distances[farthest], largest = end + 1, 0.0, 0.0
            for ball in range(len(held)):
                if distances[ball] > largest:
                    for axis in range(3):
                        point[0, axis] = held[ball, axis]
                    distances[ball] = separation(out[first:end], point, math.inf)[0]
                    if distances[ball] > largest:
                        farthest, largest = ball, distances[ball]
            size = max(size, largest)
            if largest <= _SLACK * size or end - first == min(MOST_BALLS, len(held)):
                break
        out[first:end, 3] = (distances + held[:, 3]).max() + PRECISION
        ends[node] = end
    return out[:end], ends
