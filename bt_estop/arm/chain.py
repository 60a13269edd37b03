"""What carries the container: an arm, or six free axes standing in for no arm at all.

A pose is an array of shape (4, 3) in the world frame: the position of the resting liquid
surface's centre, then the container's x, y and z axes. z points out of the opening.

Kinematics are evaluated here a trajectory at a time, because a re-plan needs about a thousand
poses and Robotics Toolbox takes 15 µs for each. The tests hold the two against each other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.franka import FRANKAS, LIMITS
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST, X_AXIS, Y_AXIS, Z_AXIS, Mount, rotation
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import POSE_JOINTS, WRIST_JOINTS, Arm
from bt_estop.arm.use import joint_use
from bt_estop.compiled import (
    Vector,
    brief,
    compiled,
    cross,
    inlined,
    load,
    plain,
    scaled,
    shifted,
    store,
)
from bt_estop.quantities import TICK, Array
from bt_estop.signals import (
    PAD,
    differenced,
    even_times,
    put_vector,
    rates_around,
    rows_of,
    same,
    signals_of,
    sin_cos,
)
from bt_estop.simd import WIDTH, Quad, get

_SWIVEL = 2  # the joint that turns the upper arm, counted from 0
CARTESIAN_NAMES = ("speed", "acceleration", "spin", "spin_up")
POSE = 3 * (WRIST + 1)  # quantities in the signals of a pose with its limbs

Frame = tuple[Vector, Vector, Vector, Vector]  # an origin, and x, y and z axes


@dataclass(frozen=True, eq=False)
class Chain:
    """A serial chain that ends at the container.

    Attributes:
        links: Each joint's frame in its parent's, then the container's, shape (joints + 1, 4, 4).
        sliding: How many of the first joints slide along their z axis; the rest turn about it.
        limits: The joints' limits.
        cartesian: Whether the Cartesian limits bind too.
        model: The arm, unless the container is free.
    """

    links: Array
    sliding: int
    limits: Limits
    cartesian: bool = False
    model: Arm | None = None

    @classmethod
    def arm(cls, model: Arm | str, mount: Mount, base_tilt: Sequence[float] = (0.0, 0.0)) -> Chain:
        """An arm or a Franka by name, its base turned about the world's x and then y axis."""
        model = FRANKAS[model] if isinstance(model, str) else model
        links = np.concatenate([model.links, [model.flange @ mount._placed(model.side)]])
        links[0, :3] = rotation((*base_tilt, 0.0)) @ links[0, :3]
        return cls(links, 0, model.limits, model=model)

    @classmethod
    def free(cls, model: str = "panda") -> Chain:
        """Slides along x, y and z, then turns about x, y and z, under Cartesian limits alone."""
        bounds = LIMITS[model].cartesian
        cycle = np.eye(4)[:, [1, 2, 0, 3]]  # puts the next z along the present x
        # Per-axis bounds only keep a solver's steps sane: the norms bind first.
        reach = np.array([1e3, 1e3, 1e3, 1.4, 1.4, 1e3])
        acceleration = np.repeat(bounds[1::2], 3)
        speed = 2 * np.repeat(bounds[0::2], 3)
        limits = Limits(-reach, reach, speed, acceleration, 500 * acceleration, bounds)
        return cls(np.array([cycle] * 6 + [np.eye(4)]), 3, limits, cartesian=True)

    @property
    def size(self) -> int:
        """The number of joints."""
        return len(self.links) - 1

    @property
    def swivel(self) -> int:
        """The joint that stands for the arm's spare freedom, counted from 0; −1 if it has none."""
        return _SWIVEL if self.size > POSE_JOINTS else -1

    @property
    def base(self) -> Array:
        """The rotation from the base's frame to the world's."""
        return self.links[0, :3, :3] @ self.model.links[0, :3, :3].T if self.model else np.eye(3)

    @cached_property
    def dexterity(self) -> float:
        """√det(J Jᵀ) in the middle of the workspace."""
        assert self.model is not None
        return self.model.dexterity or float(
            np.percentile(np.abs(self.volumes(self.model.sampled(400))), 80)
        )

    def jacobians(self, joints: Array) -> tuple[Array, Array]:
        """Poses, and Jacobians of shape (rows, 6, joints)."""
        poses, columns = self.kinematics(joints)
        return poses, np.concatenate(np.split(columns, 2, axis=1), axis=2).transpose(0, 2, 1)

    def volumes(self, joints: Array) -> Array:
        """√det(J Jᵀ) for each row. With no spare joint it is det J, whose sign tells the branch."""
        jacobians = self.jacobians(joints)[1]
        if self.swivel < 0:
            return np.linalg.det(jacobians)
        return np.sqrt(np.abs(np.linalg.det(jacobians @ jacobians.transpose(0, 2, 1))))

    def poses(self, joints: Array, limbs: bool = False) -> Array:
        """Poses of shape (rows, 4, 3) for joints of shape (rows, joints).

        With `limbs`, each pose has two more rows: the positions of the `ELBOW` and the `WRIST`.
        """
        rows = plain(joints)
        count = WRIST + 1 if limbs else Z_AXIS + 1
        return _poses(self.links, self.sliding, rows, 3 * count).reshape(-1, count, 3)

    def kinematics(self, joints: Array) -> tuple[Array, Array]:
        """Poses, and Jacobians of shape (rows, 2 · joints, 3): linear columns, then angular."""
        poses, jacobians = np.empty((len(joints), 4, 3)), np.empty((len(joints), 2 * self.size, 3))
        forward(self.links, self.sliding, plain(joints), poses, jacobians)
        return poses, jacobians

    def jacobian(self, joints: Array) -> Array:
        """The matrix of shape (6, joints) that maps joint velocity to the container's twist."""
        columns = self.kinematics(joints[None])[1][0]
        return np.vstack([columns[: self.size].T, columns[self.size :].T])

    def drift(self, joints: Array, velocity: Array) -> Array:
        """J̇ q̇: the twist's rate of change at zero joint acceleration, shape (6,)."""
        step = 1e-6
        ahead, behind = (self.jacobian(joints + sign * step * velocity) for sign in (1, -1))
        return (ahead - behind) @ velocity / (2 * step)

    def use(self, joints: Array, poses: Array) -> dict[str, float]:
        """The largest share of each limit used by a motion of at least four ticks."""
        shares = joint_use(self.limits, joints)
        use = {f"joint {name}": float(row.max()) for name, row in shares.items()}
        if self.cartesian:
            peaks = np.linalg.norm(rates(poses), axis=2).max(axis=0) / self.limits.cartesian
            use.update(zip(CARTESIAN_NAMES, peaks.tolist(), strict=True))
        return use


