import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bt_estop.planning.paper import program
from bt_estop.planning.paper.program import STEP, SWING, SWING_RATE, TILT, TWIST, Swing, discretise

LIMITS = np.array([1.7, 13.0, 2.5, 25.0])
CUP = Swing(np.full(2, 0.021), np.zeros(2), math.radians(5))


def moving(*twist):
    state = np.zeros(13)
    state[TWIST[: len(twist)]] = twist
    return state


def solved(state, swing, rounds=1):
    solution = None
    for _ in range(rounds):
        solution = program.solve(state, np.zeros(6), swing, LIMITS, 40, solution)
    return solution


def test_a_free_swing_keeps_its_energy_and_its_period():
    a = discretise(CUP, np.zeros(1), np.zeros((1, 2)))[0][0]
    roots = np.linalg.eigvals(a[3:7, 3:7])
    assert abs(roots) == pytest.approx(1.0)
    assert abs(np.angle(roots)) == pytest.approx(math.sqrt(9.81 / 0.021) * STEP)


def test_a_step_matches_the_linearised_equation():
    swing = Swing(np.array([0.02, 0.05]), np.array([0.02, -0.01]), 0.1)
    lift, tilt = 2.0, np.array([0.05, -0.08])
    state, control = np.linspace(-0.1, 0.2, 13), np.array([1.0, -0.5, 3.0, 4.0, -2.0, 1.0])

    def rates(_, y):
        push = control[:2] - swing.hinge_depth * control[3:5] - tilt * (control[2] - lift)
        return [*y[2:], *((push - (9.81 + lift) * y[:2]) / swing.rod_length)]

    exact = solve_ivp(rates, (0, STEP), state[3:7], rtol=1e-10, atol=1e-12).y[:, -1]
    a, b, c = (each[0] for each in discretise(swing, np.array([lift]), tilt[None]))
    after = a @ state + b @ control + c
    assert after[[*SWING, *SWING_RATE]] == pytest.approx(exact, abs=1e-8)
    assert after[TWIST] == pytest.approx(state[TWIST] + STEP * control)


def test_the_baseline_is_the_least_squares_answer():
    sums, differences = STEP * np.tri(40), np.eye(40) - np.eye(40, k=-1)
    rows = np.vstack([sums, math.sqrt(program.JERK_WEIGHT) * differences])
    expected = np.linalg.lstsq(rows, np.repeat([-0.5, 0.0], 40), rcond=None)[0]
    assert solved(moving(0.5), None).controls[:, 0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("heading", [0.0, 0.4, math.pi / 4, math.pi, -2.0])
def test_the_true_angle_is_bounded_in_every_direction(heading):
    states = solved(moving(0.6 * math.cos(heading), 0.6 * math.sin(heading)), CUP).states
    peak = np.linalg.norm(states[:, SWING] - states[:, TILT], axis=1).max()
    assert 0.9 * CUP.allowed < peak < 1.01 * CUP.allowed


def test_a_start_past_the_limits_still_has_an_answer():
    state = moving(2.0)
    state[SWING] = 0.4, -0.4
    assert np.abs(solved(state, CUP).states[-1, TWIST]).max() < 0.5


def test_braking_a_fast_rise_keeps_the_liquid_seated():
    assert solved(moving(0, 0, 3.0), CUP).controls[:, 2].min() == pytest.approx(-6.87, abs=0.02)
