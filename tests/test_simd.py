import math

import numba
import numpy as np
import pytest

from bt_estop.signals import sin_cos
from bt_estop.simd import WIDTH, by_sign, get, put


def formula(a, b):
    return by_sign(a, -a * b + 2, math.sqrt(abs(b)) / 3) - min(a, 0.5) * max(1, b) + math.floor(a)


_formula = numba.njit(formula)


@numba.njit
def four_at_a_time(a, b):
    out = np.zeros((5, len(a)))
    for first in range(0, len(a), WIDTH):
        x, y = get(a, (first,)), get(b, (first,))
        for row, value in enumerate((_formula(x, y), min(x, y), max(x, y)) + sin_cos(x)):  # noqa: RUF005
            put(out, (row, first), value)
    return out


def test_a_formula_gives_what_it_does_for_one_number():
    a, b = np.random.default_rng(0).uniform(-20, 20, (2, 400))
    results, _, _, sines, cosines = four_at_a_time(a, b)
    assert results == pytest.approx(list(map(formula, a, b)), abs=1e-12)
    assert sines == pytest.approx(np.sin(a), abs=1e-14)
    assert cosines == pytest.approx(np.cos(a), abs=1e-14)


def test_no_extreme_hides_a_nan():
    extremes = four_at_a_time(np.array([np.nan, 1, 1, 2]), np.array([1, np.nan, 2, 1]))[1:3]
    np.testing.assert_array_equal(extremes, [[np.nan, np.nan, 1, 1], [np.nan, np.nan, 2, 2]])
