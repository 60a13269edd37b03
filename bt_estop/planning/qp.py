"""Dense quadratic programs, and the solvers that can take them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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


# Takes a program and a guess of its multipliers. Returns x and the multipliers, or None.
Solver = Callable[[Program, Array | None], tuple[Array, Array] | None]


def solve_daqp(program: Program, multipliers: Array | None) -> tuple[Array, Array] | None:
    """Solve with DAQP, a dual active-set method."""
    lower, upper = np.maximum(program.lower, -_UNBOUNDED), np.minimum(program.upper, _UNBOUNDED)
    sense = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
    problem = (program.hessian, program.gradient, program.rows, upper, lower, sense)
    x, _, flag, info = daqp.solve(*problem, dual_start=multipliers, iter_limit=2000)
    if flag < 1 and multipliers is not None:
        return solve_daqp(program, None)
    return (np.asarray(x), np.asarray(info["lam"])) if flag >= 1 else None


def solve_osqp(program: Program, multipliers: Array | None) -> tuple[Array, Array] | None:
    """Solve with OSQP, set up afresh: an update that it rejects would go unreported."""
    import osqp
    from scipy import sparse

    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.triu(program.hessian)),
        program.gradient,
        sparse.csc_matrix(np.vstack([np.eye(len(program.gradient)), program.rows])),
        program.lower,
        program.upper,
        verbose=False,
        eps_abs=2e-4,
        eps_rel=1e-7,
        max_iter=2000,
        adaptive_rho_interval=50,  # the default goes by the clock, and is not repeatable
    )
    if multipliers is not None:
        solver.warm_start(y=multipliers)
    result = solver.solve(raise_error=False)
    # An unfinished answer is still a fair step, since every step is checked before it is used.
    usable = "infeasible" not in result.info.status and np.isfinite(result.x).all()
    return (result.x, result.y) if usable else None


SOLVERS: dict[str, Solver] = {"daqp": solve_daqp, "osqp": solve_osqp}
