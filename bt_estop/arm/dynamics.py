"""The joint torques that a motion takes, by the recursive Newton-Euler method.

The links' inertias are from Robotics Toolbox. Importing that takes seconds, so it waits until a
real or calibrated arm is first asked about. Its own method would double a re-plan's time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from bt_estop.arm.geometry import franka_links
from bt_estop.compiled import Vector, brief, cross, dot, inlined, load, plain, scaled, shifted
from bt_estop.quantities import GRAVITY, Array
from bt_estop.signals import put_vector, rows_of, same, signals_of, sin_cos, vector_at
from bt_estop.simd import WIDTH, Quad, get, put

# Franka's recommended bounds, for both arms.
TORQUE = np.array([87.0] * 4 + [12.0] * 3)  # Nm
TORQUE_RATE = 1000.0  # Nm/s
_LINKS, _UNITS = franka_links(), np.eye(7)

# From Franka's franka_description, where `fer` is the Panda: mass; centre; and xx, yy, zz, xy, yz,
# xz of the inertia. The last is in the flange's frame. All have their links placed alike.
_FR3_LINKS = (
    (2.9275, (0.0, -0.0181, -0.0386), (0.02393, 0.02248, 0.00635, 0.00001, -0.00200, -0.00011)),
    (2.9355, (0.0032, -0.0743, 0.0088), (0.04194, 0.02515, 0.06170, 0.0002, -0.00423, 0.00408)),
    (2.2449, (0.0407, -0.0048, -0.0290), (0.0241, 0.01974, 0.01904, 0.0024, -0.0021, -0.00286)),
    (2.6156, (-0.0459, 0.0630, -0.0085), (0.03453, 0.02888, 0.04125, 0.01323, -0.00098, 0.01015)),
    (2.3271, (-0.0016, 0.0293, -0.0973), (0.05161, 0.04788, 0.01642, -0.00572, 0.01067, -0.00357)),
    (1.8170, (0.0597, -0.0410, -0.0102), (0.00541, 0.01406, 0.01608, 0.00619, -0.00131, 0.00142)),
    (0.6271, (0.0045, 0.0086, -0.1232), (0.00021, 0.00018, 0.00006, -0.00002, 0.00009, 0.00005)),
)
_FER_LINKS = (
    (2.7907, (0.0003, -0.022, -0.0476), (0.01565, 0.0144, 0.005, 0.00001, -0.00248, -0.00004)),
    (2.542, (0.0004, -0.0921, 0.0191), (0.01662, 0.00463, 0.01545, 0.00003, 0.00356, 0.00001)),
    (2.2513, (0.0515, 0.017, -0.0297), (0.00632, 0.00866, 0.00658, 0.00097, 0.00093, 0.00293)),
    (2.2037, (-0.0511, 0.0583, 0.017), (0.00785, 0.0065, 0.01003, -0.0034, -0.00181, 0.00159)),
    (2.2855, (-0.0001, 0.0373, -0.0928), (0.02297, 0.02095, 0.00431, -0.00001, 0.00382, -0.00002)),
    (1.353, (0.0657, -0.0037, 0.0015), (0.00088, 0.00278, 0.00287, -0.00021, 0.00001, -0.00012)),
    (0.3597, (0.0009, -0.0004, -0.0521), (0.0002, 0.00019, 0.00018, 0.0, 0.0, 0.0)),
)
_LINKS_OF = {"fr3": _FR3_LINKS, "fer": _FER_LINKS}


@dataclass(frozen=True)
class Load:
    """Everything on the flange, as entered in Desk. By default a bare Franka Hand.

    Attributes:
        mass: In kilograms.
        centre: Of that mass, in the flange's frame.
    """

    mass: float = 0.73
    centre: tuple[float, ...] = (-0.01, 0.0, 0.03)


@cache
def _inertias(model: str, load: Load) -> Array:
    """For each link: the tensor about its centre of mass, that centre, and the mass in [4, 0]."""
    import roboticstoolbox

    chain = roboticstoolbox.models.DH.Panda()
    if model in _LINKS_OF:
        for link, (mass, centre, inertia) in zip(chain.links, _LINKS_OF[model], strict=True):
            link.m, link.r, link.I = mass, centre, inertia
    chain.payload(load.mass, load.centre)
    return np.array([[*link.I, link.r, (link.m, 0.0, 0.0)] for link in chain.links], float)


@dataclass(frozen=True)
class Dynamics:
    """An arm with its load. Rows of joint values have the shape (rows, 7).

    Attributes:
        down: Gravity in the base's frame.
    """

    model: str
    load: Load = Load()
    down: tuple[float, ...] = (0.0, 0.0, -GRAVITY)

    @cached_property
    def rival(self) -> Dynamics | None:
        """The same arm by another published description, where it is unknown which is truer."""
        return replace(self, model="fer") if self.model == "panda" else None

    def torque(self, joints: Array, velocity: Array, acceleration: Array) -> Array:
        """M(q) q̈ + C(q, q̇) q̇ + g(q), which the joints' sensors would read."""
        return self._inverse(np.concatenate([joints, velocity, acceleration], 1), self.down)

    def inertial(self, joints: Array, acceleration: Array) -> Array:
        """M(q) q̈."""
        return self._inverse(np.concatenate([joints, 0 * joints, acceleration], 1), (0.0, 0.0, 0.0))

    def inertia(self, joints: Array) -> Array:
        """M(q), of shape (rows, 7, 7)."""
        motion = np.zeros((len(joints), 7, 21))
        motion[..., :7], motion[..., 14:] = joints[:, None], _UNITS
        return self._inverse(motion.reshape(-1, 21), (0.0, 0.0, 0.0)).reshape(-1, 7, 7)

    def _inverse(self, motion: Array, down: tuple[float, ...]) -> Array:
        return _torques(_LINKS, _inertias(self.model, self.load), plain(motion), plain(down))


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
