"""Dense quadratic programs, and the solvers that can take them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import daqp
import numpy as np

from bt_estop.compiled import brief
from bt_estop.quantities import Array
from bt_estop.signals import total
from bt_estop.simd import WIDTH, get, put

UNBOUNDED = 1e30  # what both solvers take for infinity
_NEAR = 0.3  # of a bound on a variable, within which it is a row from the first solve on
_MOST_ROWS = 1500  # a stop that is far past every constraint has about half as many
_EQUALITY = np.intc(5)  # DAQP's code


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀ hessian x + gradient · x, with lower ≤ rows · x ≤ upper.

    If there are more bounds than rows, the first are on x itself.
    """

    hessian: Array
    gradient: Array
    rows: Array
    lower: Array
    upper: Array


Answer = tuple[Array, Array]  # x and the multipliers
# Takes a program and a guess of its multipliers.
Solver = Callable[[Program, Array | None], Answer | None]


def solve_daqp(program: Program, multipliers: Array | None) -> Answer | None:
    """Solve with DAQP, a dual active-set method."""
    sense = (program.lower == program.upper) * _EQUALITY
    problem = program.hessian, program.gradient, program.rows, program.upper, program.lower, sense
    x, _, flag, info = daqp.solve(*problem, dual_start=multipliers, iter_limit=2000)
    if flag < 1 and multipliers is not None:
        return solve_daqp(program, None)
    return _finite(x, info["lam"]) if flag >= 1 else None


def solve_osqp(program: Program, multipliers: Array | None) -> Answer | None:
    """Solve with OSQP."""
    bounded = np.eye(len(program.lower) - len(program.rows), len(program.gradient))
    rows = np.vstack([bounded, program.rows])
    program = replace(program, hessian=np.triu(program.hessian), rows=rows)
    return solve_sparse(program, (None, multipliers), eps_abs=2e-4, eps_rel=1e-7)


def solve_sparse(
    program: Program, guess: tuple[Array | None, Array | None], eps_abs: float, eps_rel: float
) -> Answer | None:
    """Solve with OSQP, set up afresh: an update that it rejects would go unreported.

    Here the bounds are on rows · x alone, the Hessian is its upper triangle, and both matrices
    may be sparse. An unfinished answer is still a fair step, since every step is checked.
    """
    import osqp
    from scipy.sparse import csc_matrix

    solver = osqp.OSQP()
    solver.setup(
        csc_matrix(program.hessian),
        program.gradient,
        csc_matrix(program.rows),
        program.lower,
        program.upper,
        verbose=False,
        eps_abs=eps_abs,
        eps_rel=eps_rel,
        max_iter=2000,
        adaptive_rho_interval=50,  # the default goes by the clock, and is not repeatable
    )
    solver.warm_start(*guess)
    result = solver.solve(raise_error=False)
    return None if "infeasible" in result.info.status else _finite(result.x, result.y)


def _finite(x: Array, multipliers: Array) -> Answer | None:
    """DAQP, for one, reports success with a NaN answer when the gradient has one."""
    answer = np.asarray(x, dtype=float), np.asarray(multipliers, dtype=float)
    return answer if math.isfinite(sum(answer[0].tolist())) else None


SOLVERS: dict[str, Solver] = {"daqp": solve_daqp, "osqp": solve_osqp}


class CuttingPlanes:
    """A `Program` that gains rows from one solve to the next. Only the Hessian's upper half counts.

    Factoring the Hessian would be most of each solve. So it is done once, and the solver gets the
    program in variables y, with x = basis · y, in which the Hessian is the identity. Their number
    must be a multiple of `WIDTH`. A bound on x is a row there, so it waits until it is near.
    """

    def __init__(self, hessian: Array, gradient: Array, lower: Array, upper: Array) -> None:
        self._basis, self._bounds = _whitening(hessian), np.array([lower, upper])
        self._gradient, self._count, self._solved = np.zeros(len(gradient)), 0, 0
        add_product(gradient[None], self._basis, self._gradient[None], False)
        # Each row, then its lower and upper bound and its multiplier. Few of them are touched.
        self._rows, self._sides = np.empty((_MOST_ROWS, len(gradient))), np.zeros((3, _MOST_ROWS))
        self.x: Array = np.zeros(len(gradient))
        self._bound(_NEAR)

    def add(self, rows: Array, upper: Array, equal: bool = False) -> None:
        """Require rows · x ≤ upper, or that they are `equal`."""
        self._count = _add(self._rows, self._sides, self._count, self._basis, rows, upper, equal)

    def solve(self, solver: Solver) -> bool:
        """Find `x` from the last active set. False if the solver fails, or no row is new."""
        count, before = self._count, self._solved
        if count == before:
            return False
        lower, upper, guess = self._sides[:, :count]
        program = Program(_identity(len(self.x)), self._gradient, self._rows[:count], lower, upper)
        if (answer := solver(program, guess if before else None)) is None:
            return False
        self.x, guess[:], self._solved = (
            np.einsum("ij,j->i", self._basis, answer[0]),
            answer[1],
            count,
        )
        self._bound(0.0)
        return True

    def _bound(self, margin: float) -> None:
        given = self._rows, self._sides, self._count, self._basis
        self._count = _add_bounds(*given, self._bounds, self.x, margin)


