"""Work that has a deadline, processor time and reaction, in turns with the last release.

`stop_lengths` compares the stops themselves, and `first_run` the time to compile.
"""

from __future__ import annotations

import contextlib
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import _probe
from benchmarks.releases import LAST_RELEASE, ROOT, Peer, unpacked
from benchmarks.sheet import Sheet

DEADLINE, BUSY = "Work that has a deadline", "The same beside a busy thread"
FAR, REACTION = "The same among 1,000 boxes out of reach", "Reaction"
LOOPING = "Share of a core while carrying, in a loop", "Processor time in all, for a loop"
ONCE = "Share of a core while carrying, for moves made once", "Processor time in all, for those"
# What is measured, its unit, the percentile, and the most that it may be of the release's.
TARGETS = [
    (DEADLINE, "ms", 50, 1.0),
    (DEADLINE, "ms", 99, 0.2),
    (BUSY, "ms", 50, 1.0),
    (BUSY, "ms", 99, 1.0),
    (FAR, "ms", 50, 1.0),
    (LOOPING[0], "", 50, 1.0),
    (LOOPING[1], "s", 50, 1.0),
    (ONCE[0], "", 50, 1.0),
    (ONCE[1], "s", 50, 1.0),
    (REACTION, "ms", 50, 1.0),
    (REACTION, "ms", 90, 1.0),
]


def _turns(seeds: range) -> Iterator[tuple[tuple[str, ...], Callable[..., Any], list[Any]]]:
    """Yield the names of what each turn measures, the function that does, and its arguments."""
    yield ("Warming up",), _probe.replans, [False]
    for seed in seeds:
        lissajous = bool(seed % 2)
        yield (DEADLINE,), _probe.replans, [lissajous]
        yield (BUSY,), _probe.replans, [lissajous, True]
        yield LOOPING, _probe.processor, [True, 2 * seed]
        yield ONCE, _probe.processor, [False, 2 * seed + 1]
        yield (REACTION,), _probe.reactions, [10, seed]
    yield (FAR,), _probe.replans, [True, False, 1000]


def measure(sheet: Sheet, seeds: range | None = None, commit: str = LAST_RELEASE) -> None:
    """A round for each seed. Its turns last a few seconds, so that both meet the same machine."""
    seeds = seeds or range(1 if sheet.quick else 6)
    roots, turns = {commit: unpacked(commit, sheet.folder), "now": ROOT}, list(_turns(seeds))
    found: dict[tuple[str, str], list[float]] = defaultdict(list)
    sheet.heading(f"Beside {commit}")
    with contextlib.ExitStack() as stack:
        peers = {who: stack.enter_context(contextlib.closing(Peer(roots[who]))) for who in roots}
        path = sheet.folder / f"{sheet.name}_{commit}_{seeds.start}_{seeds.stop}.jsonl"
        file = stack.enter_context(path.open("w", encoding="utf-8"))
        for number, (names, function, arguments) in enumerate(turns, 1):
            print(f"turn {number} of {len(turns)}: {names[0]}", file=sys.stderr)
            for who, peer in peers.items():
                try:
                    answer = peer.call(function, *arguments)
                except RuntimeError as error:  # the other turns are still worth having
                    sheet.text(f"A turn of {who} failed: {str(error).splitlines()[-1]}")
                    continue
                columns = [answer] if len(names) == 1 else [[each] for each in answer]
                for name, values in zip(names, columns, strict=True):
                    found[name, who] += values
                    print(json.dumps([name, who, values]), file=file, flush=True)
    rows = []
    for name, unit, percentile, most in TARGETS:
        theirs, ours = (np.percentile(found[name, who] or np.nan, percentile) for who in roots)
        figures = f"{theirs:.3g} {unit}", f"{ours:.3g} {unit}", f"{ours / theirs:.2f}"
        verdict = f"{most:g}: {'met' if ours <= most * theirs else 'missed'}"
        rows.append([name, len(found[name, "now"]), percentile, *figures, verdict])
    sheet.table(["", "Samples", "Percentile", commit, "Now", "Ratio", "Target"], rows)
