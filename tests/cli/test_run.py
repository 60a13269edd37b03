from pathlib import Path

import pytest
from oracle import Trace, while_held

LISSAJOUS = (Path(__file__).parents[2] / "trees" / "lissajous.yaml").read_text()
EARLIER = "t,stopping,x,y,z,qw,qx,qy,qz\n0,0,0,0,0,1,0,0,0\n"


def test_the_lissajous_tree(command, tmp_path):
    status, figures, _ = command("run lissajous --json --trace", tmp_path / "t.csv")
    trace = Trace(tmp_path / "t.csv")
    trace.assert_safe()
    assert (status, figures["status"]) == (0, "SUCCESS")
    assert trace.time[0] == trace.speed[0] == 0
    assert trace.speed[trace.hazard] >= 0.48
    assert trace.stop_time <= 0.48
    assert figures["stop_time"] == pytest.approx(trace.stop_time, abs=0.002)
    assert figures["peak_slosh_deg"] == pytest.approx(trace.cup_slosh(), abs=0.2)
    assert figures["stop_distance"] == pytest.approx(
        trace.speed[trace.hazard :].sum() / 1e3, abs=1e-3
    )
    assert 0 < figures["reaction_ms"] <= 11
    assert figures["solve_ms"]["p50"] <= figures["solve_ms"]["p99"] <= figures["solve_ms"]["max"]


def test_it_shows_the_tree_and_the_figures_and_draws_without_a_trace(command, tmp_path):
    page, plot = tmp_path / "run.html", tmp_path / "run.png"
    status, out, _ = command("run lissajous --arm fr3 --report", page, "--plot", plot)
    assert status == 0
    for expected in ("[*] MPC stop: braking", "Hazard         0.667 s elapsed", "of 5.00° allowed"):
        assert expected in out
    assert "0.667 s elapsed" in page.read_text(encoding="utf-8")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_serving_tree_stops_for_the_person_and_finishes(command, tmp_path):
    status, figures, _ = command("run serve --json --trace", tmp_path / "t.csv")
    trace = Trace(tmp_path / "t.csv")
    Trace(while_held(tmp_path / "t.csv", tmp_path / "held.csv")).assert_safe()
    assert status == 0
    assert figures["causes"][0].startswith("a person is")
    assert figures["stops"] == 1, "it set off again while the person was still near"
    assert trace.speed[trace.hazard] > 0.2
    assert trace.position[-1] == pytest.approx([0.6, 0.2, 0.3], abs=1e-5)


def test_the_lab_tree_stays_latched(command):
    status, figures, error = command("run lab_transfer --json")
    assert (status, figures["stops"], figures["faults"]) == (1, 1, [])
    assert "latched: 0.9 s elapsed" in error


@pytest.mark.parametrize(("old", "new", "options", "message"), [
    ("Lissajous:", "Lisajous:", "", "did you mean 'Lissajous'"),
    ("80 mm", "-80 mm", "", "positive"),
    ("80 mm", ".nan", "", "diameter"),
    ("4 s}", "4 s, centre: [3, 0, 0]}", "", "unreachable"),
    ("4 s}", "4 s, centre: [0.7, 0, 0.3]}", "", "Lissajous: the path is unreachable at"),
    ("version: 1", "robot: {joints: [0, 0, 0, 0, 0, 0, 0]}", "", "joint 4 starts at 0 rad"),
    ("version: 1", "robot: {joints: [0, 0, 0, -0.1, 0, 0.1, 0]}", "--arm fr3",
     "outside the fr3's"),
    ("", "", "--robot 127.0.0.1 --clock virtual", "needs the simulated arm"),
    ("", "", "--report missing/r.html", "cannot write missing/r.html"),
    ("", "", "--trace-measured old.csv", "would overwrite --trace"),
    ("", "", "--trace-measured old.csv.events.jsonl", "would overwrite the events of --trace"),
    ("", "", "--time-limit -1", "time_limit must be positive"),
])  # fmt: skip
def test_bad_input_gets_one_message_and_costs_no_earlier_trace(
    command, tmp_path, monkeypatch, old, new, options, message
):
    monkeypatch.chdir(tmp_path)
    Path("tree.yaml").write_text(LISSAJOUS.replace(old, new))
    Path("old.csv").write_text(EARLIER)
    status, out, error = command("run tree.yaml --trace old.csv", options)
    assert (status, out) == (2, "")
    assert message in error
    assert error.count("\n") == 1
    assert Path("old.csv").read_text() == EARLIER


@pytest.mark.parametrize("words", ["run --trace", "run --report", "envelope --plot"])
@pytest.mark.parametrize("name", ["tree.yaml", "cell.yaml", "cup.csv", "arm.yaml", "link", "hard"])
def test_no_output_replaces_a_file_that_was_read(command, tmp_path, monkeypatch, words, name):
    monkeypatch.chdir(tmp_path)
    Path("cup.csv").write_text("height,radius\n0,0.03\n0.1,0.04\n")
    Path("cell.yaml").write_text("container: {shape: profile, file: cup.csv, fill_height: 5 cm}")
    Path("tree.yaml").write_text("include: cell.yaml\ntree: {MoveTo: {goal: [0.5, 0.1, 0.3]}}")
    Path("arm.yaml").write_bytes((Path(__file__).parents[1] / "calibration/even.yaml").read_bytes())
    Path("link").symlink_to("cup.csv")
    Path("hard").hardlink_to("cup.csv")
    before = Path(name).read_bytes()
    status, _, error = command(words, name, "tree.yaml --calibration arm.yaml")
    assert (status, Path(name).read_bytes()) == (2, before)
    assert f"would overwrite an input: {name}" in error
