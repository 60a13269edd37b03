"""franky's limits, which a user who shares the connection may change whenever the arm is idle."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.quantities import Array

_KINDS = ("velocity", "acceleration", "jerk")
_CARTESIAN = [f"{part}_{kind}" for part in ("translation", "rotation") for kind in _KINDS[:2]]
_ELBOW = 2  # the joint that franky calls so
# franky may use all of a limit to make up for a lost packet, and the robot aborts at it.
_SHARE = 0.995


class SharedLimits:
    """Holds franky to the robot's joint limits until `release`, and reads back the user's."""

    def __init__(self, connection: Any, robot: Limits) -> None:
        self._connection, self._robot = connection, robot
        self._joints = {kind: self._setting(f"joint_{kind}") for kind in _KINDS}
        self._users = {kind: np.array(each.get()) for kind, each in self._joints.items()}
        self._written = dict(self._users)

    def read(self) -> tuple[float, ...]:
        """A value that changes whenever what `limits` returns does."""
        for kind, setting in self._joints.items():
            found = np.array(setting.get())
            self._users[kind] = np.where(found == self._written[kind], self._users[kind], found)
            self._written[kind] = found
        others = [*_CARTESIAN, *(f"elbow_{kind}" for kind in _KINDS)]
        joints = np.concatenate(list(self._users.values())).tolist()
        return *joints, *(self._setting(name).get() for name in others), *self.factors

    @property
    def factors(self) -> tuple[float, float, float]:
        """The robot's relative dynamics factor, which franky multiplies into every motion's."""
        factor = self._connection.relative_dynamics_factor
        return factor.velocity, factor.acceleration, factor.jerk

    def limits(self) -> tuple[Limits, bool]:
        """What a motion must keep to, and whether the user has lowered a Cartesian limit."""
        joints = [self._lowest(kind) for kind in _KINDS]
        for kind, row in zip(_KINDS, joints, strict=True):
            if (elbow := self._setting(f"elbow_{kind}")).get() < elbow.max:
                row[_ELBOW] = min(row[_ELBOW], elbow.get())
        settings, factors = [self._setting(name) for name in _CARTESIAN], np.array(self.factors)
        cartesian = np.array([each.get() for each in settings]) * factors[[0, 1, 0, 1]]
        velocity, acceleration, jerk = np.array(joints) * factors[:, None]
        lowered = any(each.get() < each.max for each in settings)
        return self._robot.within(velocity, acceleration, jerk, cartesian), lowered

    def hold(self) -> None:
        """Lower franky's to the robot's. It has a Panda's for an FR3."""
        self._write({kind: self._lowest(kind) for kind in _KINDS})

    def release(self) -> None:
        """Leave them as the user last set them."""
        self.read()
        self._write(self._users)

    def _lowest(self, kind: str) -> Array:
        return np.minimum(self._users[kind], _SHARE * getattr(self._robot, kind))

    def _write(self, values: dict[str, Array]) -> None:
        with contextlib.suppress(RuntimeError):  # refused while a motion runs
            for kind, setting in self._joints.items():
                setting.set(values[kind])
                self._written[kind] = values[kind]

    def _setting(self, name: str) -> Any:
        return getattr(self._connection, f"{name}_limit")
