"""The solids round each part of the body: convex hulls of balls, with rows x, y, z, radius."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bt_estop.margins import RESTING
from bt_estop.quantities import Array

# Each part, and the joint that carries it. The container has a frame of its own.
PARTS = {
    "the base": 0,
    **{f"link {joint}": joint for joint in range(1, 8)},
    "the hand": 7,
    "the fingers": 7,
    "the container": 8,
}
# The joints' ranges keep all other pairs apart. The container is held, so the wrist cannot hit it.
MAY_MEET = (
    *itertools.product((0, 1, 2), (5, 6, 7, 8, 9)),
    *((5, part) for part in (7, 8, 9)),
    *((part, 10) for part in range(6)),
)

_FLANGE = 0.107  # m from link 7's origin, along its axis
_WALL = 0.003  # m, since a container's sizes are its inside ones
_SIDES = 16
# In millimetres, in the frames of Franka's URDF, with the fingers open. Each holds its link's mesh
# on both the Panda and the FR3; benchmarks/meshes.py fits them.
_BALLS = [
    [(45, -37, 138, 11), (-7, -43, 121, 31), (66, -26, 2, 10), (52, 10, 133, 16),
     (-133, -63, 4, 13), (67, 26, 2, 9), (-39, -1, 90, 62), (6, -93, 1, 9), (29, 47, 136, 13),
     (-147, -30, 5, 14), (22, 36, 20, 23), (-17, 52, 136, 13), (-147, 33, 3, 13), (6, 93, 1, 9),
     (-109, 45, 26, 23), (-133, 63, 3, 12)],
    [(7, -83, 2, 50), (0, -80, 3, 55), (33, -41, -189, 12), (20, -58, 25, 29), (2, -104, -13, 30),
     (53, 7, -190, 10), (-26, -102, 21, 20), (-20, -41, -179, 22), (39, -6, 26, 17),
     (-9, -85, 0, 48), (0, -1, -134, 63), (-1, -2, 53, 10), (-54, 0, -191, 9), (24, 50, -191, 8),
     (-39, -6, 24, 18), (-28, 45, -190, 10)],
    [(-1, 53, 2, 10), (-39, 24, 7, 18), (16, 28, 61, 29), (0, -141, 1, 63), (-3, 3, 81, 54),
     (38, 25, 6, 17), (-51, -193, -20, 9), (1, 2, 80, 56), (37, -193, -39, 10), (-26, -4, 96, 29),
     (17, 3, 91, 38), (-12, -193, -53, 8), (-5, -10, 104, 29), (51, -191, 12, 12),
     (-42, -190, 30, 13), (9, -181, 44, 23)],
    [(132, 4, -13, 11), (105, 1, 49, 7), (40, -12, -103, 29), (130, 2, 25, 7),
     (-33, -39, -120, 11), (94, 70, -7, 45), (69, 4, 48, 12), (10, -53, -122, 8),
     (95, 73, 11, 41), (0, 0, -60, 55), (22, 34, -91, 41), (80, 64, 6, 52), (-53, 1, -121, 10),
     (78, 84, -13, 31), (-23, 13, -57, 18), (-30, 42, -120, 11)],
    [(-50, 121, -42, 11), (-132, 121, -19, 9), (-57, 69, 15, 65), (-99, 122, -50, 10),
     (-95, 121, 51, 11), (50, 6, 4, 13), (-82, 55, -1, 53), (13, 9, 72, 41), (36, -39, 2, 10),
     (-130, 122, 24, 9), (21, -4, 76, 35), (-7, -47, 5, 15), (-5, 0, 60, 55), (15, -17, 9, 20),
     (-9, -16, 74, 38), (7, -16, 73, 40)],
    [(-1, 19, 44, 12), (9, 89, 4, 49), (-1, 86, 7, 53), (32, 22, 22, 18), (-1, 45, -182, 54),
     (-34, 21, 21, 17), (51, -8, -256, 12), (-10, 89, 4, 48), (6, -22, -187, 22),
     (27, 39, -247, 22), (-39, 8, -214, 23), (22, -43, -253, 16), (-24, 38, -245, 24),
     (-20, -41, -250, 19), (39, 19, -213, 21), (-54, -7, -259, 9)],
    [(129, -50, 12, 7), (104, -51, 40, 7), (124, -50, -25, 7), (93, -34, 24, 16),
     (-21, -35, -12, 13), (90, 38, 1, 46), (9, -16, 32, 29), (94, -48, -42, 9), (80, 57, 18, 29),
     (-6, -5, 14, 46), (92, 60, -24, 21), (11, 17, 33, 28), (-47, -9, -16, 6), (64, 58, -13, 28),
     (-7, 4, 14, 45), (-36, 28, -14, 8)],
    [(38, 72, 82, 13), (-37, 21, 51, 6), (38, 72, 89, 13), (7, 38, 68, 24), (-18, 16, 86, 26),
     (73, 37, 90, 12), (-39, -13, 53, 8), (31, 59, 85, 13), (17, -40, 51, 6), (-30, 4, 90, 20),
     (70, 36, 80, 14), (-13, -39, 53, 9), (-17, -19, 94, 18), (38, -14, 55, 11),
     (-25, -29, 84, 20), (12, -26, 89, 22)],
    [(46, 74, 110, 12), (-3, -3, 117, 36), (58, 58, 155, 26), (-63, -63, 88, 10),
     (-68, -58, 161, 17), (74, 46, 109, 11), (-64, -64, 103, 17), (-57, -69, 162, 15)],
    [(41, 41, 173, 16), (-53, -40, 168, 6), (34, 34, 210, 15), (-40, -53, 169, 7),
     (-34, -34, 211, 15), (39, 40, 172, 14), (-31, -34, 175, 13), (-30, -30, 208, 12)],
]  # fmt: skip


def link_solids() -> list[Array]:
    """The parts but the container, in metres. What joint 7 carries is in the flange's frame."""
    solids = [np.array(balls) / 1000 for balls in _BALLS]
    for solid in solids[7:]:
        solid[:, 2] -= _FLANGE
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
