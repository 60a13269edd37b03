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
from benchmarks.simulator import SERVOS, StrictArm, Truth, strict_arm
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.settings import HOME

HELD, FREE = 0.03, 0.07  # s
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


def _row(name: str, truth: Truth) -> list[str]:
    waits = 1e3 * truth.waited[truth.moving]
    counts = (f"{np.sum(waits > late)}" for late in (5, 20))
    return [name, f"{len(waits) / 1e3:.0f} s", f"{waits.max():.1f} ms", *counts]


def measure(sheet: Sheet) -> None:
    """Ten minutes of each."""
    seconds = 20.0 if sheet.quick else 600.0
    sheet.heading("The control loop beside a busy thread")
    reset = {"servo": SERVOS["lagging"], "joints": HOME, "patience": _PATIENCE}
    with strict_arm() as arm:
        calibration = calibration_of(arm, "lagging")
        arm.order("reset", **reset)
        guard = bt_estop.EmergencyStop("Guard", Circles(seconds), [bt_estop.Manual()])
        with hogged(), run_on(arm, guard, calibration=calibration) as run:
            rows, summary = [_row("bt-estop", run.truth)], run.true.summary
            outcome = (
                f"The transport ended in {run.status.name}, with {summary.stops} stops, "
                f"{run.true.verdict().slosh_deg:.2f}° of true slosh, the faults "
                f"{list(summary.faults)} and the reflexes {run.reflexes}."
            )
        arm.order("reset", **reset)
        with hogged():
            _bare(arm, seconds)
        rows.append(_row("bare franky", arm.truth()))
    sheet.text(f"A thread holds Python's lock for {1e3 * HELD:.0f} ms in every 100. {outcome}")
    sheet.table(["Driven by", "In motion", "Longest wait", "Over 5 ms", "Over 20 ms"], rows)
