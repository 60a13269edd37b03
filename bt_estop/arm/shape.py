"""A shape that need not be convex, as a tree of convex solids.

The leaves are the shape's own pieces: its primitives, and the triangles of its meshes. Each other
node is a solid that holds all the pieces below it. So the gap between two nodes is never more than
that between their pieces, and only nodes that are close have to be opened.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bt_estop.quantities import Array

Indices = np.ndarray[Any, np.dtype[np.int64]]


@dataclass(frozen=True, eq=False)
class Shape:
    """One tree of solids, or several in the same tables. Each solid is the convex hull of balls.

    Attributes:
        balls: Rows x, y, z, radius, in metres.
        nodes: For each node, the ranges of its balls and of its children, shape (nodes, 4). A leaf
            has no children, and node 0 is the root.
        sizes: The diagonal of the box round each node.
    """

    balls: Array
    nodes: Indices
    sizes: Array

    @property
    def hull(self) -> Array:
        """The balls of the root: one convex solid that holds the whole shape."""
        return self.balls[: self.nodes[0, 1]]


@lru_cache(maxsize=8)
def joined(shapes: tuple[Shape, ...]) -> tuple[Shape, list[int]]:
    """Put `shapes` into one set of tables, and return that with the node of each one's root."""
    balls = np.cumsum([0, *(len(shape.balls) for shape in shapes)])
    roots = np.cumsum([0, *(len(shape.nodes) for shape in shapes)]).tolist()
    nodes = [
        shape.nodes + np.repeat([first, root], 2)
        for shape, first, root in zip(shapes, balls, roots, strict=False)
    ]
    together = Shape(
        np.vstack([np.empty((0, 4)), *(shape.balls for shape in shapes)]),
        np.vstack([np.empty((0, 4), np.int64), *nodes]),
        np.concatenate([np.empty(0), *(shape.sizes for shape in shapes)]),
    )
    return together, roots[:-1]
