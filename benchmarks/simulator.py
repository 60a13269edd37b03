"""Runs a simulated FR3 on loopback for as long as something needs it.

python -m benchmarks.simulator COMMAND...    # {host} in COMMAND stands for franky-sim's address
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_PORT = 1337  # fixed by the protocol, so each arm takes an address of its own
_SET_PARENT_DEATH_SIGNAL = 1
_START_PATIENCE = 120.0  # s
# Above other programs, but not real-time: a control box does not take the client's processor. So a
# simulator that is short of one lets its clock run slow.
_NICENESS = -15

SERVOS = {
    "even": {"delay": 0.0055, "ripple": 0.00012},
    "rough": {"delay": 0.007, "ripple": 0.00035},
    "lagging": {"gains": [450, 450, 350, 350, 100, 100, 100]},
    "soft": {"gains": [270, 300, 220, 240, 70, 80, 60]},
    "uneven": {"gains": [500, 330, 200, 420, 120, 50, 90]},
}


def _addresses() -> list[str]:
    """Some that another process is unlikely to pick at the same moment, and never 127.0.0.1."""
    return [f"127.0.{1 + os.getpid() % 250}.{last}" for last in range(1, 9)]


def _is_free(host: str) -> bool:
    with socket.socket() as probe, contextlib.suppress(OSError):
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((host, _PORT))
        return True
    return False


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


@contextlib.contextmanager
def _process(*arguments: str, **options) -> Iterator[subprocess.Popen]:
    # In a session of its own, since Ctrl-C is for the client, which must stop the arm first.
    command = [sys.executable, "-u", "-m", *arguments]
    with subprocess.Popen(
        command, start_new_session=True, preexec_fn=_die_with_parent, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _prefer(process: subprocess.Popen) -> None:
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)


@dataclass(frozen=True)
class Simulator:
    """A running FR3."""

    host: str
    process: subprocess.Popen


@contextlib.contextmanager
def franky_sim() -> Iterator[Simulator]:
    """Start franky-sim as it comes, and end it afterwards."""
    host = next(filter(_is_free, _addresses()))
    command = "franky_sim.run_server", "-s", "mujoco", "--hostname", host
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with log.open("wb") as out, _process(*command, stdout=out, stderr=out, cwd=folder) as arm:
            deadline = time.monotonic() + _START_PATIENCE
            while b"Connect to the server" not in log.read_bytes():
                if arm.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"franky-sim did not start:\n{log.read_text()}")
                time.sleep(0.05)
            _prefer(arm)
            yield Simulator(host, arm)


class Truth:
    """What a strict arm did on each tick with a client.

    Attributes:
        moving: Whether a motion was running.
        lost: Commands lost in a row.
        waited: Seconds for which the tick waited for its command.
        push: The force on the fingertips.
        joints: The true joint positions.
        commanded: Those that the robot was told to reach.
    """

    def __init__(self, log: Path) -> None:
        values = np.fromfile(log)
        table = values[: len(values) // 21 * 21].reshape(-1, 21)
        self.moving, self.lost, self.waited = table[:, 1] > 0, table[:, 2], table[:, 3]
        self.push, self.joints, self.commanded = table[:, 4:7], table[:, 7:14], table[:, 14:]

    @property
    def longest_stall(self) -> float:
        """The most seconds for which the robot went on waiting for one command."""
        answered = np.flatnonzero(self.lost == 0)
        return float(np.diff(np.cumsum(self.waited)[answered], prepend=0.0).max())

    def trace(self, measured: Path, path: Path) -> Path:
        """Write the true motion in the format of a trace, on the clock of a `measured` one.

        Only the times and the column `stopping` are taken from that.
        """
        import roboticstoolbox
        from scipy.spatial.transform import Rotation

        names = measured.read_text(encoding="utf-8").partition("\n")[0].split(",")
        table = np.loadtxt(measured, delimiter=",", skiprows=1)
        seen = table[:, names.index("q1") :][:, :7]
        fastest = int(np.abs(seen[20:] - seen[:-20]).sum(axis=1).argmax()) + 10
        shift = int(np.abs(self.joints - seen[fastest]).sum(axis=1).argmin()) - fastest
        joints = self.joints[np.clip(np.arange(len(seen)) + shift, 0, len(self.joints) - 1)]
        frames = roboticstoolbox.models.ETS.Panda().ets().eval(joints)  # of the fingertips
        upright = Rotation.from_matrix(frames[:, :3, :3] * [1, -1, -1]).as_quat()
        surface = frames[:, :3, 3] + (0.15 - 0.103) * frames[:, :3, 2]
        header = "t,stopping,x,y,z,qw,qx,qy,qz," + ",".join(f"q{n}" for n in range(1, 8))
        rows = np.column_stack([table[:, :2], surface, np.roll(upright, 1, axis=1), joints])
        np.savetxt(path, rows, "%.17g", ",", header=header, comments="")
        return path


class StrictArm:
    """See `benchmarks.strict_arm`, whose `Process` lists the orders."""

    def __init__(self, process: subprocess.Popen, log: Path) -> None:
        self.process, self._log = process, log
        self.host = self.order("status")["host"]

    def order(self, name: str, /, **arguments):
        """Have the arm do something on its next tick."""
        print(json.dumps([name, arguments]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def keep_time(self, kept: bool = True) -> None:
        """Let its clock run on however busy bt-estop is, as a robot's does, or undo that."""
        policy, level = (os.SCHED_FIFO, 60) if kept else (os.SCHED_OTHER, 0)
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(self.process.pid, policy, os.sched_param(level))

    @property
    def reflexes(self) -> list[str]:
        """The errors for which it has aborted since it was reset."""
        return self.order("status")["reflexes"]

    def truth(self) -> Truth:
        """Its log since it was reset."""
        self.order("status")
        return Truth(self._log)

    def harms(self) -> list[str]:
        """Its reflexes since it was reset, and any spill from the paper's cup in the default grip.

        A broken joint limit is one of the reflexes.
        """
        from benchmarks import outside

        if len(joints := self.truth().joints) < 3:
            return self.reflexes
        origins, turns = outside.chain(joints)
        surface = origins[-1] + (0.107 + 0.15) * turns[:, :, 2]  # past the flange, and the grip
        true = outside.Recording(np.zeros(len(joints), bool), surface, turns * [1, -1, -1], joints)
        slosh = float(true.waves(outside.Liquid(0.04, 0.1))[0][: len(joints) - 1].max())
        return self.reflexes + [f"the true slosh reached {slosh:.2f}°"] * (not slosh <= 5)


@contextlib.contextmanager
def strict_arm() -> Iterator[StrictArm]:
    """Start an FR3 that enforces the robot's rules, and end it afterwards."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        log, root = Path(folder, "log"), Path(__file__).parents[1]
        with _process("benchmarks.strict_arm", str(log), *_addresses(), cwd=root, **pipes) as each:
            arm = StrictArm(each, log)
            _prefer(each)
            yield arm


def main(command: list[str]) -> int:
    """Run `command` beside a simulator."""
    with franky_sim() as simulator:
        client = subprocess.Popen([word.replace("{host}", simulator.host) for word in command])
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                return client.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
