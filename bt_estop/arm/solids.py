"""The solid round a container: the convex hull of balls, with rows x, y, z, radius."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bt_estop.margins import RESTING
from bt_estop.quantities import Array

_WALL = 0.003  # m, since a container's sizes are its inside ones
_SIDES = 16


def held_solids(outline: Mapping[str, Any], surface_depth: float) -> dict[str, Array]:
    """By name, that of a container, or those of a tray and of each cup on it."""
    solids = {
        f"the {'tray' if 'cups' in outline else 'container'}": container_solid(
            outline, surface_depth
        )
    }
    for cup in outline.get("cups", ()):
        depth = surface_depth - cup["bottom_thickness"] - cup["fill_height"]
        solids[f"{cup['name']} on the tray"] = container_solid(cup, depth) + np.pad(
            cup["at"], (0, 2)
        )
    return solids


def container_solid(outline: Mapping[str, Any], surface_depth: float) -> Array:
    """An upright prism round a container, from its underside to its rim, in the mount's frame.

    A bare rod length has no size, and is a point.
    """
    if outline["box"]:
        length, width, top = outline["box"]
        half = np.array([length, width]) / 2 + _WALL
        ring = half * [[1, 1], [1, -1], [-1, -1], [-1, 1]]
    elif outline["profile"]:
        top, radius = np.max(outline["profile"], axis=0)
        turns = np.arange(_SIDES) * 2 * np.pi / _SIDES
        ring = np.column_stack([np.cos(turns), np.sin(turns)])
        ring *= (radius + _WALL) / np.cos(np.pi / _SIDES)
    else:
        return np.array([[0.0, 0.0, -surface_depth, 0.0]])
    inside = -surface_depth - outline["fill_height"]
    ends = inside - outline["bottom_thickness"] + RESTING, inside + top
    return np.array([(x, y, height, 0.0) for height in ends for x, y in ring])
