import matplotlib.image
import pytest

from bt_estop.reporting.plot import draw_run, save_plot
from bt_estop.reporting.run import read_run


def test_the_panels_show_the_run_its_limit_and_its_stop(record):
    speed, tilt, slosh = draw_run(read_run(record().write())).axes
    lines = [*speed.lines, *tilt.lines, *slosh.lines]
    assert [line.get_ydata().max() for line in lines] == pytest.approx([0.5, 3, 4, 5])
    (shade,) = slosh.patches
    assert (shade.get_x(), shade.get_width()) == pytest.approx((0.2, 0.245))


def test_a_bare_trace_is_saved_and_its_name_is_not_a_formula(record, tmp_path):
    (warning,) = save_plot(record(name="$x^{$.csv").write_bare(), tmp_path / "p.png")
    assert warning.startswith("showing the motion alone")
    assert matplotlib.image.imread(tmp_path / "p.png").shape[:2] == (720, 960)
