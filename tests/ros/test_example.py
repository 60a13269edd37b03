"""The example's tree and sensors, each in a process of its own."""

import json
import math
import subprocess
import sys
from pathlib import Path

from oracle import Trace, real_time
from py_trees.trees import BehaviourTree

import bt_estop as bt

pytestmark = real_time
EXAMPLE = Path(__file__).parents[2] / "examples" / "ros"


def test_each_sensor_stops_the_arm_and_the_reset_service_lets_it_finish(tmp_path):
    done = subprocess.run(
        ["sh", EXAMPLE / "demo", "--json", "--trace", tmp_path / "t.csv"],
        capture_output=True, text=True, cwd=EXAMPLE.parents[1],
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    causes = iter(json.loads(done.stdout)["causes"])
    for expected in ("button was pressed", "a person is", "(40 rays)", "from /scan is stale"):
        assert any(expected in cause for cause in causes), done.stdout
    trace = Trace(tmp_path / "t.csv")
    trace.assert_safe()
    onsets = trace.stopping[1:] & ~trace.stopping[:-1]
    assert (trace.speed[onsets] > 0.05).sum() >= 3, "the stops should catch the arm moving"


def test_it_waits_for_its_topics_by_name_and_stops_when_their_publisher_dies(tmp_path, caplog):
    tree, sensors, killed = bt.load(EXAMPLE / "tree.yaml"), None, False
    guard = tree.root.decorated
    with bt.Robot(tree.container, trace=tmp_path / "t.csv") as robot:
        start, ticker = robot.position, BehaviourTree(tree.root)
        ticker.setup(robot=robot)
        try:
            while guard.state != "waiting":
                ticker.tick()
                robot.sleep(0.01)
                assert robot.time < 60, caplog.text
                if sensors is None and "/estop, which has no publisher" in caplog.text:
                    assert "/estop, /people, /scan" in tree.root.feedback_message
                    assert (robot.position == start).all()
                    sensors = subprocess.Popen([sys.executable, EXAMPLE / "sensors.py", "--calm"])
                if not killed and math.dist(robot.position, start) > 0.05:
                    sensors.kill()
                    killed = True
        finally:
            ticker.shutdown()
            if sensors:
                sensors.kill()
                sensors.wait()
    assert killed
    assert guard.alarm.fault
    assert "is stale" in robot.summary().causes[-1]
    trace = Trace(tmp_path / "t.csv")
    trace.assert_safe()
    assert trace.speed[trace.hazard] > 0.05
