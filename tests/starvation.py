"""Tells a starved machine from a failure, for tests on the wall clock.

A shared machine can keep a thread waiting until the committed path is used up. The product then
rightly stops, and the test proves nothing. This program is the witness, and asks the kernel rather
than the product: `python starvation.py PID` watches that process and its children until its own
input closes, and prints the most seconds out of any `WINDOW` that a thread waited for a processor.
"""

import contextlib
import functools
import select
import subprocess
import sys
import time
from collections import deque
from pathlib import Path

WINDOW, STARVED = 0.25, 0.1  # s
_LOOK = 0.05  # s


def _waits(pid):
    """Seconds that each thread has spent ready to run, but not running."""
    found = {}
    with contextlib.suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(OSError):
                found[task.name] = int((task / "schedstat").read_text().split()[1]) / 1e9
                for child in (task / "children").read_text().split():
                    found |= _waits(child)
    return found


def _witness(pid):
    worst, looks, ended = 0.0, deque([_waits(pid)], round(WINDOW / _LOOK) + 1), False
    print(flush=True)
    while not ended:
        began = time.monotonic()
        ended = select.select([sys.stdin], [], [], _LOOK)[0]
        overslept = time.monotonic() - began - _LOOK  # the whole machine may be paused
        looks.append(_waits(pid))
        waited = [wait - looks[0].get(task, wait) for task, wait in looks[-1].items()]
        worst = max(worst, overslept, *waited)
    print(worst)


class Witness:
    """Watches the process `pid` from now until `longest_wait` is first read."""

    def __init__(self, pid):
        command = [sys.executable, "-S", __file__, str(pid)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._process.stdout.readline()

    @functools.cached_property
    def longest_wait(self):
        return float(self._process.communicate(b"\n")[0] or 0)


if __name__ == "__main__":
    _witness(sys.argv[1])