def rates(poses: Array) -> Array:
    """Velocity, acceleration, spin and spin-up at the inner ticks, shape (rows − 2, 4, 3)."""
    signals = signals_of(plain(poses[:, : Z_AXIS + 1]).reshape(-1, 12))
    return _rates(even_times(len(poses), TICK), signals).reshape(-1, 4, 3)


@brief
def _rates(times: Array, poses: Array) -> Array:
    out = np.empty((12, len(times) - 2))
    for row in range(0, len(times) - PAD - 2, WIDTH):
        found = cartesian_rates(poses, row + 1, rates_around(times, row + 1))
        for index in range(4):
            put_vector(out, 3 * index, row, found[index])
    return rows_of(out)


@inlined
def cartesian_rates(poses: Array, row: int, spans: tuple[Quad, Quad, Quad]) -> Frame:
    """The four of `rates` from the signals `poses`. Velocities look forward."""
    spin = spin_up = same(0.0), same(0.0), same(0.0)
    for axis in range(X_AXIS, Z_AXIS + 1):  # ω = ½ Σ e × ė, and so ω̇ = ½ Σ e × ë
        unit, _, rate, change = differenced(poses, 3 * axis, row, spans)
        spin = shifted(spin, cross(unit, rate), 0.5)
        spin_up = shifted(spin_up, cross(unit, change), 0.5)
    _, _, velocity, acceleration = differenced(poses, 3 * POSITION, row, spans)
    return velocity, acceleration, spin, spin_up


