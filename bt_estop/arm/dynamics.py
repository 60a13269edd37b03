"""The joint torques that a motion takes, by the recursive Newton-Euler method.

Robotics Toolbox's own method would double a re-plan's time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bt_estop.arm.model import Arm, Load
from bt_estop.compiled import Vector, brief, cross, dot, inlined, load, plain, scaled, shifted
from bt_estop.quantities import GRAVITY, Array
from bt_estop.signals import put_vector, rows_of, same, signals_of, sin_cos, vector_at
from bt_estop.simd import WIDTH, Quad, get, put


@dataclass(frozen=True)
class Dynamics:
    """An arm with its load. Rows of joint values have the shape (rows, joints).

    Attributes:
        down: Gravity in the base's frame.
        source: Which of the arm's `inertias` it goes by.
    """

    model: Arm
    load: Load
    down: tuple[float, ...] = (0.0, 0.0, -GRAVITY)
    source: int = 0

    @cached_property
    def rival(self) -> Dynamics | None:
        """The same arm by its next published description, if it has one."""
        last = self.source == len(self.model.inertias) - 1
        return None if last else replace(self, source=self.source + 1)

    @cached_property
    def _inertias(self) -> Array:
        return self.model.inertias[self.source](self.load)

    def torque(self, joints: Array, velocity: Array, acceleration: Array) -> Array:
        """M(q) q̈ + C(q, q̇) q̇ + g(q), which the joints' sensors would read."""
        return self._inverse(np.concatenate([joints, velocity, acceleration], 1), self.down)

    def inertial(self, joints: Array, acceleration: Array) -> Array:
        """M(q) q̈."""
        return self._inverse(np.concatenate([joints, 0 * joints, acceleration], 1), (0.0, 0.0, 0.0))

    def inertia(self, joints: Array) -> Array:
        """M(q), of shape (rows, joints, joints)."""
        size = self.model.size
        motion = np.zeros((len(joints), size, 3 * size))
        motion[..., :size], motion[..., 2 * size :] = joints[:, None], np.eye(size)
        return self._inverse(motion.reshape(-1, 3 * size), (0.0, 0.0, 0.0)).reshape(-1, size, size)

    def _inverse(self, motion: Array, down: tuple[float, ...]) -> Array:
        return _torques(self.model.links, self._inertias, plain(motion), plain(down))


@brief
def _torques(links: Array, inertias: Array, motion: Array, down: Array) -> Array:
    """For rows of positions, velocities and accelerations. Vectors are in each link's frame."""
    size, signals, zero = len(links), signals_of(motion), same(0.0)
    out, kept = np.empty((size, signals.shape[1])), np.empty((9 * size, WIDTH))
    for row in range(0, len(motion), WIDTH):
        spin = spin_up = zero, zero, zero
        felt = scaled((down[0], down[1], down[2]), same(-1.0))
        for link in range(size):
            sin, cos = sin_cos(get(signals, (link, row)))
            rate, change = get(signals, (size + link, row)), get(signals, (2 * size + link, row))
            felt = _inward(_at(_origin(links, link), felt, spin, spin_up), links, link, sin, cos)
            x, y, z = _inward(spin, links, link, sin, cos)
            spin, spin_up = (x, y, z + rate), _inward(spin_up, links, link, sin, cos)
            spin_up = spin_up[0] + y * rate, spin_up[1] - x * rate, spin_up[2] + change
            centre = load(inertias, link, 3)
            force = scaled(_at(centre, felt, spin, spin_up), inertias[link, 4, 0])
            moment = shifted(_times(inertias, link, spin_up), cross(centre, force), 1.0)
            moment = shifted(moment, cross(spin, _times(inertias, link, spin)), 1.0)
            put_vector(kept, 9 * link, 0, force)
            put_vector(kept, 9 * link + 3, 0, moment)
            put_vector(kept, 9 * link + 6, 0, (sin, cos, zero))
        force = moment = zero, zero, zero
        for link in range(size - 1, -1, -1):
            sin, cos, _ = vector_at(kept, 9 * link + 6, 0)
            x, y, z = shifted(force, vector_at(kept, 9 * link, 0), 1.0)
            force = _times(links, link, (cos * x - sin * y, sin * x + cos * y, z))
            x, y, z = shifted(moment, vector_at(kept, 9 * link + 3, 0), 1.0)
            put(out, (link, row), z)
            moment = _times(links, link, (cos * x - sin * y, sin * x + cos * y, z))
            moment = shifted(moment, cross(_origin(links, link), force), 1.0)
    return rows_of(out)


@inlined
def _origin(links: Array, link: int) -> Vector:
    return links[link, 0, 3], links[link, 1, 3], links[link, 2, 3]


@inlined
def _at(point: Vector, acceleration: Vector, spin: Vector, spin_up: Vector) -> Vector:
    """The acceleration of a point of a link, given that of its origin."""
    turning = shifted(cross(spin_up, point), cross(spin, cross(spin, point)), 1.0)
    return shifted(acceleration, turning, 1.0)


@inlined
def _times(matrices: Array, link: int, vector: Vector) -> Vector:
    """matrices[link, :3, :3] · vector."""
    x, y, z = load(matrices, link, 0), load(matrices, link, 1), load(matrices, link, 2)
    return dot(vector, x), dot(vector, y), dot(vector, z)


@inlined
def _inward(vector: Vector, links: Array, link: int, sin: Quad, cos: Quad) -> Vector:
    """From the parent's frame to that of `link`, whose joint has turned."""
    partial = shifted(scaled(load(links, link, 0), vector[0]), load(links, link, 1), vector[1])
    x, y, z = shifted(partial, load(links, link, 2), vector[2])
    return cos * x + sin * y, cos * y - sin * x, z
