"""The settings that describe an arm by its files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated
from xml.etree.ElementTree import tostring

import numpy as np

from bt_estop.arm.description.meshes import as_balls, located, mesh_bytes, pieces_of, triangles
from bt_estop.arm.model import LONGEST, Arm, Load
from bt_estop.arm.obstacles import corners_of
from bt_estop.errors import InputError
from bt_estop.files.text import printable, read_source
from bt_estop.quantities import Array, Point, Quantity, require_number, require_vector


@dataclass(frozen=True)
class Tool:
    """A gripper or other load that the URDF leaves out. Positions are in the flange's frame.

    Args:
        mass: Its mass, including the heaviest container when full.
        centre: The centre of that mass. By default the middle of its shape.
        min_corner: The lowest x, y and z of a box round it.
        max_corner: The highest.
        mesh: Its shape in metres, as well as the box or instead.
    """

    mass: Annotated[float, Quantity("mass", "non-negative")] = 0.0
    centre: Point | None = None
    min_corner: Point | None = None
    max_corner: Point | None = None
    mesh: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        _ = self._load

    @cached_property
    def _pieces(self) -> list[Array]:
        """Its box and its mesh as groups of convex pieces, each of the shape (pieces, balls, 4)."""
        groups: list[Array] = []
        if self.min_corner is not None or self.max_corner is not None:
            low, high = _point("min_corner", self.min_corner), _point("max_corner", self.max_corner)
            if (high <= low).any():
                raise InputError("the tool's max_corner must be above its min_corner in x, y and z")
            groups.append(corners_of(low, high)[None])
        if self.mesh is not None:
            groups.append(triangles(_path("mesh", self.mesh)))
        return [*map(as_balls, groups)]

    @cached_property
    def _load(self) -> Load:
        points = np.vstack([it.reshape(-1, 4) for it in self._pieces] or [np.zeros((1, 4))])[:, :3]
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        centre = _point("centre", middle if self.centre is None else self.centre)
        mass = require_number("the tool's mass", self.mass, "non-negative")
        return Load(mass, tuple(centre.tolist()))


@dataclass(frozen=True)
class Urdf:
    """An arm of six or seven revolute or continuous joints. Its root link's frame is the world's.

    Reading it runs nothing and fetches nothing. Any other link that is fixed to the root, such as
    a workbench, is an obstacle under its own name.

    Args:
        file: Its URDF, with any xacro expanded.
        flange: The link that `mount` and `tool` refer to.
        joint_limits: MoveIt's joint_limits.yaml, which gives the accelerations that the URDF lacks.
        tool: What the flange carries that the file leaves out.
        packages: The folder of each package that a `package://` mesh is in, unless that lies
            round the file or in a sourced workspace.
        srdf: MoveIt's SRDF, with any xacro expanded. The pairs of links that it disables are not
            kept apart.
    """

    file: str | os.PathLike[str]
    flange: str
    joint_limits: str | os.PathLike[str] | None = None
    tool: Tool | None = None
    packages: Mapping[str, str | os.PathLike[str]] | None = None
    srdf: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        _ = self._arm

    @cached_property
    def _arm(self) -> Arm:
        path, tool = _path("file", self.file), Tool() if self.tool is None else self.tool
        if not isinstance(self.flange, str):
            raise InputError(f"flange must be a link's name, not {self.flange!r}")
        if not isinstance(tool, Tool):
            raise InputError(f"tool must be a Tool or None, not {tool!r}")
        if not isinstance(self.packages, Mapping | None):
            raise InputError(f"packages must map names to folders, not {self.packages!r}")
        packages = {name: _path("a package", it) for name, it in (self.packages or {}).items()}
        moveit = None if self.joint_limits is None else _path("joint_limits", self.joint_limits)
        srdf = None if self.srdf is None else _path("srdf", self.srdf)
        try:
            return _read(path, self.flange, moveit, srdf, tool, packages)
        except InputError as error:
            named = str(error) if str(error).count(str(path)) else f"{path}: {error}"
            raise InputError(printable(named)) from None


def _read(
    path: Path,
    flange: str,
    moveit: Path | None,
    srdf: Path | None,
    tool: Tool,
    packages: Mapping[str, Path],
) -> Arm:
    """Read an arm's files, and assemble it unless the cache has it from the very same ones."""
    from bt_estop.arm.description.cache import remembered
    from bt_estop.arm.description.document import read_urdf, robot_of
    from bt_estop.arm.description.joint_limits import MAX_BYTES, limits_of
    from bt_estop.arm.description.srdf import disabled_pairs

    urdf = read_urdf(path)
    links = [link.attrib["name"] for link in urdf.findall("link")]
    disabled = disabled_pairs(srdf, links) if srdf else set()
    limits = read_source(moveit, MAX_BYTES) if moveit else ""
    facts = flange, moveit and moveit.name, limits, sorted(map(sorted, disabled)), tool._load
    inputs = [tostring(urdf), repr(facts).encode(), *(group.tobytes() for group in tool._pieces)]
    for name in dict.fromkeys(mesh.attrib["filename"] for mesh in urdf.iter("mesh")):
        with contextlib.suppress(InputError):  # `build` refuses it, if it needs that mesh
            inputs += [mesh_bytes(located(name, path.parent, packages)), name.encode()]

    def build() -> Arm:
        from bt_estop.arm.description.assembly import assembled, chain_to

        robot = robot_of(urdf, path)
        stated = limits_of(chain_to(robot, flange), urdf, moveit, limits)
        pieces = partial(pieces_of, folder=path.parent, packages=packages)
        return assembled(robot, flange, stated, pieces, (tool._load, tool._pieces), disabled)

    return remembered(inputs, build)


def _point(name: str, value: object) -> Array:
    point = require_vector(f"the tool's {name}", value)
    if (size := np.abs(point).max()) > LONGEST:
        raise InputError(
            f"the tool's {name} is {size:g} m from the flange: a bare number is metres"
        )
    return point


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return Path(value)
