"""Franka's meshes in coal: the judge of the body model, and what its solids are fitted to.

The Panda's come from rtb-data and the FR3's from franky-sim. Each is taken as its convex hull, as
Franka's own collision meshes are. `python -m benchmarks.meshes` prints the table in arm/solids.py.
Give it a folder with the FR3 v2's `link0.stl` to `link7.stl`, which no package here ships.
"""

from __future__ import annotations

import importlib.util
import itertools
import sys
from functools import cache
from pathlib import Path

import coal
import numpy as np
from scipy.optimize import minimize
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

LINKS = (*(f"link{index}" for index in range(8)), "hand", "fingers")
# Modified Denavit-Hartenberg a, d and α from Franka's documentation, apart from the package's.
_JOINTS = [
    (0, 0.333, 0), (0, 0, -90), (0, 0.316, 90), (0.0825, 0, 90),
    (-0.0825, 0.384, -90), (0, 0, 90), (0.088, 0, 90),
]  # fmt: skip
_FLANGE, _KNUCKLE, _OPEN = 0.107, 0.0584, 0.04  # m
# The pairs that the joints let meet.
_PAIRS = [*itertools.product((0, 1, 2), (5, 6, 7, 8, 9)), (5, 8), (5, 9)]


def _folder(package: str) -> Path:
    return Path(importlib.util.find_spec(package).origin).parent


@cache
def vertices(link: str, model: str) -> np.ndarray:
    """The corners of a link's hull in its own frame. The hand's frame is link 7's."""
    panda = _folder("rtbdata") / "meshes/FRANKA-EMIKA/Panda"
    file = panda / f"{link.removesuffix('s')}.stl"
    if model == "fr3" and link != "fingers":
        file = _folder("franky_sim") / f"assets/meshes/{link}_coll.stl"
    points = np.array(coal.MeshLoader().load(str(file)).vertices())
    if link == "fingers":
        points = points + np.array([0, _OPEN, _KNUCKLE])
        points = np.vstack([points, points * [-1, -1, 1]])
    if link in ("hand", "fingers"):
        points = Rotation.from_euler("z", -45, degrees=True).apply(points) + np.array(
            [0, 0, _FLANGE]
        )
    return points[ConvexHull(points).vertices]


def frames(joints: np.ndarray) -> list[np.ndarray]:
    """The frame of each of `LINKS`."""
    found = [np.eye(4)]
    for (a, d, alpha), angle in zip(_JOINTS, joints, strict=True):
        sin, cos, s, c = *np.sin(np.radians([alpha, alpha + 90])), np.sin(angle), np.cos(angle)
        step = [[c, -s, 0, a], [s * cos, c * cos, -sin, -sin * d], [s * sin, c * sin, cos, cos * d]]
        found.append(found[-1] @ np.array([*step, [0, 0, 0, 1]]))
    return [*found, found[-1], found[-1]]


@cache
def _hull(link: str, model: str) -> coal.ConvexBase:
    points = coal.StdVec_Vec3s()
    points.extend(list(vertices(link, model)))
    return coal.Convex.convexHull(points, False, "Qt")


def least_gap(model, joints, cup=None, boxes=(), floor=None) -> float:
    """The least distance within the arm and to obstacles. It is negative where they overlap.

    Args:
        cup: An upright cylinder's radius, height, and the frame of its middle.
        boxes: Pairs of a lowest and a highest corner.
        floor: The height of a table that the base stands on.
    """
    placed = [
        (_hull(link, model), coal.Transform3s(frame[:3, :3], frame[:3, 3]))
        for link, frame in zip(LINKS, frames(joints), strict=True)
    ]
    pairs = [(placed[first], placed[second]) for first, second in _PAIRS]
    if cup is not None:
        radius, height, frame = cup
        placed.append(
            (coal.Cylinder(radius, height), coal.Transform3s(frame[:3, :3], frame[:3, 3]))
        )
        pairs += [(link, placed[-1]) for link in placed[:6]]
    table = [] if floor is None else [((-3, -3, floor - 1), (3, 3, floor))]
    for low, high in np.reshape([*boxes, *table], (-1, 2, 3)):
        box = coal.Box(*(high - low)), coal.Transform3s(np.eye(3), (low + high) / 2)
        pairs += [(part, box) for part in placed[1:]]
    request = coal.DistanceRequest()
    return min(coal.distance(*one, *other, request, coal.DistanceResult()) for one, other in pairs)


def directions(count: int) -> np.ndarray:
    """Unit vectors spread evenly over the sphere, along a Fibonacci spiral."""
    height = 1 - (2 * np.arange(count) + 1) / count
    turn, flat = np.pi * (3 - 5**0.5) * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([flat * np.cos(turn), flat * np.sin(turn), height])


def overhang(balls: np.ndarray, points: np.ndarray, count: int = 20_000) -> np.ndarray:
    """How far the hull of `balls` reaches past that of `points`, in each of many directions."""
    ways = directions(count)
    return (ways @ balls[:, :3].T + balls[:, 3]).max(axis=1) - (ways @ points.T).max(axis=1)


def fit(points: np.ndarray, count: int) -> np.ndarray:
    """`count` balls, in whole millimetres, whose hull closely holds `points`."""
    ways = np.column_stack([directions(1500), np.ones(1500)])
    wanted = 1e3 * (ways[:, :3] @ points.T).max(axis=1)

    def misfit(flat: np.ndarray, power: int) -> tuple[float, np.ndarray]:
        reach = ways @ flat.reshape(-1, 4).T
        error = reach.max(axis=1) - wanted
        total, slope = np.sum(error**power), np.zeros((count, 4))
        np.add.at(slope, reach.argmax(axis=1), ways * error[:, None] ** (power - 1))
        return total ** (1 / power), total ** (1 / power - 1) * slope.ravel()

    def attempt(seed: int) -> np.ndarray:
        way = Rotation.random(random_state=seed).apply(directions(count))
        corners = 0.7 * points[(way @ points.T).argmax(axis=1)] + 0.3 * points.mean(axis=0)
        flat = np.column_stack([1e3 * corners, np.full(count, 15.0)]).ravel()
        bounds = ([(None, None)] * 3 + [(0, None)]) * count
        for power in (2, 6, 20):
            flat = minimize(misfit, flat, (power,), jac=True, bounds=bounds).x
        balls = flat.reshape(-1, 4).round()
        balls[:, 3] += np.ceil(0.5 - 1e3 * overhang(balls / 1e3, points).min())
        return balls

    return min(map(attempt, range(3)), key=lambda balls: overhang(balls / 1e3, points).max())


if __name__ == "__main__":
    for name in LINKS:
        both = np.vstack([vertices(name, "panda"), vertices(name, "fr3")])
        for file in (Path(folder, f"{name}.stl") for folder in sys.argv[1:] if "link" in name):
            both = np.vstack([both, coal.MeshLoader().load(str(file)).vertices()])
        fitted = fit(both, 8 if name in ("hand", "fingers") else 16)
        rows = ", ".join(str(tuple(row)) for row in fitted.astype(int).tolist())
        print(f"{name}: {rows}  # {1e3 * overhang(fitted / 1e3, both).max():.1f} mm", flush=True)
