"""The processor time of a first run, which compiles everything, in turns with the last release."""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.releases import LAST_RELEASE, ROOT, unpacked
from benchmarks.sheet import Sheet


def _first_run(root: Path) -> float:
    """Seconds of processor time for a whole run with nothing compiled."""
    command = [sys.executable, "-m", "bt_estop", "run", str(ROOT / "trees/lissajous.yaml")]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run(command, cwd=root, env=environment, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def measure(sheet: Sheet, commit: str = LAST_RELEASE) -> None:
    """The median of three turns."""
    roots, turns = [unpacked(commit, sheet.folder), ROOT], range(1 if sheet.quick else 3)
    theirs, ours = np.median([[*map(_first_run, roots)] for _ in sheet.progress(turns)], axis=0)
    sheet.heading(f"A first run, beside {commit}")
    figures = f"{theirs:.3g} s", f"{ours:.3g} s", f"{ours / theirs:.2f}"
    verdict = f"1: {'met' if ours <= theirs else 'missed'}"
    sheet.table([commit, "Now", "Ratio", "Target"], [[*figures, verdict]])
