"""Dense quadratic programs, and the solvers that can take them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import daqp
import numpy as np

from bt_estop.quantities import Array

_UNBOUNDED = 1e30
_EQUALITY = 5  # DAQP's code


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀ hessian x + gradient · x, with lower ≤ (x, rows · x) ≤ upper."""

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
    lower, upper = np.maximum(program.lower, -_UNBOUNDED), np.minimum(program.upper, _UNBOUNDED)
    sense = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
    problem = (program.hessian, program.gradient, program.rows, upper, lower, sense)
    x, _, flag, info = daqp.solve(*problem, dual_start=multipliers, iter_limit=2000)
    if flag < 1 and multipliers is not None:
        return solve_daqp(program, None)
    return _finite(x, info["lam"]) if flag >= 1 else None


def solve_osqp(program: Program, multipliers: Array | None) -> Answer | None:
    """Solve with OSQP."""
    rows = np.vstack([np.eye(len(program.gradient)), program.rows])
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
    return answer if all(np.isfinite(part).all() for part in answer) else None


SOLVERS: dict[str, Solver] = {"daqp": solve_daqp, "osqp": solve_osqp}
