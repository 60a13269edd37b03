import numpy as np
import pytest
from scipy.io import savemat

from benchmarks.validate_slosh import RADIUS, main

# So slow that the surface stays square to acceleration plus gravity.
TIMES = np.arange(0, 4.001, 0.002)
PHASE = 2 * np.pi * TIMES / 4
ACCELERATION = np.sin(PHASE) ** 3
STATIC_WAVE = 1000 * RADIUS * abs(ACCELERATION) / 9.81


@pytest.mark.parametrize(("scale", "status", "covered"), [(1.0, 0, 1), (1.3, 1, 0), (0.8, 1, 1)])
def test_verdict_on_a_run_with_a_known_wave(tmp_path, capsys, scale, status, covered):
    (tmp_path / "motion").mkdir()
    (tmp_path / "waves").mkdir()
    x = np.cumsum(np.cumsum(ACCELERATION)) * 0.002**2
    np.savetxt(tmp_path / "motion/a.csv", np.column_stack([TIMES, x, 0 * x, 0 * x]), delimiter=";")
    savemat(tmp_path / "waves/a.mat", {"slosh_times": TIMES, "slosh_heights": scale * STATIC_WAVE})
    assert main([str(tmp_path), "--output", str(tmp_path / "plot.png")]) == status
    assert f"covers {covered} of 1" in capsys.readouterr().out
    assert (tmp_path / "plot.png").exists()


def test_an_empty_folder(tmp_path, capsys):
    assert main([str(tmp_path)]) == 2
    assert "has no motion/*.csv" in capsys.readouterr().err
