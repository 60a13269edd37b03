"""A UR5e through the stand-in trajectory controller, with 35 ms of lag."""

from __future__ import annotations

from benchmarks.ros import under_loopback
from benchmarks.sheet import Sheet


def measure(sheet: Sheet) -> None:
    """Thirty stops gently and thirty calibrated, and a SIGKILL at full speed."""
    sheet.heading("Through ros2_control")
    under_loopback(sheet, "benchmarks._controller_trials", "3" if sheet.quick else "30")
