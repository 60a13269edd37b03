"""The settings that describe an arm by its files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from bt_estop.arm.model import Arm, Load
from bt_estop.errors import InputError
from bt_estop.files.text import printable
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
    def _surface(self) -> Array:
        from bt_estop.arm.description.meshes import corners, triangles, wrapped

        surface: list[Array] = [np.empty((0, 3, 3))]
        if self.min_corner is not None or self.max_corner is not None:
            low, high = _point("min_corner", self.min_corner), _point("max_corner", self.max_corner)
            if (high <= low).any():
                raise InputError("the tool's max_corner must be above its min_corner in x, y and z")
            surface.append(wrapped(corners(low, high)))
        if self.mesh is not None:
            surface.append(triangles(_path("mesh", self.mesh)))
        return np.vstack(surface)

    @cached_property
    def _load(self) -> Load:
        points = self._surface.reshape(-1, 3) if len(self._surface) else np.zeros((1, 3))
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        centre = _point("centre", middle if self.centre is None else self.centre)
        mass = require_number("the tool's mass", self.mass, "non-negative")
        return Load(mass, tuple(centre.tolist()))


@dataclass(frozen=True)
class Urdf:
    """An arm of six or seven revolute or continuous joints. Its root link's frame is the world's.

    Reading it runs nothing and fetches nothing.

    Args:
        file: Its URDF, with any xacro expanded.
        flange: The link that `mount` and `tool` refer to.
        joint_limits: MoveIt's joint_limits.yaml, which must give every joint's acceleration.
        tool: What the flange carries that the file leaves out.
        packages: The folder of each package that a `package://` mesh is in, unless that lies
            round the file or in a sourced workspace.
    """

    file: str | os.PathLike[str]
    flange: str
    joint_limits: str | os.PathLike[str] | None = None
    tool: Tool | None = None
    packages: Mapping[str, str | os.PathLike[str]] | None = None

    def __post_init__(self) -> None:
        _ = self._arm

    @cached_property
    def _arm(self) -> Arm:
        from bt_estop.arm.description.assembly import assembled, chain_to
        from bt_estop.arm.description.document import read_robot
        from bt_estop.arm.description.joint_limits import limits_of
        from bt_estop.arm.description.meshes import surface_of

        path, tool = _path("file", self.file), Tool() if self.tool is None else self.tool
        if not isinstance(self.flange, str):
            raise InputError(f"flange must be a link's name, not {self.flange!r}")
        if not isinstance(tool, Tool):
            raise InputError(f"tool must be a Tool or None, not {tool!r}")
        if not isinstance(self.packages, Mapping | None):
            raise InputError(f"packages must map names to folders, not {self.packages!r}")
        packages = {name: _path("a package", it) for name, it in (self.packages or {}).items()}
        moveit = None if self.joint_limits is None else _path("joint_limits", self.joint_limits)

        @cache
        def surface(geometry: Any) -> Array:
            return surface_of(geometry, path.parent, packages)

        try:
            robot = read_robot(path)
            stated = limits_of(chain_to(robot, self.flange), moveit)
            return assembled(robot, self.flange, stated, surface, (tool._load, tool._surface))
        except InputError as error:
            named = str(error) if str(error).count(str(path)) else f"{path}: {error}"
            raise InputError(printable(named)) from None


def _point(name: str, value: object) -> Array:
    from bt_estop.arm.description.assembly import LONGEST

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
