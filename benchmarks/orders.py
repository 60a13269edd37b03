"""The example's bar, with orders that come as it runs and people who pass."""

from __future__ import annotations

import contextlib
import json
import queue
import runpy
import tempfile
from collections import Counter, deque
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from py_trees.blackboard import Blackboard

import bt_estop as bt
from benchmarks.availability import Passers, on_all_cores
from benchmarks.outside import Recording
from benchmarks.sheet import Sheet
from bt_estop.files.kinds import events_path

BAR = runpy.run_path(str(Path(__file__).parents[1] / "examples/bar/bar.py"))
_STILL, _CREEPING = 1e-6, 1e-3  # rad/s
_THEN_ANOTHER = ("Lift", "Back off")  # moves that the next follows with no gripper between


def _orders(seed: int, count: int) -> queue.Queue[Any]:
    """For two seats. Some are out of reach, and some would meet the other guest's glass."""
    random, orders = np.random.default_rng([22, seed]), queue.Queue[Any]()
    for _ in range(count):
        pick = random.uniform((0.53, 0.25), (0.66, 0.45))
        put = random.uniform((0.53, -0.55), (0.76, -0.1))
        glass = random.uniform((0.025, 0.06), (0.036, 0.12))
        orders.put(BAR["order"](f"seat {random.integers(2)}", pick, put, *glass))
    orders.put(None)
    return orders


def served(seed: int, count: int, hazards: bool = True, **robot: Any) -> dict[str, Any]:
    """What became of `count` orders."""
    Blackboard.clear()
    answers, grasps = [], []
    hazard = Passers(seed) if hazards else bt.Manual()
    root = BAR["bar"](_orders(seed, count), [hazard], lambda _, why: answers.append(why))
    (grasp,) = (node for node in root.iterate() if isinstance(node, bt.Grasp))
    grasp.initialise = lambda begin=grasp.initialise: grasps.append(len(answers)) or begin()
    with bt.Robot(None, BAR["SETTINGS"], **{"clock": "virtual"} | robot) as arm:
        arm._rig.recorder._causes = deque()  # all, and not just the last 20
        bt.run(root, arm)
    summary = arm.summary()
    faults = [*summary.faults, *summary.failed_transports]
    faults += [f"only {len(answers)} orders were answered"] * (len(answers) < count)
    faults += ["a declined order was grasped"] * any(
        answers[it] for it in grasps if it < len(answers)
    )
    faults += [f"{summary.stops} stops: {Counter(summary.causes)}"] * (
        summary.stops > getattr(hazard, "count", 0)
        or bool(set(summary.causes) - {"someone passes"})
    )
    return {"answers": answers, "stops": summary.stops, "faults": faults}


def _half(case: tuple[int, int]) -> dict[str, Any]:
    return served(*case)


def standing(count: int, ahead: bool) -> tuple[list[np.ndarray], list[str]]:
    """On the wall clock, seconds between two moves: joints still, under 1 mrad/s, and at rest.

    The last two also count how the one move eases out and the other eases in.
    """
    unaware = mock.patch("bt_estop.behaviours.transport.upcoming", return_value=None)
    with tempfile.TemporaryDirectory() as name, contextlib.nullcontext() if ahead else unaware:
        found = served(2, count, False, clock="wall", trace=(trace := Path(name, "trace.csv")))
        recording = Recording.read(trace)
        events = [*map(json.loads, events_path(trace).read_text().splitlines())]
    (tree,) = (each["nodes"] for each in events if each.get("event") == "tree")
    ids = [node["id"] for node in tree if node["name"] in _THEN_ANOTHER]
    ends = [it["t"] for it in events if it.get("id") in ids and it.get("status") == "SUCCESS"]
    speeds, gaps = 1000 * np.abs(np.diff(recording.joints, axis=0)).max(axis=1), []
    for moving in map(np.flatnonzero, (speeds > _STILL, speeds > _CREEPING, recording.moving)):
        after = np.searchsorted(moving, 1000 * np.array(ends))
        gaps.append((moving[after] - moving[after - 1]) / 1000)
    return gaps, found["faults"]


def on_the_wall_clock(sheet: Sheet) -> list[str]:
    """Beside the same with nothing planned ahead. Returns the faults."""
    rows, faults = [], []
    for name, ahead in (("Planned ahead", True), ("Planned when due", False)):
        gaps, wrong = standing(2 if sheet.quick else 16, ahead)
        spans = ["{:.3f}, {:.3f} s".format(*np.percentile(it, [50, 100])) for it in gaps]
        rows.append([name, len(gaps[0]), *spans])
        faults += wrong
    columns = ["Joints still: median, longest", "Under 1 mrad/s", "Container at rest"]
    sheet.table(["", "Pairs of moves", *columns], rows)
    return faults


def on_the_virtual_clock(sheet: Sheet) -> list[str]:
    """Two shifts of a hundred orders. Returns the faults."""
    shifts = on_all_cores(_half, [(seed, 3 if sheet.quick else 100) for seed in range(2)])
    answers = [why for shift in shifts for why in shift["answers"]]
    declined = Counter(why.partition(":")[0] for why in answers if why)
    sheet.text(
        f"Of {len(answers)} orders, {answers.count(None)} are served, through "
        f"{sum(shift['stops'] for shift in shifts)} stops. Declined, by node: {dict(declined)}."
    )
    (sheet.folder / "orders.json").write_text(json.dumps(shifts))
    return [fault for shift in shifts for fault in shift["faults"]]


def measure(sheet: Sheet) -> None:
    """200 orders with people about, and how long the arm stands between moves."""
    sheet.heading("Orders at run time")
    if faults := on_the_virtual_clock(sheet) + on_the_wall_clock(sheet):
        raise RuntimeError("\n".join(faults))
