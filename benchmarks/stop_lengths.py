"""How long stops take here and in the last release, at the same times along the same moves."""

from __future__ import annotations

import contextlib
from functools import cache, partial
from pathlib import Path

import numpy as np

import bt_estop as bt
from benchmarks import _path_times, tasks, wide_tasks
from benchmarks.availability import Result, saved_as_they_come
from benchmarks.releases import LAST_RELEASE, Peer, unpacked
from benchmarks.sheet import Sheet
from bt_estop.execution.assembly import outset

_MOVES, _STOPS = 3, 2  # of each task, and in its first and its last move
_MOST = 1.03
_MOVING = 0.01  # m/s
_KINDS = [f"{kind}, {moves}" for kind in ("Made", "Held ready") for moves in ("first", "later")]
_peer = cache(Peer)  # one for each worker process


def _compared(root: Path, seed: int) -> Result:
    """Return pairs of stop times, the release's and then ours, under each of `_KINDS`."""
    task, random = wide_tasks.draw(seed), np.random.default_rng([33, seed])
    task["moves"] = task["moves"][:_MOVES]
    with contextlib.suppress(bt.InputError):  # both start from the same posture
        task["joints"] = outset(tasks.container(task), tasks.settings(task), False)[2].tolist()
    found: Result = {"seed": seed, "faults": [], **{kind: [] for kind in _KINDS}}
    both = _peer(root).call(_path_times.played, task), _path_times.played(task)
    if any(it["refused"] or it["status"] != "SUCCESS" or it["summary"]["stops"] for it in both):
        return found | {"outcome": "left out"}  # `availability` reports those
    for move, tables in enumerate(zip(*(each["rows"] for each in both), strict=True)):
        theirs, ours = (np.array([row for row in it if row[1] > _MOVING]) for it in tables)
        if not (len(theirs) and len(ours)):
            continue
        which = "later" if move else "first"
        first, last = max(theirs[0, 0], ours[0, 0]), min(theirs[-1, 0], ours[-1, 0])
        times = np.arange(first, last, 0.05)
        ready = [np.interp(times, table[:, 0], table[:, 2]) for table in (theirs, ours)]
        found[f"Held ready, {which}"] += np.transpose(ready).tolist()
        shares = (np.arange(_STOPS) + random.random(_STOPS)) / _STOPS
        for share in shares if move in (0, _MOVES - 1) else ():
            hazard = task, move, round(float(first + share * (last - first)), 2)
            pair = _peer(root).call(_path_times.stop_time, *hazard), _path_times.stop_time(*hazard)
            if None not in pair:
                found[f"Made, {which}"].append(pair)
            elif pair[0] is not None:
                found["faults"].append(f"no clean stop {hazard[2]} s along move {move + 1}")
    return found | {"outcome": "compared"}


def measure(sheet: Sheet, seeds: range | None = None, commit: str = LAST_RELEASE) -> None:
    """The first three moves of 24 of `availability`'s tasks, on the virtual clock."""
    sheet.heading(f"Stops beside {commit}")
    work = partial(_compared, unpacked(commit, sheet.folder))
    results = saved_as_they_come(sheet, work, seeds or range(2 if sheet.quick else 24))
    rows, missed = [], [fault for each in results for fault in each["faults"]]
    for kind in _KINDS:
        if not (pairs := [pair for each in results for pair in each[kind]]):
            missed.append(f"{kind}: there was nothing to compare")
            continue
        theirs, ours = np.transpose(pairs)
        ratio = ours.sum() / theirs.sum()
        ratios = ratio, *np.percentile(ours[theirs > 0] / theirs[theirs > 0], [50, 95, 100])
        means = f"{theirs.mean():.3f} s", f"{ours.mean():.3f} s"
        rows.append([f"{kind} moves", len(pairs), *means, *(f"{it:.3f}" for it in ratios)])
        missed += [f"{kind}: {ratio:.3f} times as long"] * bool(ratio > _MOST)
    sheet.table(
        ["", "Stops", f"Mean in {commit}", "Mean now", "Ratio in all", "Median ratio",
         "95th percentile", "Most"],
        rows,
    )  # fmt: skip
    if left_out := [each["seed"] for each in results if each["outcome"] == "left out"]:
        sheet.text(f"Left out, since one or both do not complete them without a stop: {left_out}.")
    if missed:
        raise RuntimeError("; ".join(missed))
