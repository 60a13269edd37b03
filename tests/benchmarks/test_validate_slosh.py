"""On made-up runs whose waves have closed forms, so that no measurements are needed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from benchmarks._measured_ring import Braking, Ring
from benchmarks._measured_waves import FILL_HEIGHT, RADIUS, Motion, cup, load_runs
from benchmarks.validate_slosh import main

STEP, G = 0.002, 9.81
# So slow that the surface stays square to acceleration plus gravity.
TIMES = np.arange(0, 8.001, STEP)
ACCELERATION = np.sin(2 * np.pi * TIMES / 8) ** 3
TRAVEL = np.cumsum(np.cumsum(ACCELERATION)) * STEP**2
LEAN = np.arctan(ACCELERATION / G)
STATIC_WAVE = 1000 * RADIUS * abs(ACCELERATION) / G


def write_motion(path, y, lean=0.0):
    """A move along y, with the axis leaning towards +y."""
    rows = np.zeros((len(y), 8))
    rows[:, 0], rows[:, 2] = STEP * np.arange(len(y)), y
    rows[:, 4], rows[:, 7] = -np.sin(lean / 2), np.cos(lean / 2)
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, rows, delimiter=";")


def write_run(folder, wave, lean=0.0):
    write_motion(folder / "motion/a.csv", TRAVEL, lean)
    (folder / "waves").mkdir()
    filmed = np.pad(wave, (700, 1500))[::8]  # the camera starts early, and is slower
    times = 3 + 8 * STEP * np.arange(len(filmed))
    savemat(folder / "waves/a.mat", {"slosh_times": times, "slosh_heights": filmed})


def write_braking(folder):
    """One sine of acceleration, on 2 kg that hold an undamped first mode. Returns its ring."""
    root, peak, drive = 1.84118, 2.0, 2 * np.pi / 0.8
    depth_factor = math.tanh(root * FILL_HEIGHT / RADIUS)
    own = math.sqrt(G * root / RADIUS * depth_factor)
    sloshing_mass = 998 * np.pi * RADIUS**3 * 2 * depth_factor / (root * (root**2 - 1))
    moving = np.clip(np.arange(0, 1.0001, STEP) - 0.2, 0, None)
    write_motion(folder / "motion.csv", peak / drive * (moving - np.sin(drive * moving) / drive))

    def response(times):  # of the mode's mass, to a sine that starts at 0
        times = np.maximum(times, 0)
        return own * (own * np.sin(drive * times) - drive * np.sin(own * times))

    times = np.arange(0, 6, STEP) - 0.7
    rigid = (2 - sloshing_mass) * np.sin(drive * np.clip(times, 0, 0.8))
    mode = sloshing_mass * (response(times) - response(times - 0.8)) / (own**2 - drive**2)
    rows = np.column_stack([times + 0.7, peak * (rigid + mode) - 0.05])
    np.savetxt(folder / "force.csv", rows, delimiter=",", header="t,force_y", comments="")
    gain = 2 * own * drive * abs(math.sin(own * 0.4)) / (own**2 - drive**2)
    return own / (2 * np.pi), sloshing_mass * peak * gain


@pytest.mark.parametrize(("scale", "status", "covered"), [(1.0, 0, 1), (1.3, 1, 0), (0.8, 1, 1)])
def test_verdict_on_a_run_with_a_known_wave(tmp_path, capsys, scale, status, covered):
    write_run(tmp_path, scale * STATIC_WAVE)
    assert main([str(tmp_path), "--output", str(tmp_path / "plot.png")]) == status
    out = capsys.readouterr().out
    assert f"A margin of 15% covers {covered} of 1" in out
    assert f"a reserve of 6% covers {covered} of 1" in out
    assert (tmp_path / "plot.png").exists()


def test_a_slow_run_matches_its_static_wave_on_another_clock(tmp_path):
    write_run(tmp_path, STATIC_WAVE)
    (run,) = load_runs(tmp_path)
    assert not run.motion.tilts
    assert run.error == pytest.approx(0, abs=0.01)
    assert run.crest == pytest.approx(STATIC_WAVE.max(), rel=0.01)
    assert run.misfit < 0.05
    assert run.residuals == pytest.approx((0, 0), abs=0.05)


def test_leaning_into_the_acceleration_cancels_the_wave_and_the_wrong_sign_doubles_it(tmp_path):
    write_run(tmp_path, STATIC_WAVE, LEAN)
    (run,) = load_runs(tmp_path)
    assert run.motion.tilts
    for motion, angle in [
        (run.motion, 0),
        (run.motion.upright(), LEAN.max()),
        (run.motion.mirrored(), 2 * LEAN.max()),
    ]:
        peak = replace(run, motion=motion).predicted.max()
        assert peak == pytest.approx(1000 * RADIUS * math.tan(angle), abs=0.1)


def test_the_surface_lies_along_the_tilted_axis(tmp_path):
    write_motion(tmp_path / "a.csv", np.ones(50), math.radians(30))
    positions, rotations = replace(Motion.read(tmp_path / "a.csv"), surface_height=0.2).frames(0)
    assert positions[-1] == pytest.approx([0, 1.1, 0.1 * math.sqrt(3)])
    assert np.linalg.det(rotations) == pytest.approx(1)


def test_a_ring_is_recovered_beside_a_faster_one_and_noise():
    times = np.arange(0.5, 10, STEP)
    values = 0.4 * np.exp(-0.007 * 19 * times) * np.cos(19 * times + 1) - 0.05
    values += 0.03 * np.sin(33 * times) + np.random.default_rng(0).normal(0, 0.02, len(times))
    ring = Ring.of(times, values)
    assert ring.frequency == pytest.approx(19 / (2 * np.pi), rel=2e-4)
    found = ring.amplitude, ring.damping, ring.phase, ring.offset
    assert found == pytest.approx((0.4, 0.007, 1, -0.05), rel=0.02)


def test_the_ring_after_one_sine_of_acceleration(tmp_path):
    frequency, amplitude = write_braking(tmp_path)
    braking = Braking.read(tmp_path)
    measured, predicted = braking.measured(), braking.predicted(cup())
    assert (measured.frequency, measured.amplitude) == pytest.approx((frequency, amplitude), 1e-4)
    assert predicted.frequency == pytest.approx(frequency, rel=1e-3)
    assert predicted.amplitude == pytest.approx(amplitude, rel=0.05)  # it decays during the move
    assert predicted.damping == pytest.approx(cup().modes(1)[0].damping, rel=0.05)
    assert math.cos(predicted.phase - measured.phase) > 0.95
    assert braking.moved_mass == pytest.approx(2, rel=0.05)


def test_the_report_covers_tilting_and_braking(tmp_path, capsys):
    write_run(tmp_path, 1000 * RADIUS * np.tan(2 * abs(LEAN)), -LEAN)
    frequency, amplitude = write_braking(tmp_path / "braking")
    assert main([str(tmp_path), "--output", str(tmp_path / "plot.png")]) == 0
    rows = {line[:22].strip(): line[22:].split() for line in capsys.readouterr().out.splitlines()}
    assert float(rows["tilt ignored"][-1].rstrip("%")) == pytest.approx(-50, abs=1)
    assert rows["measured"][:2] == [f"{frequency:.3f}", f"{amplitude:.3f}"]


def test_an_empty_folder(tmp_path, capsys):
    assert main([str(tmp_path)]) == 2
    assert "has no motion/*.csv" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("motion/a.csv", "0;0;0;0\n1;0;0;0\n", "two rows of 8 finite numbers"),
        ("motion/a.csv", "0;0;0;0;0;0;0;0\n1;0;0;0;0;0;0;0\n", "must have length 1"),
        ("waves/a.mat", "", "cannot read the waves"),
        ("braking/force.csv", "t,f\n0,0\n1,0\n3,0\n", "evenly spaced"),
        ("braking/force.csv", "t,f\n0,0\n1,0\n", "the same time step"),
        ("braking/force.csv", "t,f\n0,0\n0.002,0\n", "must outlast the motion"),
    ],
)
def test_a_faulty_file(tmp_path, capsys, name, text, message):
    write_run(tmp_path, STATIC_WAVE)
    write_braking(tmp_path / "braking")
    (tmp_path / name).write_text(text)
    assert main([str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
