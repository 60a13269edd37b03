"""The gap between two shapes that need not be convex."""

from __future__ import annotations

import heapq

import numpy as np

from bt_estop.arm.distance import place, separation
from bt_estop.arm.shape import Indices
from bt_estop.compiled import called
from bt_estop.quantities import Array


@called
def _solid(frame: Array, hull: Array, balls: Array, nodes: Indices, node: int) -> Array:
    """A node's balls in the world. The node −1 stands for `hull`, which is placed already."""
    if node < 0:
        return hull
    own = balls[nodes[node, 0] : nodes[node, 1]]
    out = np.empty(own.shape)
    place(frame, own, 0, len(own), out)
    return out


@called
def gap_between(
    tables: tuple[Array, Indices, Array],
    frames: tuple[Array, Array],
    hulls: tuple[Array, Array],
    roots: tuple[int, int],
    margin: float,
    exact: bool,
) -> float:
    """Return the gap between two shapes if it is within `margin`, and else a bound between them.

    The pair of nodes with the smallest gap is always opened next, so that gap bounds the shapes'
    from below. Once it is past the margin, as much work again goes into raising it, because a
    sweep need not look again until the joints have used that room up.

    Args:
        tables: The balls, nodes and sizes of a `Shape` that holds both.
        frames: Where each shape is in the world, shape (3, 4).
        hulls: A solid round each, in the world.
        roots: The node of each shape, or −1 for one that is no more than its hull.
        exact: Whether a gap within the margin must be the smallest. If not, any such gap will do.
    """
    balls, nodes, sizes = tables
    floor = 0.0 if exact else margin  # pairs below it tie, and the deepest of them goes first
    waiting, opened, budget = [(0.0, 0, roots[0], roots[1])], 0, 0
    while True:
        gap, depth, one, other = heapq.heappop(waiting)
        pair = one, other
        size_one = sizes[one] if one >= 0 and nodes[one, 2] < nodes[one, 3] else -1.0
        size_other = sizes[other] if other >= 0 and nodes[other, 2] < nodes[other, 3] else -1.0
        if max(size_one, size_other) < 0 or (gap > margin and opened >= budget):
            return gap
        opened += 1
        budget = budget if gap > margin else 2 * opened
        split = int(size_other > size_one)
        kept = _solid(frames[1 - split], hulls[1 - split], balls, nodes, pair[1 - split])
        for child in range(nodes[pair[split], 2], nodes[pair[split], 3]):
            piece = _solid(frames[split], hulls[split], balls, nodes, child)
            apart = max(separation(kept, piece, 2 * margin)[0], floor, gap)
            first, second = (one, child) if split else (child, other)
            heapq.heappush(waiting, (apart, depth - 1, first, second))
