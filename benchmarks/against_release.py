"""Reaction and tick cost beside the first release's, which is taken from the git history.

Run as a program, this is the probe. It uses only the public API, and so runs on both.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from py_trees.behaviours import Running
from py_trees.common import Status
from py_trees.trees import BehaviourTree

import bt_estop as bt

RELEASE = "f7ce7ce"
_ROOT = Path(__file__).parents[1]


def _ticks(robot: bt.Robot, child, button: bt.Manual, most: int) -> list[float]:
    """Tick `child` under three hazards. Milliseconds for each tick that found no alarm."""
    guard = bt.EmergencyStop("Guard", child, [button, bt.Elapsed(1e6), bt.ExternalForce(30)])
    tree, costs = BehaviourTree(guard), []
    tree.setup(robot=robot)
    while len(costs) < most and guard.status in (Status.INVALID, Status.RUNNING):
        robot.sleep(0.01)
        began = time.perf_counter()
        guard.tick_once()
        costs += [1e3 * (time.perf_counter() - began)] * (guard.alarm is None)
    tree.shutdown()
    robot.reset()
    return costs


def _probe(stops: int) -> dict[str, list[float]]:
    random, pressed, carrying = np.random.default_rng(0), [], []

    def press(button: bt.Manual, delay: float) -> None:
        start = robot.position
        while np.linalg.norm(robot.position - start) < 0.002:
            time.sleep(0.005)
        time.sleep(delay)
        pressed.append(robot.time)
        button.trigger(str(len(pressed) - 1))

    with tempfile.TemporaryDirectory() as folder:
        cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=np.radians(5))
        with bt.Robot(cup, trace=Path(folder, "t.csv")) as robot:
            idle = _ticks(robot, Running("Child"), bt.Manual(), 200)
            for _ in range(stops):
                button, side = bt.Manual(), -1 if robot.position[1] > 0 else 1
                presser = threading.Thread(target=press, args=[button, random.uniform(0, 0.6)])
                presser.start()
                move = bt.MoveTo("Move", (0.55, 0.4 * side, 0.3), speed=0.4)
                carrying += _ticks(robot, move, button, 1000)
                presser.join()
        lines = Path(folder, "t.csv.events.jsonl").read_text().splitlines()
    events = sorted(map(json.loads, lines[1:]), key=lambda event: event["t"])
    reactions, hazard = [], None
    for event in events:
        if event["event"] == "hazard":
            hazard = hazard or event
        elif event["event"] == "rest":
            if hazard["reason"].isdigit() and event["reaction_ms"] is not None:
                on_its_way = hazard["t"] - pressed[int(hazard["reason"])]
                reactions.append(1e3 * on_its_way + event["reaction_ms"])
            hazard = None
    return {
        "Trigger to first braking command": reactions,
        "A tick with three hazards": idle,
        "The same over a moving transport": carrying,
    }


def measure(sheet) -> None:
    """Take turns, so that both meet the same machine."""
    sheet.heading("Beside the first release")
    from benchmarks.releases import unpacked

    release = unpacked(RELEASE, sheet.folder)
    found: dict[str, dict[Path, list[float]]] = {}
    for root in sheet.progress([release, _ROOT] * (1 if sheet.quick else 3)):
        probe = [sys.executable, __file__, str(root), "6" if sheet.quick else "20"]
        environment = os.environ | {"PYTHONPATH": str(root)}
        out = subprocess.run(probe, env=environment, check=True, stdout=subprocess.PIPE).stdout
        for name, values in json.loads(out).items():
            found.setdefault(name, {}).setdefault(root, []).extend(values)
    sheet.table(
        ["Milliseconds", f"{RELEASE}: median", "90th percentile", "Now: median", "90th percentile"],
        [
            [name, *(f"{x:.3f}" for row in both.values() for x in np.percentile(row, [50, 90]))]
            for name, both in found.items()
        ],
    )


if __name__ == "__main__":
    assert Path(bt.__file__).is_relative_to(sys.argv[1]), f"this is not the one: {bt.__file__}"
    print(json.dumps(_probe(int(sys.argv[2]))))
