import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

from bt_estop import Box, Container, Rod
from bt_estop.arm.chain import Chain
from bt_estop.liquid.estimate import readings
from bt_estop.liquid.model import LiquidModel

TIMES = np.arange(-1, 3001) * 1e-3


def poses(x=0.0, z=0.0, yaw=0.0):
    joints = np.zeros((len(TIMES), 6))
    joints[:, 0], joints[:, 2], joints[:, 5] = x, z, yaw
    return Chain.free().poses(joints)


def rod(length):
    return LiquidModel.of(Container(Rod(length), max_slosh=0.1), 1)


def period(signal):
    rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    exact = rising - signal[rising] / (signal[rising + 1] - signal[rising])
    return np.diff(exact).mean() / 1e3


@pytest.mark.parametrize("amplitude", [0.01, 0.5])
def test_the_pendulum_has_the_exact_period_even_when_it_swings_wide(amplitude):
    model = rod(0.05)
    state = model.still(poses()[0])
    state.swings[0, 0] = [math.sin(amplitude), 0, math.cos(amplitude)]
    swing = model.run(poses(), state)[1][:, 1, 0]
    exact = 4 * math.sqrt(0.05 / 9.81) * ellipk(math.sin(amplitude / 2) ** 2)
    assert period(swing) == pytest.approx(exact, rel=3e-3)


def test_vertical_acceleration_couples_as_the_equation_of_motion_says():
    model, path = rod(0.03), poses(0.002 * (1 - np.cos(9 * TIMES)), 0.01 * (1 - np.cos(20 * TIMES)))

    def planar(time, state):
        push, lift = 0.162 * math.cos(9 * time), 9.81 + 4 * math.cos(20 * time)
        return state[1], (push * math.cos(state[0]) - lift * math.sin(state[0])) / 0.03

    exact = solve_ivp(planar, (0, 1), (0, 0), t_eval=TIMES[1:1001], rtol=1e-9, atol=1e-12).y[0]
    swing = model.run(path, model.carried(path[:3]))[1][:1000, 1, 0]
    assert np.arcsin(swing) == pytest.approx(exact, abs=2e-4)


def test_a_slow_push_leans_every_model_to_the_felt_vertical_and_raises_the_back(cup):
    push = 0.5 * (1 - np.cos(np.pi * np.clip(TIMES / 3, 0, 1))) / 2
    path, model = poses(np.cumsum(np.cumsum(push)) * 1e-6), LiquidModel.of(cup, 8)
    response = model.run(path, model.still(path[0]))[1]
    assert model.angles(response[:, 1:])[-1] == pytest.approx(math.atan(0.5 / 9.81), rel=0.01)
    assert readings(model, path[1:-1], response).slope[-1] == pytest.approx([-0.051, 0], abs=1e-3)


@pytest.mark.parametrize(("yaw", "side", "length"), [(0, 0, 0.12), (math.pi / 2, 1, 0.05)])
def test_a_box_rings_at_the_frequency_of_whichever_side_lies_along_the_push(yaw, side, length):
    model = LiquidModel.of(Container(Box(0.12, 0.05), 0.06, max_slosh=0.1), 1)
    path = poses(0.001 * np.clip(TIMES / 0.05, 0, 1), yaw=yaw)
    ringing = model.run(path, model.still(path[0]))[1][100:, 1, side]
    squared = math.pi * 9.81 / length * math.tanh(math.pi * 0.06 / length)
    assert period(ringing) == pytest.approx(2 * math.pi / math.sqrt(squared), rel=2e-3)


def test_the_ring_down_bound_covers_what_follows_and_is_not_far_above_it(cup):
    model, path = LiquidModel.of(cup, 8), poses(0.002 * np.clip(TIMES / 0.1, 0, 1) ** 2)
    state = model.run(path[:200], model.still(path[0]))[0]
    later = np.linalg.norm(model.run(path[198:], state)[1][:, [1, 3]], axis=2).max(axis=0)
    bound = np.linalg.norm(model.ring_down(path[-1], state), axis=2).sum(axis=1)
    assert (later <= 1.002 * bound).all()
    assert (later >= 0.75 * bound).all()
