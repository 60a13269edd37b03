"""Sideways sloshing modes of a shape of revolution, by finite elements.

A mode's velocity potential is φ(r, z) cos θ. It solves Laplace's equation, passes through no wall,
and obeys ∂φ/∂z = φ / rod_length on the surface. In weak form, for every test function ψ,

    ∬ (φ_r ψ_r + φ_z ψ_z + φ ψ / r²) r dr dz = ∫_surface φ ψ r dr / rod_length.

A wall adds no term, so the mesh need not follow it: cubic elements lie on a rectangular grid, and
only their wetted parts are integrated. Steps, apexes and thousands of rows need no special care.
It uses NumPy alone, since importing SciPy would take several times as long as the solve.

Lengths here are in units of the surface's radius, and z is up from the surface.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bt_estop.quantities import Array

_ORDER = 3
_NODES = np.array([0, (1 - 5**-0.5) / 2, (1 + 5**-0.5) / 2, 1])  # Gauss–Lobatto
_LAGRANGE = np.linalg.inv(polynomial.polyvander(_NODES, _ORDER))
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(5)

_FEWEST_MODES = 16  # smaller requests share this solve, and so agree with one another exactly
_FINEST_STEP, _GROWTH = 0.004, 1.5
_SLICES_PER_LAYER = 4
_GRID_CORNERS, _QUADRATURE_CORNERS = 6, 64
_CROSSINGS = 256  # a rough wall may have thousands, and only those near the surface matter
_DEEPEST_FORCE = 10.0


def solve_modes(
    heights: tuple[float, ...], radii: tuple[float, ...], count: int
) -> tuple[Array, ...]:
    """Rod lengths, forcing depths, shares and wave numbers (see `Modes`) of the lowest modes.

    Args:
        heights: Of the wetted wall's rows in metres, the last being the surface.
        radii: At those heights.
        count: How many modes to return.
    """
    solved, radius = _cached(heights, radii, max(count, _FEWEST_MODES)), radii[-1]
    rod_length, depth, share, wavenumber = (column[:count] for column in solved)
    return rod_length * radius, depth * radius, share.copy(), wavenumber / radius


@lru_cache(maxsize=256)
def _cached(heights: tuple[float, ...], radii: tuple[float, ...], count: int) -> tuple[Array, ...]:
    wall = _Wall((np.array(heights) - heights[-1]) / radii[-1], np.array(radii) / radii[-1])
    # On a busy machine, BLAS threads wait on each other far longer than these small solves take.
    with threadpool_limits(1, user_api="blas"):
        return _solve(wall, count)


def _solve(wall: _Wall, count: int) -> tuple[Array, ...]:
    surface_elements = math.ceil(1.5 * count)
    radial_edges, vertical_edges = wall.grid(surface_elements)
    stiffness, tilt_load = _condense(*_elements(wall, radial_edges, vertical_edges))
    mass, moment, stretch = _surface_integrals(radial_edges[: surface_elements + 1])

    # With mass = L Lᵀ the eigenproblem is a symmetric one. Under an overhang, the top row of
    # nodes runs on past the surface, and the rest of it carries no mass.
    root = np.linalg.cholesky(mass)
    responses = _solve_scaled(stiffness, np.pad(root, ((0, len(stiffness) - len(root)), (0, 0))))
    rods, vectors = np.linalg.eigh(root.T @ responses[: len(root)])
    rods, vectors = rods[::-1][:count], vectors[:, ::-1][:, :count]
    shapes = np.linalg.solve(root.T, vectors)

    # Each shape has unit norm, so `moment` gives its part in a surface of unit slope, and
    # `tilt_load` its part in the flow that a unit turn of the container sets up.
    sway, tilt = moment @ shapes, tilt_load @ responses @ vectors
    # Some modes feel tilt but next to no sway (in a 45° cone, all but the first), which would put
    # their depth at infinity. They keep their coupling to tilt, and gain a little to sway.
    least = abs(tilt) / _DEEPEST_FORCE + np.finfo(float).tiny
    sway = np.where(abs(sway) < least, np.copysign(least, shapes[-1]), sway)
    # Surface tension stores energy in proportion to ∫ |∇η|², which is k² ∫ η² for a regular wave.
    wavenumber = np.sqrt((shapes * (stretch @ shapes)).sum(axis=0))
    return rods, tilt / sway, sway * shapes[-1], wavenumber


@dataclass(frozen=True, eq=False)
class _Wall:
    """The wetted wall, from the bottom up to (r, z) = (1, 0)."""

    z: Array
    r: Array

    def corners(self, most: int, least_turn: float) -> NDArray[np.intp]:
        """Rows at which the wall turns by more than `least_turn` radians, sharpest first."""
        rise, run = np.diff(self.z), np.diff(self.r)
        moves = np.flatnonzero(np.hypot(rise, run))
        turn = abs(np.diff(np.arctan2(rise[moves], run[moves])))
        sharpest = np.argsort(-turn, kind="stable")[:most]
        return moves[1:][sharpest[turn[sharpest] > least_turn]]

    def crossings(self, radii: Array) -> Array:
        """The highest heights at which the wall passes any of `radii`."""
        beyond = self.r[:, None] > radii
        row, which = (index[-_CROSSINGS:] for index in np.nonzero(beyond[:-1] != beyond[1:]))
        along = (radii[which] - self.r[row]) / np.diff(self.r)[row]
        return self.z[row] + along * np.diff(self.z)[row]

    def grid(self, surface_elements: int) -> tuple[Array, Array]:
        """Radial and vertical element edges, finest at the shore, where high modes gather."""
        corners = self.corners(_GRID_CORNERS, least_turn=0.5)
        inner = np.sin(np.linspace(0, np.pi / 2, surface_elements + 1))
        outer = 1 + _graded(self.r.max() - 1)
        radial = np.concatenate([_snap(inner, self.r[corners]), _snap(outer, self.r[corners])[1:]])
        return radial, _snap(-_graded(-self.z[0])[::-1], self.z[corners])


def _graded(length: float) -> Array:
    """Edges from 0 to `length`, each step longer than the last."""
    if length < 1e-9:
        return np.zeros(1)
    count = math.ceil(math.log1p(length * (_GROWTH - 1) / _FINEST_STEP) / math.log(_GROWTH))
    edges = _GROWTH ** np.arange(count + 1) - 1
    return edges * (length / edges[-1])


def _snap(edges: Array, targets: Array) -> Array:
    """Move the nearest inner edge onto each target, so that elements can bend at corners."""
    moved = edges.copy()
    for target in targets[::-1]:
        nearest = abs(edges - target).argmin()
        if 0 < nearest < len(edges) - 1 and abs(moved - target).min() > _FINEST_STEP / 10:
            moved[nearest] = target
    return moved


def _gauss(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Quadrature points and weights for each interval, along a new last axis."""
    half = (ends - starts)[..., None] / 2
    return starts[..., None] + half * (1 + _GAUSS_POINTS), half * _GAUSS_WEIGHTS


