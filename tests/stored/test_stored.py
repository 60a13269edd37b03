"""What each release stored, as it wrote it. Never edit a sample: add a folder for a new format."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.calibration.file import Calibration
from bt_estop.reporting.run import read_run

FIRST, SECOND, THIRD = (Path(__file__).with_name(it) for it in ("0.1.0", "dc3ee5c", "ff1f9bc"))


def test_the_first_releases_tree_runs(command):
    tree = bt.load(FIRST / "tree.yaml")
    assert (tree.settings.model, tree.container.fill_height) == ("fr3", 0.1)
    assert len(tree.settings.walls) == 1
    assert tree.blackboard == {"door": False, "goal": [0.5, -0.2, 0.3]}
    status, figures, _ = command("run", FIRST / "tree.yaml", "--json")
    assert (status, figures["causes"], figures["faults"]) == (0, ["0.3 s elapsed"], [])


def test_the_second_releases_tree_runs_with_its_calibration(command):
    settings = bt.load(SECOND / "tree.yaml").settings
    assert (settings.calibrated.model, settings.stray, len(settings.obstacles)) == ("fr3", 0.012, 1)
    status, figures, _ = command("run", SECOND / "tree.yaml", "--json")
    assert (status, figures["causes"], figures["faults"]) == (0, ["0.4 s elapsed"], [])


def test_the_third_releases_tree_runs_and_its_calibration_through_ros_opens(command):
    assert Calibration.read(THIRD / "arm.yaml").ros
    status, figures, _ = command("run", THIRD / "tree.yaml", "--json")
    assert (status, figures["causes"], figures["faults"]) == (0, ["0.3 s elapsed"], [])


@pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=lambda path: path.name)
def test_a_releases_trace_and_events_open_whole(tmp_path, release):
    trace = tmp_path / "trace.csv"
    trace.write_bytes(gzip.decompress((release / "trace.csv.gz").read_bytes()))
    events = Path(shutil.copy(release / "trace.csv.events.jsonl", tmp_path))
    run = read_run(trace)
    assert (run.whole, run.warnings, run.arm.name) == (True, [], "FR3")
    rows, motion = np.loadtxt(trace, delimiter=",", skiprows=1), run.motion
    scalar_first = np.roll(motion.quaternion, 1, axis=1)
    columns = [motion.times, motion.stopping, motion.position, scalar_first, motion.joints]
    assert np.column_stack([*columns, motion.slosh_deg, motion.slope]) == pytest.approx(rows)
    written = [json.loads(line) for line in events.read_text().splitlines()[1:]]
    for read, event in zip(run.events.entries, sorted(written, key=lambda e: e["t"]), strict=True):
        assert read == dict.fromkeys(read) | event  # keys that came later read as null
    assert bt.write_report(trace, tmp_path / "run.html") == []
    assert bt.write_mcap(trace, tmp_path / "run.mcap") == []
