"""Recorded motion, and what can be measured from it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bt_estop.arm.limits import Limits
from bt_estop.arm.use import joint_use
from bt_estop.quantities import REST_SPEED, REST_SPIN, TICK, Array

_STEP_TOLERANCE = 0.01  # share by which a time step may differ from the usual one


@dataclass(frozen=True)
class Stop:
    """One stop, in seconds on the trace's clock.

    Attributes:
        rest: When the container came to rest for good, or None if it had not by `end`.
        end: When transport resumed, or the trace ended.
        distance: Metres of path from `start` to `rest`.
    """

    start: float
    rest: float | None
    end: float
    distance: float

    @property
    def braked_until(self) -> float:
        """When braking was last seen."""
        return self.end if self.rest is None else self.rest


@dataclass(frozen=True, eq=False)
class Motion:
    """The rows of a trace. Every measure has one value a row; rates look to the next row.

    Attributes:
        position: Shape (rows, 3).
        quaternion: Shape (rows, 4), scalar last.
        joints: Shape (rows, joints), or None for a free container.
        slosh_deg: The run's estimate, or None in a bare trace.
        slope: Of the surface along the container's x and y axes, shape (rows, 2), or None.
    """

    times: Array
    stopping: NDArray[np.bool_]
    position: Array
    quaternion: Array
    joints: Array | None = None
    slosh_deg: Array | None = None
    slope: Array | None = None

    @cached_property
    def rotation(self) -> Rotation:
        """The container's orientation in the world."""
        return Rotation.from_quat(self.quaternion)

    @cached_property
    def speed(self) -> Array:
        """Of the surface centre, in m/s."""
        return self._per_row(np.linalg.norm(self._velocity, axis=1))

    @cached_property
    def tilt_deg(self) -> Array:
        """Angle between the container's axis and the vertical."""
        x, y, z = self.rotation.apply([0.0, 0.0, 1.0]).T
        return np.degrees(np.arctan2(np.hypot(x, y), z))

    @cached_property
    def moving(self) -> NDArray[np.bool_]:
        """Whether the container is not at rest."""
        spin = self._per_row(np.linalg.norm(self._spin, axis=1))
        return (self.speed >= REST_SPEED) | (spin >= REST_SPIN)

    @cached_property
    def step(self) -> float:
        """The usual time between rows."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else TICK

    @cached_property
    def gaps(self) -> NDArray[np.intp]:
        """Rows that the next one does not follow after the usual step."""
        return np.flatnonzero(np.abs(np.diff(self.times) / self.step - 1) > _STEP_TOLERANCE)

    @cached_property
    def stops(self) -> list[Stop]:
        """Each stretch of rows that are marked as stopping."""
        edges = np.flatnonzero(np.diff(self.stopping, prepend=False, append=False))
        path = np.concatenate([[0.0], np.cumsum(self.speed[:-1] * np.diff(self.times))])
        stops = []
        for first, after in edges.reshape(-1, 2):
            moving = np.flatnonzero(self.moving[first:after])
            rest = first + (moving[-1] + 1 if moving.size else 0)
            last = min(after, len(self.times) - 1)
            stops.append(
                Stop(
                    start=float(self.times[first]),
                    rest=float(self.times[rest]) if rest < after else None,
                    end=float(self.times[last]),
                    distance=float(path[min(rest, last)] - path[first]),
                )
            )
        return stops

    def at(self, rows: slice) -> Motion:
        """Some of the rows."""
        columns = (getattr(self, field.name) for field in fields(self))
        return Motion(*(None if it is None else it[rows] for it in columns))  # type: ignore[arg-type]

    def limit_use(self, limits: Limits) -> dict[str, Array]:
        """Share of each limit in use: the worst joint's, or a free container's Cartesian ones."""
        if self.joints is not None:
            shares = joint_use(limits, self.joints, self.step)
        else:
            rates = {
                "speed": self._velocity,
                "acceleration": np.diff(self._velocity, axis=0) / self.step,
                "spin": self._spin,
                "spin-up": np.diff(self._spin, axis=0) / self.step,
            }
            shares = {
                name: np.linalg.norm(rate, axis=1) / limit
                for (name, rate), limit in zip(rates.items(), limits.cartesian, strict=True)
            }
        for share in shares.values():
            # A difference that spans a gap measures the gap, not the arm.
            for back in range(len(self.times) - len(share)):
                rows = self.gaps - back
                share[rows[(rows >= 0) & (rows < len(share))]] = 0.0
        return {name: self._per_row(share) for name, share in shares.items()}

    @cached_property
    def _velocity(self) -> Array:
        return np.diff(self.position, axis=0) / np.diff(self.times)[:, None]

    @cached_property
    def _spin(self) -> Array:
        if len(self.times) == 1:
            return np.empty((0, 3))
        turns = self.rotation[1:] * self.rotation[:-1].inv()
        return turns.as_rotvec() / np.diff(self.times)[:, None]

    def _per_row(self, values: Array) -> Array:
        missing = len(self.times) - len(values)
        return np.pad(values, (0, missing), mode="edge" if len(values) else "constant")
