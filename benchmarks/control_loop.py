"""Whether the 1 kHz loop ever waits for Python: long carrying beside a thread that hogs it."""

from __future__ import annotations

import contextlib
import ctypes
import math
import threading
from collections.abc import Iterator

import numpy as np

import bt_estop
from benchmarks.franka import calibration_of, run_on
from benchmarks.own_motions import connection_to
from benchmarks.sheet import Sheet
from benchmarks.simulator import SERVOS, StrictArm, strict_arm
from bt_estop.arm.franka import HOME
from bt_estop.execution.playing.franka import priority

HELD, FREE = 0.03, 0.07  # s
_MOST_RUNS = 20
_PATIENCE = 0.2  # s; the arm waits for a late command, so that a stall is measured whole


@contextlib.contextmanager
def hogged() -> Iterator[None]:
    """A thread holds the interpreter lock for `HELD` seconds at a time."""
    over = threading.Event()

    def hog() -> None:
        while not over.wait(FREE):
            ctypes.PyDLL(None).usleep(round(HELD * 1e6))  # PyDLL keeps the lock

    thread = threading.Thread(target=hog)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class Circles(bt_estop.StreamingTransport):
    """Round and round at 0.3 m/s, for `seconds`."""

    def __init__(self, seconds: float) -> None:
        super().__init__("Circles")
        self._seconds = seconds

    def set_point(self, time: float):
        circle = (0.45 + 0.15 * math.cos(2 * time), 0.2 + 0.15 * math.sin(2 * time), 0.3)
        return circle if time < self._seconds else None


def _bare(arm: StrictArm, seconds: float) -> None:
    import franky

    connection, hold = connection_to(arm.host), franky.Duration(2000)
    swings = [
        franky.JointVelocityWaypoint(0.3 * (-1) ** n * np.eye(7)[0], hold_target_duration=hold)
        for n in range(math.ceil(seconds / 2.3))
    ]
    rest = franky.JointVelocityWaypoint(np.zeros(7))
    with priority.inherited(priority.LOOP):
        connection.move(franky.JointVelocityWaypointMotion([*swings, rest], 0.15), True)
    connection.join_motion()


def _row(name: str, waits: np.ndarray) -> list[str]:
    counts = (f"{np.sum(waits > late)}" for late in (0.005, 0.02))
    return [name, f"{len(waits) / 1e3:.0f} s", f"{1e3 * waits.max():.1f} ms", *counts]


def measure(sheet: Sheet) -> None:
    """Ten minutes of carrying, started again if a stop ends it, and three of bare franky."""
    seconds = 20.0 if sheet.quick else 600.0
    sheet.heading("The control loop beside a busy thread")
    reset = {"servo": SERVOS["lagging"], "joints": HOME, "patience": _PATIENCE}
    waits, slosh, causes = np.empty(0), [], []
    with strict_arm() as arm:
        calibration = calibration_of(arm, "lagging")
        while (left := seconds - len(waits) / 1e3) > 1 and len(slosh) < _MOST_RUNS:
            arm.order("reset", **reset)
            guard = bt_estop.EmergencyStop("Guard", Circles(left), [bt_estop.Manual()])
            with hogged(), run_on(arm, guard, calibration=calibration) as run:
                waits = np.append(waits, run.truth.waited[run.truth.moving])
                slosh.append(run.true.verdict().slosh_deg)
                causes += [*run.true.summary.causes, *run.true.summary.warnings, *run.reflexes]
        sheet.text(
            f"A thread holds Python's lock for {1e3 * HELD:.0f} ms in every 100. It took "
            f"{len(slosh)} transports, with at most {max(slosh):.2f}° of true slosh. Stops, "
            f"warnings and reflexes: {'; '.join(causes) or 'none'}."
        )
        arm.order("reset", **reset)
        with hogged():
            _bare(arm, 0.3 * seconds)
        truth = arm.truth()
    rows = [_row("bt-estop", waits), _row("bare franky", truth.waited[truth.moving])]
    sheet.table(["Driven by", "In motion", "Longest wait", "Over 5 ms", "Over 20 ms"], rows)
