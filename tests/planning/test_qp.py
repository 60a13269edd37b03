import numpy as np
import pytest

from bt_estop.planning.qp import SOLVERS, UNBOUNDED, CuttingPlanes, Program, solve_daqp


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=list(SOLVERS))
def test_cuts_added_in_turn_lead_to_the_optimum_of_the_whole(solver):
    random = np.random.default_rng(1)
    root, gradient = random.normal(size=(12, 12)), 20 * random.normal(size=12)
    rows, upper = random.normal(size=(10, 12)), random.uniform(0.1, 1, 10)
    hessian, box = root @ root.T + np.eye(12), np.full(12, 0.6)
    program = CuttingPlanes(np.triu(hessian), gradient, -box, box)
    program.add(rows[:1], upper[:1], equal=True)
    program.add(rows[1:4], upper[1:4])
    assert program.solve(solver)
    program.add(rows[4:], upper[4:])
    while program.solve(solver):
        pass
    lower = np.append(upper[0], np.full(9, -UNBOUNDED))
    bounds = np.append(-box, lower), np.append(box, upper)
    whole = solve_daqp(Program(hessian, gradient, rows, *bounds), None)[0]
    assert np.abs(whole).max() == pytest.approx(0.6)
    assert program.x == pytest.approx(whole, abs=2e-3)
