"""A judge of traces that shares no code with the product, and sees only poses and joints."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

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
_AFTER = 2000  # ticks for which the liquid is followed past the end
_ROOTS = jnp_zeros(1, 5)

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
def _swing(pull: Array, axis: Array) -> float:
    """The peak angle of a spherical pendulum from `axis`, stepped by its angular velocity."""
    rod, spin, peak = axis[0].copy(), np.cross(axis[0], axis[1]) / TICK, 0.0
    for tick in range(len(pull)):
        peak = max(peak, np.sum((rod - axis[tick]) ** 2))
        spin += np.cross(rod, pull[tick]) * (TICK if tick else TICK / 2)
        rod += TICK * np.cross(spin, rod + TICK / 2 * np.cross(spin, rod))
        rod /= math.sqrt(np.sum(rod**2))
    return 2 * math.asin(min(math.sqrt(peak) / 2, 1.0))


@numba.njit(cache=True)
def _mode(across: Array, along: Array, wavenumber: float, damping: float) -> Array:
    """The slope of one mode on each tick, as a complex number."""
    slopes, rate = np.zeros(len(across), np.complex128), 0j
    drag = 2 * damping * math.sqrt(G * wavenumber)
    for tick in range(len(across) - 1):
        push = wavenumber * (across[tick] - along[tick] * slopes[tick]) - drag * rate
        rate += push * (TICK if tick else TICK / 2)
        slopes[tick + 1] = slopes[tick] + TICK * rate
    return slopes


def _speeds(points: Array) -> Array:
    return np.linalg.norm(np.diff(points, axis=-2), axis=-1) / TICK


@dataclass(frozen=True, eq=False)
class Recording:
    """A trace's columns. `turn` holds rotation matrices, and `joints` is None with no arm."""

    stopping: NDArray[np.bool_]
    position: Array
    turn: Array
    joints: Array | None

    @classmethod
    def read(cls, path: Path) -> Recording:
        """From a trace file."""
        with path.open(encoding="utf-8") as file:
            names = file.readline().strip().split(",")
            table = np.loadtxt(file, delimiter=",")

        def columns(*wanted: str) -> Array:
            return table[:, [names.index(name) for name in wanted]]

        turn = Rotation.from_quat(columns("qx", "qy", "qz", "qw")).as_matrix()
        joints = columns(*(f"q{n}" for n in range(1, 8))) if "q1" in names else None
        return cls(columns("stopping")[:, 0] > 0, columns(*"xyz"), turn, joints)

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

    def felt(self, depth: float) -> Array:
        """Acceleration plus gravity, `depth` down the axis, on the rows of `axis`."""
        point = np.pad(self.position, ((0, _AFTER), (0, 0)), mode="edge") - depth * self.axis
        bend = np.diff(point, 2, axis=0) / TICK**2
        return np.pad(bend, ((1, 1), (0, 0)), mode="edge") + np.array([0, 0, G])

    def slosh(self, liquid: Liquid | Tank | Modes) -> float:
        """Peak degrees by the first mode's pendulum, or by five linear modes if those give more."""
        if isinstance(liquid, Tank):
            return self._tank_slosh(liquid)
        if isinstance(liquid, Liquid):
            radius, fill = liquid
            if fill is None:
                return math.degrees(_swing(self.felt(0.0) / radius, self.axis))
            liquid = _upright_walls(_ROOTS / radius, fill, 2 / (_ROOTS**2 - 1), _damping(radius))
        hinge = liquid.depths[0] - 1 / liquid.wavenumbers[0]
        swing = _swing(self.felt(hinge) * liquid.wavenumbers[0], self.axis)
        second = np.cross(self.axis, [1, 0, 0])  # a round cup's water takes no part in its yaw
        second /= np.linalg.norm(second, axis=1, keepdims=True)
        wall = self._wall(np.cross(second, self.axis) + 1j * second, liquid)
        return math.degrees(max(swing, math.atan(np.abs(wall).max())))

    def _tank_slosh(self, tank: Tank) -> float:
        """The waves along the two sides meet in a corner."""
        odd, reach, height = np.arange(1, 10, 2) * math.pi, math.hypot(*tank[:2]) / 2, 0.0
        for column, side in enumerate(tank[:2]):
            modes = _upright_walls(odd / side, tank.fill, 8 / odd**2, _damping(reach))
            along = np.pad(self.turn[:, :, column], ((0, _AFTER), (0, 0)), mode="edge")
            height += side / 2 * np.abs(self._wall(along + 0j, modes))
        return math.degrees(math.atan(np.max(height) / reach))

    def _wall(self, plane: Array, modes: Modes) -> Array:
        """The slope that reaches the wall on each tick, in the complex directions `plane`."""
        top, drop = self.felt(0.0), self.felt(1.0) - self.felt(0.0)
        across, along = (
            [np.sum(each * to, axis=1) for each in (top, drop)] for to in (plane, self.axis)
        )
        instant = across[0] / np.maximum(along[0], G / 4)
        wall = instant.copy()
        for wavenumber, depth, share in zip(*modes[:3], strict=True):
            forces = across[0] + depth * across[1], along[0] + depth * along[1]
            wall += share * (_mode(*forces, wavenumber, modes.damping) - instant)
        return wall

    def worst_slosh(self, liquid: Liquid | Tank | Modes) -> float:
        """`slosh` at the worst corner of the default tolerance. With no arm, nothing lags."""
        played = (
            [self] if self.joints is None else [self._lagging(heavy) for heavy in (True, False)]
        )
        return max(
            replace(each, position=each.position + higher * each.turn[:, :, 2]).slosh(corner)
            for each, corner, higher in product(played, liquid.corners(), (-HIGHER, HIGHER))
        )

    def _lagging(self, heavy: bool) -> Recording:
        assert self.joints is not None
        late = (np.arange(7) < 4) == heavy
        origins, turns = chain(np.where(late, self.joints[:-LATER], self.joints[LATER:]))
        first_origins, first_turn = chain(self.joints[:1])
        offset = first_turn[0].T @ (self.position[0] - first_origins[-1, 0])
        turn = turns @ (first_turn[0].T @ self.turn[0])
        return replace(self, position=origins[-1] + turns @ offset, turn=turn)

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
            speeds = _speeds(chain(self.joints[stop.start :])[0][3:5])  # the elbow and the wrist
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
            low, high, *limits = np.array(_JOINTS[model])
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
