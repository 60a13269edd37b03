import numpy as np
import pytest

from bt_estop.liquid.shapes import Cylinder, Profile

ANGLES = np.linspace(0, np.pi, 2000)
SPHERE = Profile(0.05 * (1 - np.cos(ANGLES)), 0.05 * np.sin(ANGLES))


@pytest.mark.parametrize("level", [0.0002, 0.004, 0.04, 0.1, 2.0])
def test_cylinder_matches_its_closed_forms(level):
    found = Profile([0, 2], [0.04, 0.04]).modes(level, 16)
    exact = Cylinder(0.04).modes(level, 16)
    for name, loosest in [("rod_length", 0.005), ("depth", 0.005), ("share", 0.04)]:
        assert getattr(found, name)[:, :3] == pytest.approx(getattr(exact, name)[:, :3], rel=1e-4)
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=loosest)
    assert found.damping == exact.damping


def test_right_angled_cone_sloshes_as_a_plane():
    modes = Profile([0, 0.1], [0, 0.1]).modes(0.06, 16)
    assert modes.rod_length[0, 0] == pytest.approx(0.06, rel=1e-6)
    assert modes.share[0, 0] == pytest.approx(1, rel=1e-5)
    # From φ = x z, with z up from the apex.
    assert modes.depth[0, 0] == pytest.approx(0.4 * 0.06, rel=1e-5)
    # The others feel only tilt, and must still get a depth that the planner can use.
    assert abs(modes.share[0, 1:]).sum() < 0.01
    assert abs(modes.depth).max() == pytest.approx(10 * 0.06)


def test_half_full_sphere():
    assert 0.05 / SPHERE.modes(0.05, 1).rod_length[0, 0] == pytest.approx(1.5602, rel=1e-4)


@pytest.mark.parametrize("level", [0.005, 0.05, 0.095])
def test_a_sphere_turning_about_its_centre_stirs_nothing(level):
    modes = SPHERE.modes(level, 4)
    assert (modes.depth - modes.rod_length)[0] == pytest.approx([level - 0.05] * 4, abs=1e-4)


def test_a_step_lies_between_the_cylinders_around_it():
    rod = Profile([0, 0.03, 0.03, 0.1], [0.02, 0.02, 0.04, 0.04]).modes(0.04, 1).rod_length[0, 0]
    deep, shallow = (Cylinder(0.04).modes(level, 1).rod_length[0, 0] for level in (0.04, 0.01))
    assert 1.05 * deep < rod < 0.95 * shallow


def test_a_step_at_the_surface_is_not_wetted():
    stepped = Profile([0, 0.03, 0.03, 0.1], [0.02, 0.02, 0.04, 0.04]).modes(0.03 + 1e-15, 3)
    assert stepped.rod_length == pytest.approx(Cylinder(0.02).modes(0.03, 3).rod_length, rel=1e-4)


def test_a_rough_scan_of_a_cylinder_is_still_a_cylinder():
    radii = 0.04 + np.random.default_rng(0).normal(0, 2e-5, 2000)
    rough = Profile(np.linspace(0, 0.1, 2000), radii).modes(0.08, 16)
    assert rough.rod_length == pytest.approx(Cylinder(0.04).modes(0.08, 16).rod_length, rel=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_random_shapes_agree_with_a_finer_mesh(seed):
    generator = np.random.default_rng(seed)
    rises = 10 ** generator.uniform(-3, -1, 5) * [1, *generator.integers(0, 2, 3), 1]
    radii = generator.uniform(0.003, 0.06, 6) * [seed % 2, 1, 1, 1, 1, 1]
    shape = Profile(np.cumsum([0, *rises]), radii)
    level = generator.uniform(0.1, 1) * shape.rim
    modes, finer = shape.modes(level, 16), shape.modes(level, 24)
    assert modes.rod_length == pytest.approx(finer.rod_length[:, :16], rel=0.01)
    assert modes.depth[0, 0] == pytest.approx(finer.depth[0, 0], rel=0.01)
    assert modes.share[0].sum() == pytest.approx(1, abs=0.1)
