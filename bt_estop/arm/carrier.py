"""What carries the container: a Franka arm, or six free axes standing in for no arm at all.

A pose is an array of shape (4, 3) in the world frame: the position of the resting liquid
surface's centre, then the container's x, y and z axes. z points out of the opening.

Kinematics are evaluated here a trajectory at a time, because a re-plan needs about a thousand
poses and Robotics Toolbox takes 15 µs for each. The tests hold the two against each other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bt_estop.arm.geometry import (
    ELBOW,
    POSITION,
    WRIST,
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    Mount,
    franka_links,
)
from bt_estop.arm.limits import LIMITS, Limits
from bt_estop.arm.use import joint_use
from bt_estop.compiled import (
    Vector,
    compiled,
    cross,
    curvature_at,
    load,
    scaled,
    shifted,
    slope_after,
    store,
)
from bt_estop.quantities import TICK, Array

ELBOW_JOINT, WRIST_JOINT = 3, 4  # whose origins those are, counted from 0
CARTESIAN_NAMES = ("speed", "acceleration", "spin", "spin_up")


@dataclass(frozen=True, eq=False)
class Carrier:
    """A serial chain that ends at the container.

    Attributes:
        links: Each joint's frame in its parent's, then the container's, shape (joints + 1, 4, 4).
        sliding: How many of the first joints slide along their z axis; the rest turn about it.
        limits: The joints' limits.
        cartesian: Whether the Cartesian limits bind too.
    """

    links: Array
    sliding: int
    limits: Limits
    cartesian: bool = False

    @classmethod
    def arm(cls, model: str, mount: Mount, base_tilt: Sequence[float] = (0.0, 0.0)) -> Carrier:
        """A Panda or an FR3, its base turned from level about the world's x and then y axis."""
        links = np.concatenate([franka_links(), mount.transform()[None]])
        (cos_x, cos_y), (sin_x, sin_y) = np.cos(base_tilt), np.sin(base_tilt)
        about_x = np.array([[1, 0, 0], [0, cos_x, -sin_x], [0, sin_x, cos_x]])
        about_y = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]])
        links[0, :3] = about_y @ about_x @ links[0, :3]
        return cls(links, 0, LIMITS[model])

    @classmethod
    def free(cls, model: str = "panda") -> Carrier:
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

    def poses(self, joints: Array) -> Array:
        """Poses of shape (rows, 4, 3) for joints of shape (rows, joints)."""
        return self.kinematics(joints)[0]

    def kinematics(self, joints: Array, limbs: bool = False) -> tuple[Array, Array]:
        """Poses, and Jacobians of shape (rows, 2 · joints, 3): linear columns, then angular.

        With `limbs`, each pose has two more rows: the positions of the `ELBOW` and the `WRIST`.
        """
        poses = np.empty((len(joints), 6 if limbs else 4, 3))
        jacobians = np.empty((len(joints), 2 * self.size, 3))
        forward(self.links, self.sliding, np.ascontiguousarray(joints), poses, jacobians)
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
    result = np.empty((len(poses) - 2, 4, 3))
    fill_rates(np.arange(len(poses)) * TICK, poses, result, 0)
    return result


@compiled
def fill_rates(times: Array, poses: Array, out: Array, first: int) -> None:
    """Write the four Cartesian rates to out[:, first : first + 4]; velocities look forward."""
    for row in range(1, len(times) - 1):
        spin = spin_up = (0.0, 0.0, 0.0)
        for axis in range(X_AXIS, Z_AXIS + 1):  # ω = ½ Σ e × ė, and so ω̇ = ½ Σ e × ë
            unit = load(poses, row, axis)
            spin = shifted(spin, cross(unit, slope_after(poses, times, row, axis)), 0.5)
            spin_up = shifted(spin_up, cross(unit, curvature_at(poses, times, row, axis)), 0.5)
        store(out, row - 1, first, slope_after(poses, times, row, POSITION))
        store(out, row - 1, first + 1, curvature_at(poses, times, row, POSITION))
        store(out, row - 1, first + 2, spin)
        store(out, row - 1, first + 3, spin_up)


@compiled
def _turned(x: Vector, y: Vector, z: Vector, links: Array, link: int, column: int) -> Vector:
    partial = shifted(scaled(x, links[link, 0, column]), y, links[link, 1, column])
    return shifted(partial, z, links[link, 2, column])


@compiled
def forward(links: Array, sliding: int, joints: Array, poses: Array, jacobians: Array) -> None:
    """Fill `poses` and `jacobians`, as `Carrier.kinematics` describes them."""
    size = len(links) - 1
    for row in range(len(joints)):
        origin, x, y, z = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
        for link in range(size + 1):
            origin = shifted(origin, _turned(x, y, z, links, link, 3), 1.0)
            x, y, z = (
                _turned(x, y, z, links, link, 0),
                _turned(x, y, z, links, link, 1),
                _turned(x, y, z, links, link, 2),
            )
            if link < sliding:
                origin = shifted(origin, z, joints[row, link])
                store(jacobians, row, link, z)
                store(jacobians, row, size + link, (0.0, 0.0, 0.0))
            elif link < size:
                cos, sin = math.cos(joints[row, link]), math.sin(joints[row, link])
                x, y = shifted(scaled(x, cos), y, sin), shifted(scaled(y, cos), x, -sin)
                store(jacobians, row, link, origin)
                store(jacobians, row, size + link, z)
        if poses.shape[1] > ELBOW:
            store(poses, row, ELBOW, load(jacobians, row, ELBOW_JOINT))
            store(poses, row, WRIST, load(jacobians, row, WRIST_JOINT))
        for link in range(sliding, size):
            lever = shifted(origin, load(jacobians, row, link), -1.0)
            store(jacobians, row, link, cross(load(jacobians, row, size + link), lever))
        store(poses, row, POSITION, origin)
        store(poses, row, X_AXIS, x)
        store(poses, row, Y_AXIS, y)
        store(poses, row, Z_AXIS, z)
