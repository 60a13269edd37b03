"""How long the same stops take here and in the last release.

Run as a program, it prints the times of whichever package is first on the path, as JSON.
"""

from __future__ import annotations

import json
import logging
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from io import StringIO
from itertools import islice, product
from pathlib import Path

import numpy as np

RELEASE = "dc3ee5c"
_MOST_LONGER = 0.02


def _times(commands: list[str], hazards: list[tuple[str, float]]) -> list[float]:
    import bt_estop as bt
    from bt_estop.cli.main import main

    times, cup = [], bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5))
    for command in commands:
        with redirect_stdout(out := StringIO()):
            main([*command.split()[1:], "--json"])
        times.append(json.loads(out.getvalue())["stop_time"])
    for model, after in hazards:
        with bt.Robot(cup, bt.RobotSettings(model=model), clock="virtual") as robot:
            bt.run(bt.EmergencyStop("Guard", bt.Lissajous("Carry", 4), [bt.Elapsed(after)]), robot)
        times.append(robot.summary().stop_time)
    return times


def measure(sheet) -> None:
    """200 seeded ordinary states, and 20 hazards along the Lissajous path on each arm."""
    from benchmarks.cases import ORDINARY, command, random_states
    from benchmarks.releases import ROOT, unpacked

    count, points = (6, 2) if sheet.quick else (200, 20)
    ordinary = (scenario for group, scenario in random_states(18) if group == ORDINARY)
    commands = [command(scenario) for scenario in islice(ordinary, count)]
    hazards = list(product(("panda", "fr3"), np.linspace(0.3, 3.4, points).tolist()))

    def times_in(root: Path) -> np.ndarray:
        run = subprocess.run(
            [sys.executable, __file__], input=json.dumps([commands, hazards]), text=True,
            env=os.environ | {"PYTHONPATH": str(root)}, check=True, stdout=subprocess.PIPE,
        )  # fmt: skip
        return np.array(json.loads(run.stdout))

    with ThreadPoolExecutor() as pool:
        ours, theirs = pool.map(times_in, [ROOT, unpacked(RELEASE, sheet.folder)])
    parts = {"Random states": slice(count), "Along the Lissajous path": slice(count, None)}
    sheet.heading(f"Stop times against {RELEASE}")
    sheet.table(
        ["", "Stops", "In all", "Median", "95th percentile", "Most"],
        [
            [name, len(ours[part]), f"{ours[part].sum() / theirs[part].sum():.3f}",
             *(f"{it:.3f}" for it in np.percentile(ours[part] / theirs[part], [50, 95, 100]))]
            for name, part in parts.items()
        ],
    )  # fmt: skip
    if any(ours[part].sum() > (1 + _MOST_LONGER) * theirs[part].sum() for part in parts.values()):
        raise RuntimeError(f"stops take over {_MOST_LONGER:.0%} longer than in {RELEASE}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(json.dumps(_times(*json.load(sys.stdin))))
