"""The `robot` section of a tree file, as a value."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bt_estop.arm.description.urdf import Urdf
from bt_estop.arm.franka import FRANKAS, HOME
from bt_estop.arm.geometry import Mount
from bt_estop.arm.model import Arm
from bt_estop.arm.obstacles import Obstacle
from bt_estop.arm.reflex import Reflex
from bt_estop.errors import InputError
from bt_estop.liquid.tolerance import USUAL, Tolerance
from bt_estop.quantities import (
    Angle,
    Array,
    Duration,
    Frequency,
    Size,
    require_choice,
    require_number,
    require_vector,
)
from bt_estop.safety.walls import Wall

if TYPE_CHECKING:
    from bt_estop.calibration.file import Calibration

METHODS = ("default", "paper", "baseline")
SOLVERS = ("daqp", "osqp")
YIELDING = ("slosh", "wall")
_LEAST_STRAY = 0.001  # m; a path is only known that well
_SHORTEST_STOP, _QUICKEST_STOP = 0.001, 0.05  # m, and s past a tick of the tree
_ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MOST_TILT = math.radians(20)


class Assumed(str):
    """A model that nobody has stated, which gives way to a robot's or a calibration's own."""


_ASSUMED_MODEL: Any = Assumed("panda")


@dataclass(frozen=True)
class RobotSettings:
    """Which arm carries the container, and how it stops.

    Args:
        model: Which Franka it is. A robot says so itself, and refuses another. One that is too
            old to say needs it.
        host: A Franka's address, `ros` for a ros2_control trajectory controller, or `sim` for the
            embedded simulated arm.
        realtime_kernel: Refuse to drive a robot from a kernel that is not real-time.
        joints: Where the simulated arm starts; by default somewhere that holds the container
            upright. A real one starts where it is.
        mount: Where the container sits on the flange.
        walls: Planes that transports and stops must not cross.
        gives_way: What is given up when a wall and the slosh limit cannot both hold.
        method: The stop planner.
        solver: The default method's QP solver once a hazard has fired.
        tick_rate: How often `run` ticks the tree.
        tick_timeout: Stop if a moving transport has not been ticked for this long.
        tolerance: The errors of the set-up under which the slosh limit must still hold.
        stray: How far a stop may leave the transport's path.
        ideal: Take the arm, the container and the linear model as exact, whatever `tolerance` says.
        base_tilt: How far the base is turned from level, about the world's x and then its y axis.
        obstacles: What the links, the hand and the container must not touch.
        max_stop_distance: The farthest that the container may travel between a hazard and rest.
            Transports are slowed to keep it.
        max_stop_time: The longest time from a hazard to rest. Transports are slowed to keep it.
        calibration: A file from `bt-estop calibrate`, with which a real arm moves at full speed.
            The simulated arm then moves as that one does.
        reflex: The robot's collision thresholds, which touch hazards stay well below. If given,
            they are set on the robot. If not, franky's defaults are assumed.
        urdf: Any other arm, in place of `model`.
        controller: The name of the joint trajectory controller, for the host `ros`. By default it
            is whichever of `/scaled_joint_trajectory_controller` and
            `/joint_trajectory_controller` is active.
        joint_states: The topic of the arm's joint states, for the host `ros`. By default it is
            `joint_states` in the controller's namespace.
    """

    model: Literal["panda", "fr3"] = _ASSUMED_MODEL
    host: str = "sim"
    realtime_kernel: bool = True
    joints: tuple[Angle, ...] = HOME
    mount: Mount = field(default_factory=Mount)
    walls: Sequence[Wall] = ()
    gives_way: Literal["slosh", "wall"] = "slosh"
    method: Literal["default", "paper", "baseline"] = "default"
    solver: Literal["daqp", "osqp"] = "daqp"
    tick_rate: Frequency = 100.0
    tick_timeout: Duration = 0.25
    tolerance: Tolerance = USUAL
    stray: Size = 0.01
    ideal: bool = False
    base_tilt: tuple[Angle, Angle] = (0.0, 0.0)
    obstacles: Sequence[Obstacle] = ()
    max_stop_distance: Size | None = None
    max_stop_time: Duration | None = None
    calibration: str | os.PathLike[str] | None = None
    reflex: Reflex | None = None
    urdf: Urdf | None = None
    controller: str | None = None
    joint_states: str | None = None

    @property
    def _arm(self) -> Arm:
        """The arm that `urdf` or `model` names."""
        return self.urdf._arm if self.urdf else FRANKAS[self.model]

    @property
    def _start(self) -> Array | None:
        """`joints`, if they were given."""
        return None if tuple(self.joints) == HOME else np.array(self.joints, dtype=float)

    def _require(self, user: object) -> None:
        """Raise `InputError` if a node, a hazard or a part of one `_needs` what this arm lacks."""
        if (need := getattr(user, "_needs", None)) and (self.urdf or self.host == "ros"):
            lacking = "an arm from a URDF" if self.urdf else "an arm behind ros2_control"
            raise InputError(f"{type(user).__name__} needs {need}, which {lacking} does not have")
        parts = getattr(user, "hazards", ())
        for part in parts if isinstance(parts, list | tuple) else ():
            self._require(part)

    @cached_property
    def calibrated(self) -> Calibration | None:
        """The contents of the `calibration` file, or None without one."""
        if self.calibration is None:
            return None
        if not isinstance(self.calibration, str | os.PathLike):
            raise InputError(f"calibration must be a file's path, not {self.calibration!r}")
        from bt_estop.calibration.file import Calibration

        return Calibration.read(self.calibration)

    @property
    def _errors(self) -> Tolerance | None:
        """The tolerance in force, as `Corners` takes it."""
        return None if self.ideal else self.tolerance

    def __post_init__(self) -> None:
        require_choice("model", self.model, FRANKAS)
        if not isinstance(self.reflex, Reflex | None):
            raise InputError(f"reflex must be a Reflex or None, not {self.reflex!r}")
        self._check_urdf()
        for key, kind in (("controller", "node"), ("joint_states", "topic")):
            name = getattr(self, key)
            if name is not None and not (isinstance(name, str) and _ROS_NAME.fullmatch(name)):
                raise InputError(f"{key} must be a ROS {kind}'s name, not {name!r}")
        if self.calibrated:
            if isinstance(self.model, Assumed) and self.calibrated.model in FRANKAS:
                object.__setattr__(self, "model", Assumed(self.calibrated.model))
            self.calibrated.require_arm(self._arm, self.host)
        require_choice("method", self.method, METHODS)
        require_choice("solver", self.solver, SOLVERS)
        require_choice("gives_way", self.gives_way, YIELDING)
        if not isinstance(self.tolerance, Tolerance):
            raise InputError(f"tolerance must be a Tolerance, not {self.tolerance!r}")
        if require_number("stray", self.stray, "positive") < _LEAST_STRAY:
            raise InputError(
                f"stray must be at least {1e3 * _LEAST_STRAY:g} mm, not {self.stray:g} m"
            )
        if np.abs(require_vector("base_tilt", self.base_tilt, 2)).max() > _MOST_TILT:
            raise InputError(
                f"base_tilt must be within {math.degrees(_MOST_TILT):.0f}°, not "
                f"{self.base_tilt!r}: plain numbers are radians"
            )
        period = 1 / require_number("tick_rate", self.tick_rate, "positive")
        if require_number("tick_timeout", self.tick_timeout, "positive") <= period:
            raise InputError(f"tick_timeout must exceed the {period:g} s between ticks")
        self._check_cell(period)
        if self.joints is HOME:
            return
        arm = self._arm
        joints, limits = require_vector("joints", self.joints, arm.size), arm.limits
        for index in np.flatnonzero(limits.including(joints).room(joints) < 0):
            raise InputError(
                f"joint {index + 1} starts at {joints[index]:g} rad, outside the {arm.name}'s "
                f"limits of {limits.low[index]:g} to {limits.high[index]:g} rad"
            )

    def _check_urdf(self) -> None:
        if self.urdf is None:
            return
        if not isinstance(self.urdf, Urdf):
            raise InputError(f"urdf must be a Urdf or None, not {self.urdf!r}")
        if not isinstance(self.model, Assumed):
            raise InputError(f"the arm is given both as the model {self.model} and by a urdf")
        if self.reflex:
            raise InputError("reflex is a Franka's, and an arm from a URDF has none")
        if self.host not in ("sim", "ros"):
            raise InputError(
                f"an arm from a URDF runs on 'sim' or through 'ros', and not at '{self.host}'"
            )

    def _check_cell(self, period: float) -> None:
        for obstacle in self.obstacles:
            if not isinstance(obstacle, Obstacle):
                raise InputError(
                    f"an obstacle must come from Obstacle.box or Obstacle.plane, not {obstacle!r}"
                )
        for name, least, unit in (
            ("max_stop_distance", _SHORTEST_STOP, "m"),
            ("max_stop_time", period + _QUICKEST_STOP, "s"),
        ):
            if (limit := getattr(self, name)) is None:
                continue
            if require_number(name, limit, "positive") < least:
                raise InputError(
                    f"no speed can meet a {name} of {limit:g} {unit}: the least is {least:g} {unit}"
                )
            if self.method != "default":
                raise InputError(f"only the default method can keep a {name}")


def require_settings(value: object) -> RobotSettings:
    """Return `value` as settings, the defaults for None, or raise `InputError`."""
    if not isinstance(value, RobotSettings | None):
        raise InputError(f"settings must be a RobotSettings or None, not {value!r}")
    return value or RobotSettings()
