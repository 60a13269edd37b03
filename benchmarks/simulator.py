"""Runs franky-sim on loopback for as long as something needs it.

python -m benchmarks.simulator COMMAND...    # {host} in COMMAND stands for its address
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

HOST = "127.0.0.21"  # the protocol's port is fixed, so this leaves 127.0.0.1 to one of your own
_START_PATIENCE = 60.0  # s


@dataclass(frozen=True)
class Simulator:
    """A running FR3."""

    host: str
    process: subprocess.Popen[bytes]


@contextlib.contextmanager
def franky_sim(host: str = HOST) -> Iterator[Simulator]:
    """Start one as a process of its own, and end it afterwards."""
    command = [sys.executable, "-u", "-m", "franky_sim.run_server", "-s", "mujoco"]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*command, "--hostname", host], stdout=output, stderr=output, cwd=folder,
                start_new_session=True,  # Ctrl-C is for the client, which must stop the arm first
            )  # fmt: skip
        try:
            deadline = time.monotonic() + _START_PATIENCE
            while b"Connect to the server" not in log.read_bytes():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"franky-sim did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield Simulator(host, process)
        finally:
            process.kill()
            process.wait()


def main(command: list[str]) -> int:
    """Run `command` beside a simulator."""
    with franky_sim() as simulator:
        client = subprocess.Popen([word.replace("{host}", simulator.host) for word in command])
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                return client.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
