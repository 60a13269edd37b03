"""Re-plans, processor time, reaction and compiling, in turns with the last release."""

from __future__ import annotations

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.releases import ROOT, unpacked
from benchmarks.sheet import Sheet

RELEASE = "dc3ee5c"
REPLAN, BUSY, FAR = "Re-plan", "Beside a busy thread", "Among 1,000 boxes out of reach"
CORE, REACTION, FIRST = "Share of a core while carrying", "Reaction", "First run, in all"
# What is measured, its unit, the percentile, and the most that it may be of the release's.
TARGETS = [
    (REPLAN, "ms", 50, 0.35),
    (REPLAN, "ms", 99, 0.35),
    (BUSY, "ms", 50, 0.35),
    (BUSY, "ms", 99, 0.35),
    (FAR, "ms", 50, 0.35),
    (CORE, "", 50, 0.4),
    (REACTION, "ms", 50, 1.0),
    (REACTION, "ms", 90, 1.0),
    (FIRST, "s", 50, 1.0),
]


def _first_run(root: Path) -> float:
    """Seconds of processor time for a whole run with nothing compiled."""
    command = [sys.executable, "-m", "bt_estop", "run", str(ROOT / "trees/lissajous.yaml")]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run(command, cwd=root, env=environment, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(sheet: Sheet) -> None:
    """The turns last a few seconds each, so that both meet the same machine."""
    roots, rounds = [unpacked(RELEASE, sheet.folder), ROOT], 2 if sheet.quick else 10
    turns = [(None, ["replans", True])]  # only warms up
    for index in range(rounds):
        lissajous = bool(index % 2)
        turns += [(REPLAN, ["replans", lissajous]), (BUSY, ["replans", lissajous, True])]
        turns += [(CORE, ["processor", lissajous]), (REACTION, ["reactions", 6, index])]
    turns.append((FAR, ["replans", True, False, 1000]))
    found = defaultdict(lambda: ([], []))
    with contextlib.ExitStack() as stack:
        probes = [
            stack.enter_context(subprocess.Popen(
                [sys.executable, Path(__file__).with_name("_probe.py"), root], text=True,
                env=os.environ | {"PYTHONPATH": str(root)}, stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            ))
            for root in roots
        ]  # fmt: skip
        for name, question in sheet.progress(turns):
            for probe, values in zip(probes, found[name], strict=True):
                print(json.dumps(question), file=probe.stdin, flush=True)
                values += json.loads(probe.stdout.readline())
    for _ in range(0 if sheet.quick else 3):
        for root, values in zip(roots, found[FIRST], strict=True):
            values.append(_first_run(root))
    rows = []
    for name, unit, percentile, most in TARGETS:
        if found[name][0]:
            theirs, ours = (np.percentile(values, percentile) for values in found[name])
            figures = f"{theirs:.3g} {unit}", f"{ours:.3g} {unit}", f"{ours / theirs:.2f}"
            verdict = f"{most:g}: {'met' if ours <= most * theirs else 'missed'}"
            rows.append([name, len(found[name][1]), percentile, *figures, verdict])
    sheet.heading(f"Beside release {RELEASE}")
    sheet.table(["", "Samples", "Percentile", RELEASE, "Now", "Ratio", "Target"], rows)