def _basis(points: Array, starts: Array, widths: Array) -> tuple[Array, Array]:
    """Values and slopes of an element's basis functions, along a new last axis."""
    powers = polynomial.polyvander((points - starts) / widths, _ORDER)
    slopes = powers[..., :-1] @ polynomial.polyder(_LAGRANGE)
    return powers @ _LAGRANGE, slopes / widths[..., None]


def _gram(weights: Array, functions: Array) -> Array:
    """Σ weight · fᵢ · fⱼ over the quadrature points."""
    return (weights[..., None] * functions).swapaxes(-1, -2) @ functions


def _outer(weights: Array, functions: Array) -> Array:
    """weight · fᵢ · fⱼ at each quadrature point."""
    return weights[..., None, None] * functions[..., :, None] * functions[..., None, :]


def _elements(wall: _Wall, radial_edges: Array, vertical_edges: Array) -> tuple[Array, Array]:
    """Each element's stiffness, and the load ∬ (r² ψ_z − z (r ψ)_r) dr dz that tilting applies."""
    # The liquid is cut into thin discs, each integrated from the axis out to the wall.
    cuts = np.linspace(vertical_edges[:-1], vertical_edges[1:], _SLICES_PER_LAYER + 1)
    cuts = np.union1d(cuts, wall.z[wall.corners(_QUADRATURE_CORNERS, least_turn=0.02)])
    cuts = np.union1d(cuts, wall.crossings(radial_edges))
    z, dz = (array.ravel() for array in _gauss(cuts[:-1], cuts[1:]))
    layer = np.searchsorted(vertical_edges, z).clip(1, len(vertical_edges) - 1) - 1
    up, up_slope = _basis(z, vertical_edges[layer], np.diff(vertical_edges)[layer])

    starts, ends = radial_edges[:-1], radial_edges[1:]
    r, dr = _gauss(starts, np.clip(np.interp(z, wall.z, wall.r)[:, None], starts, ends))
    r = np.maximum(r, 1e-100)  # a disc at an apex has no radius, and no weight either
    out, out_slope = _basis(r, starts[:, None], (ends - starts)[:, None])

    # Indices: l layer, d disc, e radial element, q radial point, a and b up, i and j outwards.
    discs = dz * (layer == np.arange(len(vertical_edges) - 1)[:, None])
    across, upwards = _gram(dr * r, out_slope) + _gram(dr / r, out), _gram(dr * r, out)
    blocks = np.einsum("ldab,deij->leaibj", _outer(discs, up), across, optimize=True)
    blocks += np.einsum("ldab,deij->leaibj", _outer(discs, up_slope), upwards, optimize=True)
    lift = np.einsum("deq,deqi->dei", dr * r**2, out)
    push = np.einsum("deq,deqi->dei", dr, r[..., None] * out_slope + out)
    loads = np.einsum("lda,dei->leai", discs[..., None] * up_slope, lift, optimize=True)
    loads -= np.einsum("lda,dei->leai", (discs * z)[..., None] * up, push, optimize=True)
    return blocks, loads


