from pathlib import Path

import numpy as np
import pytest

import bt_estop as bt

TREE = """
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
tree:
  EmergencyStop:
    hazards: [contact]
    child:
      Sequence:
        memory: true
        children:
          - MoveTo: {name: $$x_1 \\frac, goal: [0.55, -0.2, 0.3]}
          - MoveTo: {name: Later, goal: {unknown}}
"""


def test_real_stops_fall_within_the_bounds_and_the_gates_fail(command, tmp_path, monkeypatch, cup):
    monkeypatch.chdir(tmp_path)
    Path("tree.yaml").write_text(TREE)
    options = "--json --plot e.png --max-stop-time 0.2 --max-stop-distance 1 --margin 0.1"
    status, bounds, _ = command("envelope tree.yaml", options)
    assert status == 3
    left_out, too_slow = bounds["faults"]
    assert left_out.startswith("'Later' was left out")
    assert too_slow.endswith("s, over 0.2 s")
    assert Path("e.png").read_bytes().startswith(b"\x89PNG")
    rough = 1.6 * bounds["stop_time"] + bounds["stop_distance"] + 0.1
    assert bounds["separation_distance"] == pytest.approx(rough, abs=0.12)
    stops = []
    for after in np.random.default_rng(0).uniform(0.1, 1.3, 5):
        guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.55, -0.2, 0.3)), [bt.Elapsed(after)])
        with bt.Robot(cup, clock="virtual") as robot:
            bt.run(guard, robot)
        stops.append(robot.summary().as_dict())
    for figure in ("stop_time", "stop_distance", "peak_slosh_deg"):
        assert 0.5 * bounds[figure] < max(stop[figure] for stop in stops) <= bounds[figure]


def test_a_tree_with_nothing_to_survey_is_bad_input(command, tmp_path):
    (tmp_path / "tree.yaml").write_text("tree: Success")
    status, _, error = command("envelope", tmp_path / "tree.yaml")
    assert status == 2
    assert "has no transport" in error
