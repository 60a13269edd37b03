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


def test_each_cup_of_a_tray_has_a_panel_with_its_own_limit(record_tray):
    speed, _, *cups = draw_run(read_run(record_tray(peak=6.16, share=0.75).write())).axes
    assert speed.get_title("left") == "tea: slosh over the limit"
    assert [axes.get_title("left") for axes in cups] == [
        *["mug: peak 6.16° of 9° allowed", "espresso: peak 4.62° of 3° allowed"]
    ]
    peaks = [line.get_ydata().max() for axes in cups for line in axes.lines]
    assert peaks == pytest.approx([6.16, 9, 4.62, 3])


def test_an_incident_of_a_fault_names_it_and_greys_the_stop_before(record):
    recording = record()
    recording.add(0.6, "fault", message="the tree stalled")
    recording.header["incident"] = {"t": 0.6, "time": "2026-03-01T09:15:00+00:00"}
    speed, *_ = draw_run(read_run(recording.write())).axes
    assert speed.get_title("left") == "tea: fault\nFault at 0.600 s: the tree stalled"
    assert [shade.get_label() for shade in speed.patches] == ["braking, not of this incident"]
