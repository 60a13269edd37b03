"""How long the arm stands before a move, on the wall clock: see `_departures`."""

from __future__ import annotations

import contextlib
import json
import sys

import numpy as np

from benchmarks import _departures, tasks, wide_tasks
from benchmarks.releases import ROOT, Peer, unpacked
from benchmarks.sheet import Sheet

_MOVES = 6  # of each task
_MOST_STANDING = 0.03  # s, as a median
_SHARE, _ALWAYS_ALLOWED = 1 / 3, 0.1  # of its own duration that a move may wait, and seconds
_KINDS = {
    "The goal was known": _departures.known,
    "The goal came at the last moment": _departures.unforeseen,
    "A resume after a stop": _departures.resumed,
}


def measure(sheet: Sheet, seeds: range | None = None, commit: str | None = None) -> None:
    """The first six moves of four of `availability`'s tasks. A `commit` runs in place of ours."""
    sheet.heading(f"Setting off{f' in {commit}' if commit else ''}")
    seeds, found = seeds or range(1 if sheet.quick else 4), {name: [] for name in _KINDS}
    path = sheet.folder / f"{sheet.name}_{commit or 'now'}_{seeds.start}_{seeds.stop}.jsonl"
    root, missed = unpacked(commit, sheet.folder) if commit else ROOT, []
    with contextlib.closing(Peer(root)) as peer, path.open("w", encoding="utf-8") as file:
        for task in map(wide_tasks.draw, seeds):
            task["moves"] = task["moves"][:_MOVES]
            if refusal := peer.call(tasks.refusal, task):
                sheet.text(f"Seed {task['seed']} is refused: {refusal}")
                continue
            for name, function in _KINDS.items():
                print(f"seed {task['seed']}: {name}", file=sys.stderr)
                try:
                    values = peer.call(function, task)
                except RuntimeError as error:  # the other runs are still worth having
                    missed.append(f"seed {task['seed']}: {error}")
                    continue
                found[name] += values
                print(json.dumps([task["seed"], name, values]), file=file, flush=True)
    rows = []
    for name, values in found.items():
        table = np.array(values or [np.nan])
        if table.ndim == 1:
            waits, met = table, np.median(table) <= _MOST_STANDING
            target = f"A median of {1e3 * _MOST_STANDING:g} ms"
        else:
            waits, durations = table.T
            shares = waits / np.maximum(_SHARE * durations, _ALWAYS_ALLOWED)
            met = shares.max() <= 1
            target = (
                f"{np.sum(shares > 1)} are late, and the worst uses {shares.max():.0%} of its time"
            )
        figures = [f"{1e3 * each:.0f} ms" for each in (np.median(waits), waits.max())]
        rows.append([name, len(values), *figures, f"{target}: {'met' if met else 'missed'}"])
        missed += [f"{name}: missed"] * (not met)
    sheet.table(["", "Moves", "Median wait", "Longest", "Target"], rows)
    if missed:
        raise RuntimeError("\n".join(missed))
