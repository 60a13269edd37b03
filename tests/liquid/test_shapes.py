import math

import pytest

from bt_estop.errors import InputError
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod


def test_the_papers_cup():
    modes = Cylinder(0.04).modes(0.1, 3)
    assert modes.rod_length[:, 0] == pytest.approx([0.02173] * 2, abs=1e-5)
    assert modes.depth[0, 0] == pytest.approx(0.0426, abs=1e-4)
    assert modes.share[0] == pytest.approx([0.837, 0.073, 0.028], abs=1e-3)
    assert modes.damping == pytest.approx(0.005, rel=0.01)
    assert not modes.turns


def test_a_box_has_a_frequency_for_each_side():
    modes = Box(0.12, 0.05).modes(0.03, 400)
    for rods, side in zip(modes.rod_length, (0.12, 0.05), strict=True):
        assert 1 / rods[0] == pytest.approx(math.pi / side * math.tanh(math.pi * 0.03 / side))
    assert modes.share.sum(axis=1) == pytest.approx([1, 1], abs=1e-3)
    assert modes.turns


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Cylinder(-0.04), "radius must be positive, not -0.04"),
        (lambda: Cylinder(40), "radius must be between 0.0001 and 10 m, not 40 m"),
        (lambda: Cylinder(0.04, math.nan), "height must be a finite number"),
        (lambda: Box(0.1, 0), "width must be positive"),
        (lambda: Rod("long"), "rod_length must be a finite number, not 'long'"),
        (lambda: Profile([0, 1], [1]), "equally long lists of numbers"),
        (lambda: Profile([], []), "equally long lists of numbers"),
        (lambda: Profile([0, 1], [1, math.inf]), "profile row 2: .* must be finite"),
    ],
)
def test_impossible_sizes(build, message):
    with pytest.raises(InputError, match=message):
        build()
