import numpy as np
import pytest
from PIL import Image

from benchmarks.animation import main
from bt_estop.reporting.animation import SideView


def test_the_surface_is_drawn_at_the_tilt_less_the_slosh(record):
    shapes = SideView(record(peak=20).write()).outlines(0.1)
    run, rise = np.diff(shapes["surface"], axis=0)[0]
    # The cup leans 3° forward, and the liquid climbs its front wall as far as the rim lets it.
    front, back = 0.01, 0.04 * np.tan(np.radians(20))
    assert np.arctan2(rise, run) == pytest.approx(np.arctan((front + back) / 0.08) - np.radians(3))
    band = np.linalg.norm(shapes["band"][0] - shapes["band"][1])
    assert band == pytest.approx(2 * 0.04 * np.tan(np.radians(5)))


def test_two_traces_make_a_moving_gif(record, tmp_path):
    traces = [record(peak=p, duration=0.21, name=f"{p}.csv").write() for p in (4, 20)]
    assert main([*map(str, traces), "--output", str(tmp_path / "s.gif")]) == 0
    with Image.open(tmp_path / "s.gif") as gif:
        assert gif.n_frames >= 16  # 0.16 s at a fifth of the speed and 20 frames a second
        assert gif.width == 2 * gif.height


def test_a_bare_trace_is_refused(record, capsys):
    assert main([str(record().write_bare())] * 2) == 2
    assert "needs slosh columns" in capsys.readouterr().err
