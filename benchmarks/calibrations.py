"""Whether the servo most like a real Panda's can be calibrated: an even delay, and a ripple."""

from __future__ import annotations

import contextlib
import math

import numpy as np

import bt_estop
from benchmarks.sheet import Sheet
from benchmarks.simulator import strict_arm
from bt_estop.calibration.file import CUP_FREQUENCY
from bt_estop.execution.assembly import connected
from bt_estop.execution.playing import measuring

_RIPPLE = 0.00035  # rad, as in a log of a real Panda


def measure(sheet: Sheet) -> None:
    """Delays of 3 to 12 ms, each with and without the ripple, through franky."""
    cases = [
        (ms, ripple) for ms in range(3, 13, 9 if sheet.quick else 1) for ripple in (0, _RIPPLE)
    ]
    rows = []
    with strict_arm() as arm:
        settings = bt_estop.RobotSettings(host=arm.host, realtime_kernel=False)
        for delay, ripple in sheet.progress(cases):
            arm.order("reset", servo={"delay": delay / 1000, "ripple": ripple})
            with contextlib.closing(connected(settings, None)[0]) as executor:
                try:
                    found = measuring.measure(executor, lambda: None).calibration
                except bt_estop.RobotError as error:
                    rows.append([f"{delay} ms", f"{1e3 * ripple:g} mrad", error, "", "", ""])
                    continue
            servo = found.servo
            rows.append([
                f"{delay} ms", f"{1e3 * ripple:g} mrad", f"{1e3 * servo.delay:.2f} ms",
                f"{1e3 * np.max(servo.lag):.2f} ms", f"{np.max(servo.drag):.3f}",
                f"{math.degrees(found.reserve(CUP_FREQUENCY)):.2f}°",
            ])  # fmt: skip
    sheet.heading("Calibrating even servos")
    sheet.table(["Delay", "Ripple", "Delay found", "Most lag", "Most drag", "Unexplained"], rows)
