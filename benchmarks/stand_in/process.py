"""Starts the stand-in in a process of its own.

As a program it takes a tree file, whose arm it plays, and then a command to run beside it.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


class Truth(NamedTuple):
    """For each cycle: its time in ns, the command for one period later, and the true joints."""

    times: np.ndarray
    commands: np.ndarray
    joints: np.ndarray


class Process:
    """The stand-in, as it runs."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def order(self, **settings: Any) -> None:
        """Change the settings that `__main__` lists, and wait until that is done."""
        print(json.dumps(settings), file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "done\n"

    def truth(self) -> Truth:
        """All that it has done so far."""
        with tempfile.TemporaryDirectory() as folder:
            self.order(save=(path := f"{folder}/truth.npz"))
            with np.load(path) as saved:
                return Truth(*(saved[name] for name in Truth._fields))


@contextlib.contextmanager
def stand_in(joints: Sequence[str], start: Sequence[float], **settings: Any) -> Iterator[Process]:
    """One that lags by 35 ms, unless `settings` say otherwise."""
    if not os.getenv("BT_ESTOP_LOOPBACK"):
        raise RuntimeError("run this under .ci/loopback, so that no robot hears it")
    command = [sys.executable, "-m", "benchmarks.stand_in", "--joints", *joints]
    command += ["--start", *(f"{each:.12f}" for each in start), "--settings", json.dumps(settings)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield Process(process)
        finally:
            process.kill()


if __name__ == "__main__":
    import bt_estop as bt

    robot = bt.load(sys.argv[1]).settings
    with stand_in(robot._arm.joint_names, robot.joints):
        sys.exit(subprocess.call(sys.argv[2:]))
