"""How time and memory grow with ten times the horizon, and with ten times the run length."""

from __future__ import annotations

import gc
import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

from py_trees.common import Status
from py_trees.decorators import Repeat

import bt_estop
from benchmarks.cases import CUP, on_arm, scenario_start
from benchmarks.sheet import Sheet
from bt_estop.planning.paper.planner import PaperPlanner
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.stop.problem import Effort, StopPlanner

Job = Callable[[], object]
_SMALL = 2e-4  # the scale of a lap that takes half a second


def seconds(job: Job, repeats: int) -> float:
    """The median time that `job` takes."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def peak_megabytes(job: Job) -> float:
    """The most that `job` holds at once. Tracing slows it, so it is timed apart."""
    gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def replan(planner: StopPlanner) -> Job:
    """A re-plan of the paper's case, from the planner's own first plan."""
    problem, start = scenario_start(on_arm())
    guess = planner.plan(problem, start, None, Effort.THOROUGH).braking
    return partial(planner.plan, problem, start, guess, Effort.QUICK)


def carry(laps: int, size: float) -> None:
    """Go round a Lissajous path, scaled by `size`, on the virtual clock and with no trace."""
    half = (0.2 * size, 0.2 * size, 0.15 * size)
    lap = bt_estop.Lissajous("lap", 4.4 * size**0.25, half, (0.6 - half[0], 0.2, 0.3))
    root = bt_estop.EmergencyStop("guard", Repeat("laps", lap, laps), [bt_estop.Manual()])
    with bt_estop.Robot(CUP, clock="virtual") as robot:
        if bt_estop.run(root, robot) is not Status.SUCCESS:
            raise RuntimeError(f"the laps did not finish: {robot.summary()}")


def measure(sheet: Sheet) -> None:
    """Each job at its usual size, and at ten times that."""
    knots, steps = MinimumTime().knots, PaperPlanner(True).steps
    repeats, size = (1, _SMALL) if sheet.quick else (9, 1.0)
    pairs: list[tuple[str, int, Callable[[int], Job], int]] = [
        ("Default re-plan, knots", knots, lambda n: replan(MinimumTime(knots=n)), repeats),
        ("Paper's re-plan, steps", steps, lambda n: replan(PaperPlanner(True, n)), repeats),
        ("Run, laps", 1, lambda n: partial(carry, n, size), 1),
    ]
    carry(1, _SMALL)  # imports and compilation are not the run's
    rows = []
    for title, usual, make, count in sheet.progress(pairs):
        jobs = make(usual), make(10 * usual)
        short, long = (1e3 * seconds(job, count) for job in jobs)
        small, large = map(peak_megabytes, jobs)
        rows.append(
            [f"{title}: {usual} → {10 * usual}", f"{short:.1f} → {long:.1f} ms",
             f"{long / short:.1f}", f"{small:.2f} → {large:.2f} MB", f"{large / small:.2f}"]
        )  # fmt: skip
    sheet.heading("Growth")
    sheet.text(
        "Memory is the peak that `tracemalloc` sees: Python and NumPy, but not the solvers' own C "
        "allocations. The default planner's horizon is the stop itself, so more knots divide it "
        "more finely; the paper's steps stay 50 ms long, and OSQP needs more iterations for more "
        "of them."
    )
    sheet.table(["Ten times the size", "Time", "Ratio", "Peak memory", "Ratio"], rows)
