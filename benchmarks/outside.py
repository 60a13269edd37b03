"""A judge of traces that shares no code with the product, and sees only poses and joints."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import jnp_zeros

Array = NDArray[np.float64]

G, TICK = 9.81, 0.001
STRAY, SPEED_GAIN, LIMB_GAIN = 0.010, 0.03, 0.16  # m, m/s, m/s
WIDER, HIGHER, LATER = 0.05, 0.005, 2  # the default tolerance: a share, metres and ticks
# Higher or lower, and off the axis to one of four sides.
_SHIFTS = [HIGHER * np.array([*xy, z]) for xy in (*np.eye(2), *-np.eye(2)) for z in (-1, 1)]
_CENTRED = np.zeros(3)
_AFTER = 2000  # ticks for which the liquid is followed past the end

# Franka's data sheets. Joints: ends, then speed, acceleration and jerk.
_JOINTS = {
    "panda": [
        [-2.8973, -1.7628, -2.8973, -3.0718, -2.8973, -0.0175, -2.8973],
        [2.8973, 1.7628, 2.8973, -0.0698, 2.8973, 3.7525, 2.8973],
        [2.175, 2.175, 2.175, 2.175, 2.61, 2.61, 2.61],
        [15, 7.5, 10, 12.5, 15, 20, 20],
        [7500, 3750, 5000, 6250, 7500, 10000, 10000],
    ],
    "fr3": [
        [-2.7437, -1.7837, -2.9007, -3.0421, -2.8065, 0.5445, -3.0159],
        [2.7437, 1.7837, 2.9007, -0.1518, 2.8065, 4.5169, 3.0159],
        [2.62, 2.62, 2.62, 2.62, 5.26, 4.18, 5.26],
        [10] * 7,
        [5000] * 7,
    ],
}
_CARTESIAN = {"panda": (1.7, 13.0, 2.5, 25.0), "fr3": (3.0, 9.0, 2.5, 17.0)}
# From each joint's frame to the next: a shift, then quarter turns about x.
_LINKS = [
    ((0, 0, 0.333), 0), ((0, 0, 0), -1), ((0, -0.316, 0), 1), ((0.0825, 0, 0), 1),
    ((-0.0825, 0.384, 0), -1), ((0, 0, 0), 1), ((0.088, 0, 0), 1),
]  # fmt: skip


class Liquid(NamedTuple):
    """Water in a cylinder; or with no `fill`, one pendulum `size` long, hinged at the origin."""

    size: float
    fill: float | None = None

    def corners(self) -> list[Liquid]:
        """The same, narrower and wider."""
        return [self._replace(size=self.size * (1 + wider)) for wider in (-WIDER, WIDER)]


class Tank(NamedTuple):
    """Water in a box, whose length lies along the container's x axis."""

    length: float
    width: float
    fill: float

    def corners(self) -> list[Tank]:
        """The same, with either side shorter or longer."""
        factors = product((1 - WIDER, 1 + WIDER), repeat=2)
        return [Tank(a * self.length, b * self.width, self.fill) for a, b in factors]


class Modes(NamedTuple):
    """Water in a round container, given by each mode's ω² / g, depth and share of the wave.

    There is no closed form for most shapes, so those of the `others` corners are given too.
    """

    wavenumbers: Array
    depths: Array
    shares: Array
    damping: float
    others: tuple[Modes, ...] = ()

    def corners(self) -> list[Modes]:
        """See `others`."""
        return list(self.others)


def _damping(radius: float) -> float:
    return 0.79e-3 / (G * radius**3) ** 0.25


def _upright_walls(waves: Array, fill: float, shares: Array, damping: float) -> Modes:
    """The modes with `waves` radians to the metre."""
    return Modes(
        waves * np.tanh(waves * fill), 2 / waves * np.tanh(waves * fill / 2), shares, damping
    )


def chain(joints: Array) -> tuple[Array, Array]:
    """Each joint's origin, shape (7, ticks, 3), and the last one's rotation matrices."""
    origin, turn, origins = np.zeros((len(joints), 3)), np.eye(3)[None], []
    for (shift, quarters), angle in zip(_LINKS, joints.T, strict=True):
        origins.append(origin := origin + turn @ shift)
        about_x = Rotation.from_rotvec([quarters * math.pi / 2, 0, 0]).as_matrix()
        turn = turn @ about_x @ Rotation.from_rotvec(angle[:, None] * [0, 0, 1]).as_matrix()
    return np.array(origins), turn


