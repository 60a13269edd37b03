from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from py_trees.common import Status

import bt_estop as bt
from benchmarks import meshes

CUP = "container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}\n"
# The way back, on the second lap, is far longer and faster than the way there on the first.
LOOP = r"""
tree:
  EmergencyStop:
    hazards: [{elapsed: 2.7 s}]
    child:
      Repeat:
        num_success: 2
        child:
          Sequence:
            memory: true
            children:
              - MoveTo: {name: $$x_1 \frac, goal: [0.6, 0.19, 0.3]}
              - MoveTo: {name: Away, goal: [0.6, -0.15, 0.3], speed: 0.3}
"""


def test_a_stop_on_the_second_lap_is_within_the_bounds(command, tmp_path, monkeypatch, bench):
    monkeypatch.chdir(tmp_path)
    Path("tree.yaml").write_text(CUP + LOOP)
    options = "--json --plot e.png --floor f.png --max-stop-time 0.2 --max-stop-distance 1"
    status, bounds, _ = command("envelope tree.yaml --margin 0.1", options)
    assert status == 3
    (too_slow,) = bounds["faults"]
    assert too_slow.endswith("s, over 0.2 s")
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("e.png", "f.png"))
    assert [row["cases"] for row in bounds["transports"]] == [2, 1]
    rough = 1.6 * bounds["stop_time"] + bounds["stop_distance"] + 0.1
    assert bounds["separation_distance"] == pytest.approx(rough, abs=0.12)

    assert "--sensor-delay, --intrusion, --uncertainty left at 0" in bounds["caveat"]

    run = bench(bt.load("tree.yaml").root)
    assert run.tick() is Status.FAILURE
    trace, stop = run.trace(), run.robot.summary().as_dict()
    for figure in ("stop_time", "stop_distance", "peak_slosh_deg", "worst_slosh_deg", "stray"):
        least = 0.4 if "slosh" in figure else 0.5  # in stirred liquid its bound is the limit
        assert least * bounds[figure] < stop[figure] <= bounds[figure], figure
    rows = trace.joints[trace.stopping > 0][::20]
    origins = np.array([[frame[:3, 3] for frame in meshes.frames(row)] for row in rows])
    travel = np.linalg.norm(origins - origins[0], axis=2).max()
    assert 0.3 * bounds["arm_stop_distance"] < travel < bounds["arm_stop_distance"]
    # Someone who is first seen at the outline walks on until the arm is at rest.
    walked = 1.6 * stop["stop_time"] + 0.1
    ring = walked * np.column_stack([np.cos(np.arange(40)), np.sin(np.arange(40))])
    reached = (origins.reshape(-1, 1, 3)[:, :, :2] + ring).reshape(-1, 2)
    assert Polygon(bounds["floor_outline"]).contains_points(reached).all()
    assert np.pi * walked**2 < bounds["floor_area"] < np.pi * (rough + 0.6) ** 2


def test_the_sensors_terms_add_to_the_separation_or_it_says_that_they_are_missing(
    command, tmp_path
):
    (tree := tmp_path / "t.yaml").write_text(CUP + "tree: {MoveTo: {goal: [0.6, 0.17, 0.3]}}")
    bare = command("envelope --json --sensor-delay 0.1", tree)[1]
    full = command("envelope --json --sensor-delay 0.1 --intrusion 0.85 --uncertainty 0.1", tree)[1]
    for key in ("separation_distance", "arm_separation_distance"):
        assert full[key] - bare[key] == pytest.approx(0.95)
    assert full["caveat"] is None
    assert "--uncertainty left at 0, this floor is not a safety" in command("envelope", tree)[1]


def test_a_path_that_is_not_known_leaves_no_figure_for_the_tree(command, tmp_path):
    moves = "MoveTo: {goal: [0.6, 0.19, 0.3]}, MoveTo: {name: Later, goal: {unknown}}"
    (tmp_path / "tree.yaml").write_text(
        f"tree: {{Sequence: {{memory: true, children: [{moves}]}}}}"
    )
    status, bounds, _ = command("envelope --json", tmp_path / "tree.yaml")
    assert status == 3
    assert bounds["faults"] == [
        "'Later' was left out: 'unknown' only gets its value as the tree runs"
    ]
    assert bounds["stop_time"] is bounds["floor_area"] is None
    assert [row["peak_slosh_deg"] for row in bounds["transports"]] == [0]
    status, table, _ = command("envelope", tmp_path / "tree.yaml")
    assert (status, table.splitlines()[-1].split()[2:]) == (3, ["unknown"] * 8)


def test_a_tree_with_nothing_to_survey_is_bad_input(command, tmp_path):
    (tmp_path / "tree.yaml").write_text("tree: Success")
    status, _, error = command("envelope", tmp_path / "tree.yaml")
    assert status == 2
    assert "has no transport" in error


def test_the_work_can_be_shared_among_processes(command, monkeypatch, tmp_path):
    moves = "[MoveTo: [0.6, 0.1, 0.3], MoveTo: [0.6, 0.1, 0.35]]"
    (tmp_path / "t.yaml").write_text(f"tree: {{Sequence: {{memory: true, children: {moves}}}}}")
    alone = command("envelope --json", tmp_path / "t.yaml")[:2]
    monkeypatch.setattr("bt_estop.execution.moves.cores._WORTH_SHARING", 0)
    monkeypatch.setattr("bt_estop.execution.moves.cores.loky.cpu_count", lambda: 2)
    assert command("envelope --json", tmp_path / "t.yaml")[:2] == (0, alone[1])


def test_the_distance_from_the_arm_is_told_and_can_be_gated(command, tmp_path):
    (tmp_path / "t.yaml").write_text(CUP + "tree: {MoveTo: {goal: [0.6, 0.19, 0.3]}}")
    status, out, error = command("envelope --max-arm-separation-distance 0.01", tmp_path / "t.yaml")
    from_arm = next(line for line in out.splitlines() if line.startswith("Worst")).split()[-2]
    assert f"A person must be seen {from_arm} m from the arm" in out
    assert (status, "arm separation distance is" in error) == (3, True)
