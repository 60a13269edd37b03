import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import jnp_zeros, jv, jvp

from bt_estop import Container, Cylinder
from bt_estop.liquid.crest import COEFFICIENTS, FIRST_ROOT, ROOTS
from bt_estop.liquid.model import LiquidModel


@pytest.mark.parametrize("index", [0, 1])
def test_the_coefficients_are_the_projections_of_the_first_mode(index):
    order, root = 2 * index, jnp_zeros(2 * index, 1)[0]

    def shapes(r):
        first, second = jv(1, FIRST_ROOT), jv(order, root)
        f, df = jv(1, FIRST_ROOT * r) / first, FIRST_ROOT * jvp(1, FIRST_ROOT * r) / first
        n, dn = jv(order, root * r) / second, root * jvp(order, root * r) / second
        around = f * f * n / r**2
        slope, flow = df * df * n + (1 - order) * around, f * df * dn + order * around
        return f * f * n, f * r * n, r * r * n, slope, flow, 2 * n * n

    *products, norm = (quad(lambda r, k=k: shapes(r)[k] * r, 0, 1)[0] for k in range(6))
    assert ROOTS[index] == pytest.approx(root, abs=1e-5)
    assert COEFFICIENTS[index] == pytest.approx(np.array(products) / norm, abs=2e-5)


def added_by(amplitude, linear=False):
    """The linear wave and the crest's addition when a cup is shaken near resonance, then held."""
    cup = Container(Cylinder(0.04), 0.1, max_slosh=0.1)
    model, times = LiquidModel.of(cup, 8, linear=linear), np.arange(3000) / 1000
    poses = np.tile(np.vstack([np.zeros(3), np.eye(3)]), (len(times), 1, 1))
    poses[:, 0, 0] = amplitude * np.sin(21.25 * times) * np.sin(np.pi * times.clip(max=2) / 2) ** 2
    gauge = model.run(poses, model.still(poses[0]))[1][2200:, 1 + len(model.pendulums)]
    return np.abs(gauge[:, 0]).max(), gauge[:, 2].max()


def test_the_crest_grows_with_the_square_of_the_wave_and_is_of_stokes_size():
    (wave, added), (_, doubled) = added_by(2e-4), added_by(4e-4)
    assert doubled == pytest.approx(4 * added, rel=1e-3)
    # A plane standing wave in deep water gains k a² / 2, and a round one is of that order.
    assert 0.5 < added / (FIRST_ROOT * wave**2 / 2) < 2
    assert math.degrees(wave) > 3
    assert added_by(2e-4, linear=True) == (wave, 0)
