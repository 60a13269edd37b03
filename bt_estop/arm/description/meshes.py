"""Reads a URDF's collision geometry as convex pieces, each the convex hull of some balls."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from bt_estop.arm.obstacles import corners_of
from bt_estop.errors import InputError
from bt_estop.files.sources import note_source
from bt_estop.quantities import Array

MAX_BYTES = 100_000_000
_KINDS = ("stl", "obj", "dae", "ply")
_LARGEST = 20.0  # m across; a mesh in millimetres that lacks its scale is far more
_FACET = 1e-4  # m by which the prism that stands for a cylinder may stand out
_MOST_SIDES = 256


def pieces_of(geometry: Any, folder: Path, packages: Mapping[str, Path]) -> Array:
    """The convex pieces of an `urchin.Geometry` of a URDF in `folder`, shape (pieces, balls, 4).

    A primitive is one piece, and a mesh has one for each triangle.
    """
    if mesh := geometry.mesh:
        return as_balls(triangles(located(unquote(mesh.filename), folder, packages), mesh.scale))
    if box := geometry.box:
        return as_balls(corners_of(-box.size / 2, box.size / 2)[None])
    if sphere := geometry.sphere:
        return np.array([[[0.0, 0.0, 0.0, sphere.radius]]])
    radius, length = geometry.cylinder.radius, geometry.cylinder.length
    sides = int(np.clip(np.ceil(np.pi / np.arccos(radius / (radius + _FACET))), 4, _MOST_SIDES))
    turns = np.arange(sides) * 2 * np.pi / sides
    ring = radius / np.cos(np.pi / sides) * np.column_stack([np.cos(turns), np.sin(turns)])
    return np.array([[(x, y, z, 0.0) for x, y in ring for z in (-length / 2, length / 2)]])


def as_balls(points: Array) -> Array:
    """Give each of `points` a radius of zero."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 1))], axis=-1)


def mesh_bytes(path: Path) -> bytes:
    """Read the mesh file at `path`, or raise `InputError` if it is none that can be used."""
    if path.suffix.lower().lstrip(".") not in _KINDS:
        raise InputError(f"the mesh {path} is not one of {', '.join(_KINDS)}")
    if not os.path.isfile(path):  # which, unlike `Path.is_file`, never raises
        raise InputError(f"the mesh {path} is missing")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"the mesh {path} is larger than the limit of {MAX_BYTES:,} bytes")
    note_source(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"the mesh {path} cannot be read: {error.strerror}") from None


def triangles(path: Path, scale: Array | float = 1.0) -> Array:
    """Read a mesh's triangles, shape (triangles, 3, 3). Nothing that it refers to is opened."""
    import trimesh

    data, kind = mesh_bytes(path), path.suffix.lower().lstrip(".")
    logging.getLogger("trimesh").addHandler(logging.NullHandler())  # it warns of absent textures
    try:
        scene = trimesh.load_scene(io.BytesIO(data), kind, process=False)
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


def located(name: str, folder: Path, packages: Mapping[str, Path]) -> Path:
    """Find the mesh that a URDF in `folder` calls `name`, or raise `InputError`."""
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
