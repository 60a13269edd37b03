"""From a message's publishing in another process to braking, and topics at full rate."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

from benchmarks.sheet import Sheet

ROOT = Path(__file__).parents[1]


def under_loopback(sheet: Sheet, module: str, *arguments: str) -> None:
    """Add what `module` prints in the environment that has rclpy, even if it then fails."""
    if "ROS_VENV" not in os.environ:
        subprocess.run(["make", "--silent", ".venv-ros/stamp"], cwd=ROOT, check=True)
    command = ["sh", ".ci/loopback", "python", "-m", module, *arguments]
    done = subprocess.run(command, cwd=ROOT, check=False, stdout=subprocess.PIPE, text=True)
    sheet.text(done.stdout)
    done.check_returncode()


def measure(sheet: Sheet) -> None:
    """Run `_ros_trials`."""
    sheet.heading("ROS 2")
    under_loopback(sheet, "benchmarks._ros_trials", *(["6", "3"] if sheet.quick else ["60"] * 2))
