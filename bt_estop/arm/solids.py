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
# on the Panda, the FR3 and the FR3 v2; benchmarks/meshes.py fits them.
_BALLS = [
    [(45, -37, 138, 11), (-7, -43, 121, 31), (66, -26, 2, 10), (52, 10, 133, 16),
     (-133, -63, 4, 13), (67, 26, 2, 9), (-39, -1, 90, 62), (6, -93, 1, 9), (29, 47, 136, 13),
     (-147, -30, 5, 14), (22, 36, 20, 23), (-17, 52, 136, 13), (-147, 33, 3, 13), (6, 93, 1, 9),
     (-109, 45, 26, 23), (-133, 63, 3, 12)],
    [(7, -83, 2, 51), (0, -80, 3, 56), (33, -41, -189, 13), (20, -58, 25, 30), (2, -104, -13, 31),
     (53, 7, -190, 11), (-26, -102, 21, 21), (-20, -41, -179, 23), (39, -6, 26, 18),
     (-9, -85, 0, 49), (0, -1, -134, 64), (-1, -2, 53, 11), (-54, 0, -191, 10), (24, 50, -191, 9),
     (-39, -6, 24, 19), (-28, 45, -190, 11)],
    [(-9, -2, 85, 49), (11, 2, 85, 49), (-10, 10, 89, 43), (50, -190, 16, 12), (4, 15, 91, 41),
     (-27, -185, 41, 17), (36, 26, 8, 20), (-29, 14, 61, 21), (15, -186, 47, 16), (-8, 53, 2, 10),
     (-54, -193, 1, 9), (46, -193, -30, 7), (-42, 24, 5, 15), (-33, -191, -41, 11),
     (10, -192, -53, 9), (0, -131, 2, 62)],
    [(131, 4, -8, 14), (29, -28, -35, 32), (39, -20, -105, 27), (121, 1, 39, 8),
     (-38, -36, -121, 9), (98, 74, -10, 40), (75, 8, 41, 21), (2, -55, -122, 8), (91, 69, 7, 47),
     (5, 1, -63, 61), (24, 28, -80, 52), (79, 67, 6, 51), (-55, 6, -122, 8), (77, 87, -15, 29),
     (-20, 15, -54, 29), (-26, 45, -120, 11)],
    [(-51, 120, -43, 13), (-136, 122, -9, 11), (-58, 71, 19, 65), (-102, 121, -48, 12),
     (-116, 122, 42, 12), (43, 6, 7, 20), (-50, 27, -51, 9), (12, 9, 73, 43), (35, -35, 4, 14),
     (-78, 63, 0, 61), (14, -3, 72, 44), (-6, -37, 9, 26), (-3, 2, 59, 60), (15, -17, 9, 21),
     (-14, -19, 80, 32), (4, -13, 72, 45)],
    [(33, 23, 19, 19), (11, 18, 44, 10), (12, -45, -252, 18), (4, 86, 6, 52), (-28, -37, -251, 19),
     (48, -21, -258, 11), (-20, 17, 42, 8), (-10, -22, -214, 21), (23, 96, 1, 35),
     (-38, 20, 17, 14), (39, 29, -252, 18), (-6, 87, 6, 51), (-54, 6, -259, 10), (0, 45, -185, 53),
     (-18, 93, -2, 41), (-12, 39, -235, 35)],
    [(129, -50, 12, 7), (104, -51, 40, 7), (124, -50, -25, 7), (93, -34, 24, 16),
     (-21, -35, -12, 13), (90, 38, 1, 46), (9, -16, 32, 29), (94, -48, -42, 9), (80, 57, 18, 29),
     (-6, -5, 14, 46), (92, 60, -24, 21), (11, 17, 33, 28), (-47, -9, -16, 6), (64, 58, -13, 28),
     (-7, 4, 14, 45), (-36, 28, -14, 8)],
    [(38, 72, 82, 13), (-37, 21, 51, 6), (38, 72, 89, 13), (7, 38, 68, 24), (-18, 16, 86, 26),
     (73, 37, 90, 12), (-39, -13, 53, 8), (31, 59, 85, 13), (17, -40, 51, 6), (-30, 4, 90, 20),
     (70, 36, 80, 14), (-13, -39, 53, 9), (-17, -19, 94, 18), (38, -14, 55, 11), (-25, -29, 84, 20),
     (12, -26, 89, 22)],
    [(46, 74, 110, 12), (-3, -3, 117, 36), (58, 58, 155, 26), (-63, -63, 88, 10),
     (-68, -58, 161, 17), (74, 46, 109, 11), (-64, -64, 103, 17), (-57, -69, 162, 15)],
    [(41, 41, 173, 16), (-53, -40, 168, 6), (34, 34, 210, 15), (-40, -53, 169, 7),
     (-34, -34, 211, 15), (39, 40, 172, 14), (-31, -34, 175, 13), (-30, -30, 208, 12)],
]  # fmt: skip

# The capsules on which the robot's own controller aborts, with its 30 mm of safety distance, from
# franka_description. In millimetres: the part, the two ends, and the radius. Their frames are as
# above, so what Franka gives in the hand's frame is turned by 45° here.
_CAPSULES = (
    (0, (-90, 0, 60), (-60, 0, 60), 90),
    (1, (0, 0, -333), (0, 0, -50), 90),
    (2, (0, 0, -60), (0, 0, 60), 90),
    (3, (0, 0, -220), (0, 0, -70), 90),
    (5, (0, 0, -310), (0, 0, -210), 90),
    (5, (0, 80, -200), (0, 80, -60), 55),
    (6, (0, 0, -70), (0, 0, 10), 80),
    (7, (0, 0, -60), (0, 0, 80), 70),
    (7, (38.9, 38.9, 82), (46, 46, 82), 60),
    (8, (-35.4, -35.4, 147), (35.4, 35.4, 147), 70),
    (8, (-35.4, -35.4, 207), (35.4, 35.4, 207), 50),
)
# The parts whose capsules it keeps apart, from panda_moveit_config.
_KEPT_APART = {*itertools.product((0, 1, 2), (5, 6, 7, 8)), (3, 7), (3, 8)}


def safety_capsules() -> tuple[list[int], list[Array], list[tuple[int, int]]]:
    """Each capsule's part, its solid as in `link_solids`, and the pairs that must not touch."""
    parts = [part for part, *_ in _CAPSULES]
    solids = [
        (np.array([[*one, radius], [*other, radius]]) / 1000 - [0, 0, _FLANGE * (part >= 7), 0])
        for part, one, other, radius in _CAPSULES
    ]
    pairs = itertools.combinations(range(len(parts)), 2)
    return parts, solids, [(a, b) for a, b in pairs if (parts[a], parts[b]) in _KEPT_APART]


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