@inlined
def _column(frame: Frame, links: Array, link: int, column: int) -> Vector:
    partial = shifted(scaled(frame[1], links[link, 0, column]), frame[2], links[link, 1, column])
    return shifted(partial, frame[3], links[link, 2, column])


@inlined
def _child(frame: Frame, links: Array, link: int) -> Frame:
    """The frame of `link`, before its joint moves it, from its parent's."""
    return (
        shifted(frame[0], _column(frame, links, link, 3), 1.0),
        _column(frame, links, link, 0),
        _column(frame, links, link, 1),
        _column(frame, links, link, 2),
    )


@inlined
def _turned(frame: Frame, sin: Quad, cos: Quad) -> Frame:
    origin, x, y, z = frame
    return origin, shifted(scaled(x, cos), y, sin), shifted(scaled(y, cos), x, -sin), z


@inlined
def _slid(frame: Frame, distance: Quad) -> Frame:
    return shifted(frame[0], frame[3], distance), frame[1], frame[2], frame[3]


@inlined
def place(links: Array, sliding: int, joints: Array, poses: Array) -> None:
    """Fill the signals `poses`, `POSE` quantities, from the signals `joints`."""
    zero, one, wrist = same(0.0), same(1.0), len(joints) - WRIST_JOINTS
    for row in range(0, joints.shape[1] - PAD, WIDTH):
        frame = (zero, zero, zero), (one, zero, zero), (zero, one, zero), (zero, zero, one)
        for link in range(len(joints)):
            frame, position = _child(frame, links, link), get(joints, (link, row))
            frame = _slid(frame, position) if link < sliding else _turned(frame, *sin_cos(position))
            if wrist - 1 <= link <= wrist:  # the elbow is the joint before the wrist's first
                put_vector(poses, 3 * (WRIST if link == wrist else ELBOW), row, frame[0])
        origin, x, y, z = _child(frame, links, len(joints))
        put_vector(poses, 3 * POSITION, row, origin)
        put_vector(poses, 3 * X_AXIS, row, x)
        put_vector(poses, 3 * Y_AXIS, row, y)
        put_vector(poses, 3 * Z_AXIS, row, z)


@brief
def _poses(links: Array, sliding: int, joints: Array, quantities: int) -> Array:
    poses = np.empty((POSE, len(joints) + PAD))
    place(links, sliding, signals_of(joints), poses)
    return rows_of(poses[:quantities])


@compiled
def forward(links: Array, sliding: int, joints: Array, poses: Array, jacobians: Array) -> None:
    """Fill `poses` and `jacobians`, as `Chain.kinematics` describes them."""
    size = len(links) - 1
    for row in range(len(joints)):
        frame = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
        for link in range(size):
            frame, position = _child(frame, links, link), joints[row, link]
            if link < sliding:
                frame = _slid(frame, position)
                store(jacobians, row, link, frame[3])
                store(jacobians, row, size + link, (0.0, 0.0, 0.0))
            else:
                frame = _turned(frame, math.sin(position), math.cos(position))
                store(jacobians, row, link, frame[0])
                store(jacobians, row, size + link, frame[3])
        frame = _child(frame, links, size)
        for link in range(sliding, size):
            lever = shifted(frame[0], load(jacobians, row, link), -1.0)
            store(jacobians, row, link, cross(load(jacobians, row, size + link), lever))
        for index in range(4):
            store(poses, row, index, frame[index])