_identity = cache(np.eye)


@brief
def _add(
    rows: Array, sides: Array, count: int, basis: Array, new: Array, upper: Array, equal: bool
) -> int:
    end = min(count + len(new), len(rows))
    for row in range(count, end):
        sides[0, row] = upper[row - count] if equal else -UNBOUNDED
        sides[1, row] = upper[row - count]
        for column in range(len(basis)):
            rows[row, column] = 0.0
    add_product(new[: end - count], basis, rows[count:end], False)
    return end


@brief
def _add_bounds(
    rows: Array, sides: Array, count: int, basis: Array, bounds: Array, x: Array, margin: float
) -> int:
    """Move those of `bounds` that `x` is within `margin` of to the rows."""
    for index in range(len(x)):
        if (
            count < len(rows)
            and not bounds[0, index] + margin < x[index] < bounds[1, index] - margin
        ):
            for column in range(len(x)):
                rows[count, column] = basis[index, column]
            sides[0, count], sides[1, count] = bounds[0, index], bounds[1, index]
            bounds[0, index], bounds[1, index], count = -np.inf, np.inf, count + 1
    return count


@brief
def add_product(left: Array, right: Array, out: Array, upper_half: bool) -> None:
    """out += left · right, for a multiple of `WIDTH` columns. BLAS would wake its threads.

    The zeros at the top and the bottom of `right` are skipped: most of ours are triangles.
    """
    for column in range(0, out.shape[1], WIDTH):
        first, end = 0, len(right)
        while first < end and not total(abs(get(right, (first, column)))):
            first += 1
        while first < end and not total(abs(get(right, (end - 1, column)))):
            end -= 1
        for i in range(0, column + 1 if upper_half else len(left), WIDTH):
            # Four rows at a time, of which any past the last repeat it.
            j, k, m = (
                min(i + 1, len(left) - 1),
                min(i + 2, len(left) - 1),
                min(i + 3, len(left) - 1),
            )
            a, b = get(out, (i, column)), get(out, (j, column))
            c, d = get(out, (k, column)), get(out, (m, column))
            for inner in range(np.uint64(first), np.uint64(end)):
                four = get(right, (inner, column))
                a, b = a + left[i, inner] * four, b + left[j, inner] * four
                c, d = c + left[k, inner] * four, d + left[m, inner] * four
            put(out, (i, column), a)
            put(out, (j, column), b)
            put(out, (k, column), c)
            put(out, (m, column), d)


@brief
def _whitening(hessian: Array) -> Array:
    """The upper triangle U with Uᵀ · hessian · U = I, by elimination on (hessian, I)."""
    size = len(hessian)
    both, out = np.zeros((size, 2 * size + WIDTH)), np.zeros((size, size))
    for row in range(size):
        both[row, size + row] = 1.0
        for column in range(row, size):
            both[row, column] = hessian[row, column]
    for pivot in range(size):
        per_pivot = 1 / both[pivot, pivot]
        for row in range(pivot + 1, size):
            factor = both[pivot, row] * per_pivot  # only the upper triangle is kept
            for first in range(row - row % WIDTH, size + pivot + 1 if factor else 0, WIDTH):
                put(
                    both, (row, first), get(both, (row, first)) - factor * get(both, (pivot, first))
                )
        for column in range(pivot + 1):
            out[column, pivot] = both[pivot, size + column] * math.sqrt(per_pivot)
    return out