@numba.njit(cache=True)
def _cross(a, b):
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@numba.njit(cache=True)
def _plus(a, factor: float, b):
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@numba.njit(cache=True)
def _swing(pull: Array, axis: Array, drag: float = 0.0) -> Array:
    """A spherical pendulum's angle from `axis` on each tick, stepped by its angular velocity."""
    zero, chords = (0.0, 0.0, 0.0), np.zeros(len(pull))
    rod, spin = _plus(zero, 1.0, axis[0]), _plus(zero, 1 / TICK, _cross(axis[0], axis[1]))
    for tick in range(len(pull)):
        x, y, z = _plus(rod, -1.0, axis[tick])
        chords[tick] = math.sqrt(x * x + y * y + z * z)
        spin = _plus(spin, TICK if tick else TICK / 2, _cross(rod, pull[tick]))
        spin = _plus(spin, -drag * TICK, spin)
        x, y, z = _plus(rod, TICK, _cross(spin, _plus(rod, TICK / 2, _cross(spin, rod))))
        rod = _plus(zero, 1 / math.sqrt(x * x + y * y + z * z), (x, y, z))
    return 2 * np.arcsin(np.minimum(chords / 2, 1.0))


@numba.njit(cache=True)
def _wall(top: Array, drop: Array, axis: Array, plane: Array, table: Array, damping: float):
    """The slope that reaches the wall on each tick, in the complex directions `plane`.

    `top` is felt at the surface, and `drop` more for each metre down. `table` has each mode's
    wavenumber, depth and share.
    """
    wall = np.zeros(len(top), np.complex128)
    slopes, rates = np.zeros(len(table), np.complex128), np.zeros(len(table), np.complex128)
    drags = 2 * damping * np.sqrt(G * table[:, 0])
    for tick in range(len(top)):
        across = more_across = 0j
        along = more_along = 0.0
        for part in range(3):
            across += top[tick, part] * plane[tick, part]
            more_across += drop[tick, part] * plane[tick, part]
            along += top[tick, part] * axis[tick, part]
            more_along += drop[tick, part] * axis[tick, part]
        wall[tick] = instant = across / max(along, G / 4)
        for mode in range(len(table)):
            wavenumber, depth, share = table[mode, 0], table[mode, 1], table[mode, 2]
            wall[tick] += share * (slopes[mode] - instant)
            push = across + depth * more_across - (along + depth * more_along) * slopes[mode]
            push = wavenumber * push - drags[mode] * rates[mode]
            rates[mode] += push * (TICK if tick else TICK / 2)
            slopes[mode] += TICK * rates[mode]
    return wall


def _bends(points: Array) -> Array:
    """The acceleration of `points`, which are held on past the end."""
    bend = np.diff(np.pad(points, ((0, _AFTER), (0, 0)), mode="edge"), 2, axis=0) / TICK**2
    return np.pad(bend, ((1, 1), (0, 0)), mode="edge")


def _speeds(points: Array) -> Array:
    return np.linalg.norm(np.diff(points, axis=-2), axis=-1) / TICK


