"""On the wall clock: trigger to braking, the decorator's cost, and leaks over many stops."""

from __future__ import annotations

import gc
import math
import threading
import time
from pathlib import Path

import numpy as np
from py_trees.behaviours import Running
from py_trees.common import Status
from py_trees.decorators import EternalGuard

import bt_estop
from benchmarks.sheet import Sheet

_GOALS = [(0.55, -0.35, 0.3), (0.55, 0.35, 0.3)]


def resident_megabytes() -> float:
    """What this process holds in memory."""
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def _cycle(robot: bt_estop.Robot, delay: float) -> tuple[float, float]:
    """Milliseconds from a trigger to the first braking command, and to a tick that could see it."""
    button, executor, pressed = bt_estop.Manual(), robot._rig.executor, []
    goal = _GOALS[int(robot.position[1] < 0)]
    guard = bt_estop.EmergencyStop("Guard", bt_estop.MoveTo("Move", goal), [button])

    over = threading.Event()

    def press() -> None:
        while np.linalg.norm(robot._rig.observer.estimate.velocity) < 0.1 and not over.is_set():
            time.sleep(0.005)
        time.sleep(delay)
        pressed.append(time.monotonic())
        button.trigger()

    polled: list[float] = []

    def poll() -> bool:  # the peer: a stock guard, which only learns of it on the next tick
        polled.extend([time.monotonic()] * bool(pressed and not polled))
        return True

    presser = threading.Thread(target=press)
    presser.start()
    try:
        status = bt_estop.run(EternalGuard("Peer", guard, poll), robot)
    finally:
        over.set()
        presser.join()
    if status is not Status.FAILURE:
        raise RuntimeError(f"the cycle did not end in a stop: {robot.summary()}")
    if robot.fault:  # the machine held the solver up for so long that the queued stop ran first
        robot.reset()
        return math.nan, math.nan
    braking = executor._epoch + (robot._rig.recorder._called.braking_from + 1) / 1000
    return 1e3 * (braking - pressed[0]), 1e3 * (polled[0] - pressed[0])


def _tick_costs(robot: bt_estop.Robot, ticks: int) -> dict[str, list[float]]:
    hazards = [bt_estop.Manual(), bt_estop.Elapsed(1e6), bt_estop.ExternalForce(30)]
    trees = {
        "bare": Running("Child"),
        "py_trees' EternalGuard": EternalGuard("Guard", Running("Child"), lambda: True),
        "EmergencyStop, three hazards": bt_estop.EmergencyStop("Guard", Running("Child"), hazards),
    }
    costs: dict[str, list[float]] = {name: [] for name in trees}
    for tree in trees.values():
        for node in tree.iterate():
            node.setup(robot=robot)
    for _ in range(ticks):
        for name, tree in trees.items():
            time.sleep(0.003)  # as between real ticks, the caches go cold
            began = time.perf_counter()
            tree.tick_once()
            costs[name].append(1e3 * (time.perf_counter() - began))
    for tree in trees.values():
        tree.shutdown()
    return costs


def measure(sheet: Sheet) -> None:
    """Tabulate all three."""
    sheet.heading("Reaction, tick cost and leaks")
    cycles, random = 10 if sheet.quick else 200, np.random.default_rng(0)
    before = threading.active_count()
    with bt_estop.Robot(bt_estop.load("lissajous").container) as robot:
        costs = _tick_costs(robot, 5 * cycles)
        delays, memory, threads = [], [], []
        for _ in sheet.progress(range(cycles)):
            delays.append(_cycle(robot, random.uniform(0.05, 0.35)))
            memory.append(resident_megabytes())
            threads.append(threading.active_count())
    summary = robot.summary()
    rows = {"Trigger to first braking command": np.array(delays)[:, 0]}
    rows["Trigger to the next 100 Hz tick, when a stock guard would begin"] = np.array(delays)[:, 1]
    bare = np.median(costs.pop("bare"))
    rows |= {f"Added to a tick: {name}": np.array(cost) - bare for name, cost in costs.items()}
    sheet.table(
        ["Milliseconds", "Median", "99th percentile"],
        [
            [name, *(f"{each:.3f}" for each in np.nanpercentile(row, [50, 99]))]
            for name, row in rows.items()
        ],
    )
    early = cycles // 10
    sheet.text(
        f"{summary.stops} stops, {np.isnan(delays)[:, 0].sum()} of them begun by a stall "
        "before the trigger, with a peak slosh of "
        f"{summary.peak_slosh_deg:.2f}°. Resident memory: {memory[early]:.1f} MB after "
        f"{early + 1} cycles, {memory[-1]:.1f} MB after {cycles}. Threads: {before} before, "
        f"{min(threads)} to {max(threads)} between cycles, {threading.active_count()} after."
    )
