"""Surface tension, as a range from none to water's."""

import math

import numpy as np
import pytest
from oracle import G, Trace, cylinder_pendulum

import bt_estop as bt
from bt_estop.liquid.groups import STIFFNESS
from bt_estop.liquid.modes import WATER_TENSION
from bt_estop.liquid.tolerance import EXACT, USUAL
from bt_estop.safety.corners import Corners

LIMIT = math.radians(8)


def held(shape, fill=0.032, **more):
    return bt.Container(shape, fill, max_slosh=LIMIT, **more)


def frequencies(stiffness):
    return np.unique(np.sqrt(G * stiffness).round(9))


def ripple(wavenumber, depth, tension):
    """The dispersion relation of capillary-gravity waves."""
    return np.sqrt((G * wavenumber + tension / 1000 * wavenumber**3) * np.tanh(wavenumber * depth))


@pytest.mark.parametrize(
    ("shape", "wavenumbers"),
    [
        (bt.Cylinder(0.007), [np.array([1.84118, 5.33144, 8.53632]) / 0.007] * 2),
        (bt.Profile([0, 0.05], [0.007] * 2), [np.array([1.84118, 5.33144, 8.53632]) / 0.007] * 2),
        (bt.Box(0.02, 0.012), np.outer([1 / 0.02, 1 / 0.012], [1, 3, 5]) * math.pi),
    ],
)
def test_every_mode_of_every_shape_runs_from_no_tension_to_waters(shape, wavenumbers):
    waves = Corners.of(held(shape), 3, 0.0, USUAL).nominal.waves
    for filling, tension in ((waves[0], 0.0), (waves[-1], 0.072)):
        expected = ripple(np.array(wavenumbers), 0.032, tension)
        assert np.sqrt(G * filling[..., STIFFNESS]) == pytest.approx(expected, rel=2e-4)


def test_a_cones_flat_first_mode_has_the_wavenumber_of_a_plane():
    # For η = r cos θ on a disc, ∫ |∇η|² / ∫ η² = 4 / R².
    modes = bt.Profile([0, 0.02], [0, 0.02]).modes(0.01, 1)
    assert modes.stiffening(WATER_TENSION)[0, 0] == pytest.approx(1 + 0.072 * 4e4 / 9810, rel=1e-4)


def test_a_vial_on_a_tray_is_covered_between_the_ends_and_over_the_tolerance():
    tray = bt.Tray(0.1, 0.1, 0.8, [bt.Cup(held(bt.Cylinder(0.007)), (0.02, 0), foot=0.02)])
    found = frequencies(Corners.of(tray, 3, 0.0, USUAL).models[-1].pendulums[:, 0])
    assert found[0] == pytest.approx(ripple(1.84118 / 0.00735, 0.032, 0.0), rel=1e-5)
    assert found[-1] == pytest.approx(ripple(1.84118 / 0.00665, 0.032, 0.072), rel=1e-5)
    assert np.diff(found).max() < 2.2


def test_an_ordinary_cup_has_just_the_corners_of_width_and_tension_and_a_vial_no_warning():
    corner = Corners.of(held(bt.Cylinder(0.04), 0.1), 3, 0.0, USUAL).models[-1]
    expected = [ripple(1.84118 / r, 0.1, tension) for r in (0.038, 0.042) for tension in (0, 0.072)]
    found = np.sqrt(9.81 * corner.pendulums[::2, 0])  # each at two heights of the surface
    assert np.sort(found) == pytest.approx(sorted(expected), rel=1e-5)
    assert len(corner.waves) == 8
    assert held(bt.Cylinder(0.005)).warnings() == []


def test_only_the_ideal_model_and_a_given_rod_have_no_tension():
    vial, (rod, _) = held(bt.Cylinder(0.007)), cylinder_pendulum(0.007, 0.032)
    assert Corners.of(vial, 3).whole.pendulums[:, 0] == pytest.approx([1 / rod], rel=1e-5)
    assert Corners.of(vial, 3, 0.0, EXACT).whole.frequency > 1.2 * math.sqrt(G / rod)
    bare = Corners.of(bt.Container(bt.Rod(rod), max_slosh=LIMIT), 3, 0.0, EXACT)
    assert bare.whole.pendulums[:, 0] == pytest.approx([1 / rod])


@pytest.mark.parametrize("radius", [0.005, 0.009])
def test_a_stop_keeps_and_reports_the_limit_at_every_tension(radius, tmp_path):
    with bt.Robot(held(bt.Cylinder(radius)), clock="virtual", trace=tmp_path / "t.csv") as robot:
        move = bt.MoveTo("move", (0.5, -0.4, 0.3))
        bt.run(bt.EmergencyStop("guard", move, [bt.Elapsed(0.3)]), robot)
    trace, summary = Trace(tmp_path / "t.csv"), robot.summary()
    tensions = np.linspace(0, 0.072, 24)
    peak = max(trace.slosh(*cylinder_pendulum(radius, 0.032, each)) for each in tensions)
    assert 4 < peak <= 8
    assert summary.peak_slosh_deg >= 0.97 * peak
    assert (summary.stops, summary.faults, summary.warnings) == (1, (), ())