@dataclass(frozen=True, eq=False)
class Recording:
    """A trace's columns. `turn` holds rotation matrices, and `joints` is None with no arm.

    Attributes:
        arm: The kinematics and limits of one that is no Franka; see `public_arms.Pinocchio`.
        damped: Whether the pendulum is, as the modes are. If not, it keeps every stop's swing.
        modes: How many a cylinder has.
    """

    stopping: NDArray[np.bool_]
    position: Array
    turn: Array
    joints: Array | None
    arm: Any = None
    damped: bool = False
    modes: int = 5

    @classmethod
    def read(cls, path: Path, arm: Any = None) -> Recording:
        """From a trace file."""
        with path.open(encoding="utf-8") as file:
            names = file.readline().strip().split(",")
            table = np.loadtxt(file, delimiter=",")

        def columns(*wanted: str) -> Array:
            return table[:, [names.index(name) for name in wanted]]

        turn = Rotation.from_quat(columns("qx", "qy", "qz", "qw")).as_matrix()
        numbered = [name for name in names if name[0] == "q" and name[1:].isdigit()]
        joints = columns(*numbered) if numbered else None
        return cls(columns("stopping")[:, 0] > 0, columns(*"xyz"), turn, joints, arm)

    def _chain(self, joints: Array) -> tuple[Array, Array]:
        return self.arm.chain(joints) if self.arm else chain(joints)

    @cached_property
    def spin(self) -> Array:
        """Angular velocity from each tick to the next."""
        change = self.turn[1:] @ self.turn[:-1].transpose(0, 2, 1)
        return Rotation.from_matrix(change).as_rotvec() / TICK

    @cached_property
    def moving(self) -> NDArray[np.bool_]:
        """Whether the container moves from each tick to the next."""
        return (_speeds(self.position) >= 0.01) | (np.linalg.norm(self.spin, axis=1) >= 0.05)

    @cached_property
    def stops(self) -> list[range]:
        """The ticks from each hazard until rest."""
        flags = np.concatenate([[0], self.stopping[:-1], [0]])
        firsts, ends = np.flatnonzero(np.diff(flags) > 0), np.flatnonzero(np.diff(flags) < 0)
        return [
            range(first, first + np.flatnonzero(self.moving[first:end]).max(initial=-1) + 1)
            for first, end in zip(firsts, ends, strict=True)
        ]

    @cached_property
    def axis(self) -> Array:
        """The container's axis, held on past the end."""
        return np.pad(self.turn[:, :, 2], ((0, _AFTER), (0, 0)), mode="edge")

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """What is felt at the origin, and what a metre along each axis adds, (ticks, 3, 3)."""
        axes = _bends(self.turn.reshape(-1, 9)).reshape(-1, 3, 3)
        return _bends(self.position) + np.array([0, 0, G]), axes

    @cached_property
    def _plane(self) -> Array:
        second = np.cross(self.axis, [1, 0, 0])  # a round cup's water takes no part in its yaw
        second /= np.linalg.norm(second, axis=1, keepdims=True)
        return np.cross(second, self.axis) + 1j * second

    def felt(self, depth: float, shift: Array = _CENTRED) -> Array:
        """Acceleration plus gravity, `depth` down the axis, on the rows of `axis`.

        The container is taken to sit at `shift` in its own frame.
        """
        origin, axes = self._bends
        return origin + (axes.reshape(-1, 3) @ (shift - [0, 0, depth])).reshape(-1, 3)

    def slosh(self, liquid: Liquid | Tank | Modes, shift: Array = _CENTRED) -> float:
        """Peak degrees by the first mode's pendulum, or by five linear modes if those give more."""
        if isinstance(liquid, Tank):
            return self._tank_slosh(liquid, shift)
        return float(np.max(self.waves(liquid, shift)))

    def waves(self, liquid: Liquid | Modes, shift: Array = _CENTRED) -> tuple[Array, Array]:
        """The two on each tick, in a round container."""
        if isinstance(liquid, Liquid):
            radius, fill = liquid
            if fill is None:
                swing = np.degrees(_swing(self.felt(0.0, shift) / radius, self.axis))
                return swing, 0 * swing
            roots = jnp_zeros(1, self.modes)
            liquid = _upright_walls(roots / radius, fill, 2 / (roots**2 - 1), _damping(radius))
        hinge = liquid.depths[0] - 1 / liquid.wavenumbers[0]
        drag = 2 * liquid.damping * math.sqrt(G * liquid.wavenumbers[0]) * self.damped
        swing = _swing(self.felt(hinge, shift) * liquid.wavenumbers[0], self.axis, drag)
        wall = self._wall(self._plane, liquid, shift)
        return np.degrees(swing), np.degrees(np.arctan(np.abs(wall)))

    def _tank_slosh(self, tank: Tank, shift: Array) -> float:
        """The waves along the two sides meet in a corner."""
        odd, reach, height = np.arange(1, 10, 2) * math.pi, math.hypot(*tank[:2]) / 2, 0.0
        for column, side in enumerate(tank[:2]):
            modes = _upright_walls(odd / side, tank.fill, 8 / odd**2, _damping(reach))
            along = np.pad(self.turn[:, :, column], ((0, _AFTER), (0, 0)), mode="edge")
            height += side / 2 * np.abs(self._wall(along + 0j, modes, shift))
        return math.degrees(math.atan(np.max(height) / reach))

    def _wall(self, plane: Array, modes: Modes, shift: Array) -> Array:
        forces = self.felt(0.0, shift), -self._bends[1][:, :, 2]
        return _wall(*forces, self.axis, plane, np.column_stack(modes[:3]), modes.damping)

    def worst_slosh(self, liquid: Liquid | Tank | Modes) -> float:
        """`slosh` at the worst corner of the default tolerance. With no arm, nothing lags."""
        played = (
            [self] if self.joints is None else [self._lagging(heavy) for heavy in (True, False)]
        )
        corners = product(played, liquid.corners(), _SHIFTS)
        return max(each.slosh(corner, shift) for each, corner, shift in corners)

    def _lagging(self, heavy: bool) -> Recording:
        assert self.joints is not None
        late = (np.arange(-self.joints.shape[1], 0) < -3) == heavy
        return self.played(np.where(late, self.joints[:-LATER], self.joints[LATER:]))

    def played(self, joints: Array) -> Recording:
        """The container's motion had the arm gone through `joints` instead."""
        assert self.joints is not None
        origins, turns = self._chain(joints)
        first_origins, first_turn = self._chain(self.joints[:1])
        offset = first_turn[0].T @ (self.position[0] - first_origins[-1, 0])
        turn = turns @ (first_turn[0].T @ self.turn[0])
        return replace(self, position=origins[-1] + turns @ offset, turn=turn, joints=joints)

    def wildness(self, whole: Recording | None) -> tuple[float, float, float]:
        """How far the only stop strays, and the speed that the container and its limbs gain.

        `whole` is the same run with no hazard. Without it the path is a line at steady speed.
        """
        (stop,) = self.stops
        points = self.position[stop.start :]
        if whole is None:
            ahead = points[0] + np.arange(3000)[:, None] * (points[1] - points[0])
        else:
            ahead = np.vstack([whole.position[stop.start :], whole.position[[-1, -1]]])
        fine = np.repeat(ahead, 2, axis=0)
        stray = cKDTree((fine[1:] + fine[:-1]) / 2).query(points)[0].max()
        soon, limbs = _speeds(ahead[:200]).max(), 0.0
        if self.joints is not None:
            elbow = self.joints.shape[1] - 4  # and the wrist is the next joint
            speeds = _speeds(self._chain(self.joints[stop.start :])[0][elbow : elbow + 2])
            limbs = (speeds.max(axis=1) - np.maximum(speeds[:, :25].max(axis=1), soon)).max()
        return float(stray), float(_speeds(points).max() - soon), float(limbs)

    def faults(self, model: str) -> list[str]:
        """Broken limits of the arm, too little seating, and motion left at the end."""
        if self.joints is None:
            velocity = np.diff(self.position, axis=0) / TICK
            rates = [
                each
                for rate in (velocity, self.spin)
                for each in (rate, np.diff(rate, axis=0) / TICK)
            ]
            peaks = [np.linalg.norm(rate, axis=1).max() for rate in rates]
            shares = np.divide(peaks, _CARTESIAN[model])
            names, found = ["speed", "acceleration", "spin", "spin-up"], []
        else:
            low, high, *limits = np.array(self.arm.limits if self.arm else _JOINTS[model])
            outside = ((self.joints < low) | (self.joints > high)).any()
            found = ["a joint passes its end"] if outside else []
            rates = [np.diff(self.joints, order, axis=0) / TICK**order for order in (1, 2, 3)]
            shares = np.array([np.abs(a / b).max() for a, b in zip(rates, limits, strict=True)])
            names = ["joint speed", "joint acceleration", "joint jerk"]
        found += [
            f"{name} reaches {share:.0%} of its limit"
            for name, share in zip(names, shares, strict=True)
            if not share <= 1.01
        ]
        if not (seating := np.sum(self.felt(0.0) * self.axis, axis=1).min() / G) >= 0.2475:
            found.append(f"only {seating:.2f} g holds the liquid in")
        return found + ["it still moves at the end"] * bool(self.moving[-1])
