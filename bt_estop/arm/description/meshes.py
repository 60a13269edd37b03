"""Collision geometry as a few solids, each the convex hull of some balls."""

from __future__ import annotations

import io
import itertools
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from bt_estop.errors import InputError
from bt_estop.files.sources import note_source
from bt_estop.quantities import Array

MAX_BYTES = 100_000_000
_KINDS = ("stl", "obj", "dae", "ply")
_LARGEST = 20.0  # m across; a mesh in millimetres that lacks its scale is far more
_BALLS, _CLOSE_ENOUGH = 32, 0.002  # the most for one solid, and the metres at which fewer will do
_SIDES, _MOST_SLICES = 24, 4
_DUST = 1e-6 * np.vstack([np.eye(3), -np.ones(3)])  # gives a point or a plate a volume


def surface_of(geometry: Any, folder: Path, packages: Mapping[str, Path]) -> Array:
    """Triangles round an `urchin.Geometry` of a URDF in `folder`, shape (triangles, 3, 3)."""
    if mesh := geometry.mesh:
        return triangles(_located(unquote(mesh.filename), folder, packages), mesh.scale)
    return wrapped(_corners_of(geometry))


def _corners_of(geometry: Any) -> Array:
    if geometry.box:
        return corners(-geometry.box.size / 2, geometry.box.size / 2)
    turns = np.arange(_SIDES) * 2 * np.pi / _SIDES
    widened = 1 / np.cos(np.pi / _SIDES)  # from a circle to the polygon round it
    ring = widened * np.column_stack([np.cos(turns), np.sin(turns)])
    if cylinder := geometry.cylinder:
        ends = -cylinder.length / 2, cylinder.length / 2
        return np.array([(*point, end) for point in cylinder.radius * ring for end in ends])
    quarter = ring[: _SIDES // 4 + 1]
    half = [(*(across * point), up) for across, up in quarter for point in ring]
    return geometry.sphere.radius * np.vstack([half, np.negative(half)])


def corners(low: Array, high: Array) -> Array:
    """Those of a box along the axes."""
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


def triangles(path: Path, scale: Array | float = 1.0) -> Array:
    """Those of a mesh. Nothing that the file refers to is opened."""
    import trimesh

    kind = path.suffix.lower().lstrip(".")
    if kind not in _KINDS:
        raise InputError(f"the mesh {path} is not one of {', '.join(_KINDS)}")
    if not os.path.isfile(path):  # which, unlike `Path.is_file`, never raises
        raise InputError(f"the mesh {path} is missing")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"the mesh {path} is larger than the limit of {MAX_BYTES:,} bytes")
    note_source(path)
    logging.getLogger("trimesh").addHandler(logging.NullHandler())  # it warns of absent textures
    try:
        scene = trimesh.load_scene(io.BytesIO(path.read_bytes()), kind, process=False)
        # COLLADA states its unit, which ROS honours.
        unit = trimesh.units.unit_conversion(scene.units, "m") if scene.units else 1.0
        points = np.vstack([each.triangles for each in scene.dump()]) * unit * scale
        if not len(points) or not np.isfinite(points).all():
            raise ValueError
    except Exception:
        raise InputError(f"the mesh {path} cannot be read, or is empty") from None
    if (size := np.ptp(points, axis=(0, 1)).max()) > _LARGEST:
        raise InputError(f"the mesh {path} is {size:.0f} m across: give it a scale, to metres")
    return points


def wrapped(points: Array) -> Array:
    """The triangles of their convex hull."""
    hull = _hull(points)
    return hull.points[hull.simplices]


def solids_round(surface: Array) -> list[Array]:
    """Those that hold some triangles. A long link is sliced, or its hull would fill its waist."""
    points = _outermost(surface.reshape(-1, 3))
    axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
    length, width = np.ptp(points @ axes[:2].T, axis=0)
    slices = int(np.clip(round(length / max(width, length / _MOST_SLICES)), 1, _MOST_SLICES))
    starts, ends = surface.reshape(-1, 3), np.roll(surface, 1, axis=1).reshape(-1, 3)
    along, onward = starts @ axes[0], ends @ axes[0]

    def section(cut: float) -> Array:
        cuts = (along - cut) * (onward - cut) < 0
        shares = (cut - along[cuts]) / (onward - along)[cuts]
        return starts[cuts] + shares[:, None] * (ends - starts)[cuts]

    pieces = [
        np.vstack([section(low), starts[(low <= along) & (along <= high)], section(high)])
        for low, high in itertools.pairwise(np.linspace(along.min(), along.max(), slices + 1))
    ]
    return [_balls_round(piece) for piece in pieces if len(piece)]


def _outermost(points: Array) -> Array:
    hull = _hull(points)
    return hull.points[hull.vertices]


def _balls_round(points: Array) -> Array:
    """Rows x, y, z, radius, whose convex hull holds `points`.

    Their centres are those of `points` that stick out most. Their one radius is the farthest that
    any other is left outside.
    """
    from trimesh.triangles import closest_point

    points = _outermost(points)
    chosen = list(dict.fromkeys([*points.argmin(axis=0), *points.argmax(axis=0)]))
    while True:
        hull = _hull(points[chosen])
        beyond = (points @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
        if len(chosen) >= _BALLS or beyond.max() < _CLOSE_ENOUGH:
            break
        chosen.append(beyond.argmax())
    left = points[beyond > 0]
    gaps = np.full(len(left), np.inf)
    for face in hull.points[hull.simplices] if len(left) else ():
        nearest = closest_point(np.tile(face, (len(left), 1, 1)), left)
        gaps = np.fmin(gaps, np.linalg.norm(nearest - left, axis=1))
    radius = gaps.max(initial=0.0) + 2 * np.abs(_DUST).max()
    return np.column_stack([points[chosen], np.full(len(chosen), radius)])


def _hull(points: Array) -> Any:
    from scipy.spatial import ConvexHull

    return ConvexHull(np.vstack([points, points[0] + _DUST]), qhull_options="QJ")


def _located(name: str, folder: Path, packages: Mapping[str, Path]) -> Path:
    scheme, _, rest = name.replace("\\", "/").rpartition("://")
    if scheme in ("", "file"):
        return folder / (rest if os.path.exists(folder / rest) else unquote(rest))
    if scheme != "package":
        raise InputError(f"the mesh {name} is not a file, and nothing is fetched")
    package, _, inside = rest.partition("/")
    for root in [packages[package]] if package in packages else _roots(package, folder):
        if os.path.isfile(root / inside):
            return root / inside
    raise InputError(
        f"the mesh {name} is missing: source its workspace, or give its folder as "
        f"`packages: {{{package}: FOLDER}}`"
    )


def _roots(package: str, folder: Path) -> Iterator[Path]:
    """Where a package may be: round the URDF, or where ROS's variables say."""
    above = [folder.resolve(), *folder.resolve().parents]
    yield from (each / package for each in above)
    for variable, below in (("AMENT_PREFIX_PATH", "share"), ("ROS_PACKAGE_PATH", "")):
        for prefix in filter(None, os.getenv(variable, "").split(os.pathsep)):
            yield Path(prefix, below, package)
            yield from [Path(prefix)] * (Path(prefix).name == package)
    yield folder
    yield from (each for each in above if os.path.isfile(each / "package.xml"))