def _condense(blocks: Array, loads: Array) -> tuple[Array, Array]:
    """Eliminate the layers from the bottom up, leaving the stiffness and load on the top row."""
    row = _ORDER * blocks.shape[1]
    top_stiffness, top_load = np.zeros((row, row)), np.zeros(row)
    for layer_blocks, layer_loads in zip(blocks, loads, strict=True):
        stiffness, load = _join(layer_blocks, layer_loads)
        # A dry element, or a sliver of one, would be singular without a small shift.
        stiffness += np.diag(1e-13 * stiffness.diagonal() + 1e-60)
        stiffness[:row, :row] += top_stiffness
        load[:row] += top_load
        coupling = stiffness[:-row, -row:]
        influence = _solve_scaled(stiffness[:-row, :-row], coupling)
        top_stiffness = stiffness[-row:, -row:] - coupling.T @ influence
        top_load = load[-row:] - load[:-row] @ influence
    return top_stiffness, top_load


def _join(blocks: Array, loads: Array) -> tuple[Array, Array]:
    """Add up a layer's elements, row of nodes by row, without those on the axis, where φ = 0."""
    rows, columns = loads.shape[1], _ORDER * len(loads) + 1
    matrix, vector = np.zeros((rows, columns, rows, columns)), np.zeros((rows, columns))
    for element, (block, load) in enumerate(zip(blocks, loads, strict=True)):
        nodes = slice(_ORDER * element, _ORDER * (element + 1) + 1)
        matrix[:, nodes, :, nodes] += block
        vector[:, nodes] += load
    return matrix[:, 1:, :, 1:].reshape(rows * (columns - 1), -1), vector[:, 1:].ravel()


def _solve_scaled(matrix: Array, right: Array) -> Array:
    """Solve with a unit diagonal: wet and nearly dry nodes differ by many orders of magnitude."""
    scale = abs(matrix.diagonal())[:, None] ** -0.5
    return scale * np.linalg.solve(scale * matrix * scale.T, scale * right)


def _surface_integrals(edges: Array) -> tuple[Array, Array, Array]:
    """∫ φ ψ r dr, ∫ r ψ r dr and ∫ (φ_r ψ_r + φ ψ / r²) r dr over the surface."""
    r, dr = _gauss(edges[:-1], edges[1:])
    values, slopes = _basis(r, edges[:-1, None], np.diff(edges)[:, None])
    moments = np.einsum("eq,eqi->ei", dr * r**2, values)[:, None]
    mass, moment = _join(_gram(dr * r, values)[:, None, :, None], moments)
    gradients = _gram(dr * r, slopes) + _gram(dr / r, values)
    return mass, moment, _join(gradients[:, None, :, None], moments)[0]
