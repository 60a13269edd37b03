"""Long carrying with stops, on the strict arm with a clock that waits for nobody."""

from __future__ import annotations

import numpy as np

from benchmarks._probe import busy_thread, stops
from benchmarks.franka import calibration_of
from benchmarks.sheet import Sheet
from benchmarks.simulator import SERVOS, strict_arm
from bt_estop.arm.franka import HOME

_MOST_REACTION = 15.0  # ms


def measure(sheet: Sheet, busy: bool = False) -> None:
    """Five minutes of carrying, with 40 stops, and maybe beside a `busy` Python thread."""
    count = 4 if sheet.quick else 40
    with strict_arm() as arm:
        calibration = calibration_of(arm, "lagging")
        arm.order("reset", servo=SERVOS["lagging"], joints=HOME)
        arm.keep_time()
        settings = {"host": arm.host, "realtime_kernel": False, "calibration": calibration}
        with busy_thread(busy):
            run = stops(count, 7.5, 0, **settings)
        troubles, reactions = [*run["troubles"], *arm.reflexes], run["reactions"] or [np.nan]
    sheet.heading("The strict arm keeping time" + " beside a busy Python thread" * busy)
    sheet.table(
        ["Carried for", "Stops", "Reaction: median, longest", "Renewal: median, 99th percentile",
         "Slosh", "Other stops, faults and reflexes"],
        [[f"{run['carried']:.0f} s", len(run["reactions"]),
          "{:.1f} ms, {:.1f} ms".format(*np.percentile(reactions, [50, 100])),
          "{:.1f} ms, {:.1f} ms".format(*np.percentile(run["solves"], [50, 99])),
          f"{run['slosh']:.2f}°", "; ".join(troubles) or "None"]],
    )  # fmt: skip
    if troubles or not np.median(reactions) <= _MOST_REACTION:
        raise RuntimeError("it did not keep time")
