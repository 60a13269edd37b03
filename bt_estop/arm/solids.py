"""The solid round a container: the convex hull of balls, with rows x, y, z, radius."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bt_estop.arm.model import Part
from bt_estop.arm.shape import Shape
from bt_estop.margins import RESTING
from bt_estop.quantities import Array

_WALL = 0.003  # m, since a container's sizes are its inside ones
_SIDES, _TRUE_SIDES = 16, 96  # their corners stand 2 % and 0.05 % outside a round container


def held_parts(outline: Mapping[str, Any], surface_depth: float, frame: int) -> list[Part]:
    """Return a container as a part in `frame`, or a tray and each cup on it.

    A round one also gets a finer prism as its true shape, so that it fits a hole at every heading.
    """
    held = [(f"the {'tray' if 'cups' in outline else 'container'}", outline, surface_depth, (0, 0))]
    for cup in outline.get("cups", ()):
        depth = surface_depth - cup["bottom_thickness"] - cup["fill_height"]
        held.append((f"{cup['name']} on the tray", cup, depth, cup["at"]))
    parts = []
    for name, each, depth, at in held:
        coarse, fine = (_prism(each, depth, n) + np.pad(at, (0, 2)) for n in (_SIDES, _TRUE_SIDES))
        shape = _shape(coarse.tobytes(), fine.tobytes()) if len(fine) > len(coarse) else None
        parts.append(Part(name, frame, coarse, shape))
    return parts


@lru_cache(maxsize=64)
def _shape(coarse: bytes, fine: bytes) -> Shape:
    """Return the shape with these balls as its root and its one leaf.

    It is cached since `joined` knows shapes by identity, and would copy an arm's meshes again.
    """
    root, leaf = (np.frombuffer(balls).reshape(-1, 4) for balls in (coarse, fine))
    nodes = np.array([[0, len(root), 1, 2], [len(root), len(root) + len(leaf), 0, 0]], np.int64)
    size = np.linalg.norm(np.ptp(root[:, :3], axis=0))
    return Shape(np.vstack([root, leaf]), nodes, np.full(2, size))


def _prism(outline: Mapping[str, Any], surface_depth: float, sides: int) -> Array:
    """An upright prism round a container, from its underside to its rim, in the mount's frame.

    A bare rod length has no size, and is a point.
    """
    if outline["box"]:
        length, width, top = outline["box"]
        half = np.array([length, width]) / 2 + _WALL
        ring = half * [[1, 1], [1, -1], [-1, -1], [-1, 1]]
    elif outline["profile"]:
        top, radius = np.max(outline["profile"], axis=0)
        turns = np.arange(sides) * 2 * np.pi / sides
        ring = np.column_stack([np.cos(turns), np.sin(turns)])
        ring *= (radius + _WALL) / np.cos(np.pi / sides)
    else:
        return np.array([[0.0, 0.0, -surface_depth, 0.0]])
    inside = -surface_depth - outline["fill_height"]
    ends = inside - outline["bottom_thickness"] + RESTING, inside + top
    return np.array([(x, y, height, 0.0) for height in ends for x, y in ring])
