"""Time `bt-estop check`, and how loading grows with the size of a tree, beside plain PyYAML.

Run `python benchmarks/loading.py`; it prints a Markdown table of medians. PyYAML only parses the
text into dictionaries, whereas `load` also validates it and builds the behaviours.
"""

from __future__ import annotations

import argparse
import gc
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import yaml
from py_trees.blackboard import Blackboard

from bt_estop.loading.loader import load

SIZES = (200, 2000)
HEAD = """\
version: 1
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
tree:
  Sequence:
    memory: true
    children:
"""
ORDER = """\
      - EmergencyStop:
          hazards:
            - flag: {{key: door_{number}}}
          child:
            Sequence:
              memory: true
              children:
                - MoveTo: {{goal: [0.45, {number} mm, 0.3], speed: 0.4 m/s}}
                - Wait: {{duration: 500 ms}}
                - Log: {{message: Order {number}}}
"""
NODES_PER_ORDER = 5


def tree_text(nodes: int) -> str:
    """A serving tree of exactly `nodes` nodes."""
    orders, spare = divmod(nodes - 1, NODES_PER_ORDER)
    body = "".join(ORDER.format(number=number) for number in range(orders))
    return HEAD + body + "      - Success\n" * spare


def median_ms(job: Callable[[Path], object], path: Path, repeats: int) -> float:
    """The median wall time of `job`, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        Blackboard.clear()
        gc.collect()
        start = time.perf_counter()
        job(path)
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times[1:])


def check(path: Path) -> None:
    """The whole command, with the interpreter's start and the imports."""
    command = [sys.executable, "-m", "bt_estop", "check", str(path)]
    subprocess.run(command, check=True, capture_output=True)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    jobs: dict[str, Callable[[Path], object]] = {
        "`bt-estop check`, whole process": check,
        "`load`": load,
        "PyYAML `safe_load`": lambda path: yaml.safe_load(path.read_bytes()),
    }
    if yaml.__with_libyaml__:
        jobs["PyYAML `CSafeLoader`"] = lambda path: yaml.load(path.read_bytes(), yaml.CSafeLoader)
    print(f"| | lissajous.yaml | {SIZES[0]:,} nodes | {SIZES[1]:,} nodes | Ratio |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        paths = [load("lissajous").path]
        for size in SIZES:
            paths.append(Path(folder, f"{size}.yaml"))
            paths[-1].write_text(tree_text(size), encoding="utf-8")
        for title, job in jobs.items():
            times = [median_ms(job, path, repeats) for path in paths]
            cells = " | ".join(f"{ms:.1f} ms" for ms in times)
            print(f"| {title} | {cells} | {times[2] / times[1]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
