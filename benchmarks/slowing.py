"""How soon a warning slows the arm, on the virtual clock. It must never stop it."""

from __future__ import annotations

import math

import numpy as np

import bt_estop as bt
from benchmarks import _path_times, wide_tasks
from benchmarks.availability import Result, saved_as_they_come
from benchmarks.sheet import Sheet

_NOTICEABLE = 0.02  # of the top speed
_NEAR = 1.1  # times the wanted speed
_SOON = 0.5  # s in which a warning must take effect


def warned(seed: int) -> Result:
    """Cross the cell with and without a warning, which comes at a random moment and then stays.

    The arm, the grip and the container are those of `availability`'s task. Half of the moves have
    a speed cap, which makes them long enough for the slowing to end before they do.
    """
    task, random = wide_tasks.draw(seed), np.random.default_rng([34, seed])
    side, cap = random.choice([-1, 1]), random.uniform(0.2, 0.4) if random.random() < 0.5 else None
    start, goal = ([0.46, float(it * side * random.uniform(0.25, 0.35)), 0.33] for it in (1, -1))
    task |= {"furniture": [], "moves": [{"points": [start]}, {"points": [goal], "speed": cap}]}
    found: Result = {"seed": seed, "arm": task["arm"], "traits": task["traits"], "faults": []}
    if (plain := _path_times.played(task))["refused"]:
        return found | {"outcome": "refused", "why": plain["refused"]}
    if plain["status"] != "SUCCESS":
        return found | {"outcome": "failed", "faults": ["it fails even with no warning"]}
    usual = np.array(plain["rows"][-1])
    moment, share = random.uniform(0.0, usual[-1, 0]), random.uniform(0.1, 0.7)
    alarm = bt.Alarm("someone is near", slow_to=share)
    run = _path_times.played(task, lambda now: alarm if now.elapsed >= moment else None)
    summary, table = run["summary"], np.array(run["rows"][-1])
    found["faults"] += [*summary["causes"], *summary["faults"], *summary["failed_transports"]]
    times, speeds = table[table[:, 0] >= moment, :2].T
    top, unwarned = usual[:, 1].max(), np.interp(times, usual[:, 0], usual[:, 1], right=0.0)
    # A move that would be slow enough by then anyway leaves a warning nothing to do.
    if (unwarned[times >= moment + _SOON] > _NEAR * share * top).any():
        found["begins"] = (
            times[speeds < unwarned - _NOTICEABLE * top].min(initial=math.inf) - moment
        )
        found["reaches"] = times[speeds > _NEAR * share * top].max(initial=moment) - moment
    outcome = "arrived" if run["status"] == "SUCCESS" else "failed"
    found["faults"] += ["it did not arrive"] * (outcome == "failed")
    return found | {"outcome": outcome, "moment": moment, "share": share, "top": top}


def _row(name: str, results: list[Result]) -> list[object]:
    timed = [each for each in results if "begins" in each]
    spans = [sorted(each[key] for each in timed) or [math.nan] for key in ("begins", "reaches")]
    figures = [f"{np.median(each):.2f} s, {each[-1]:.2f} s" for each in spans]
    return [name, len(results), len(timed), *figures, sum(bool(it["faults"]) for it in results)]


def measure(sheet: Sheet, seeds: range | None = None) -> None:
    """60 moves, half of them on URDF arms."""
    sheet.heading("Slowing for a warning")
    results = saved_as_they_come(sheet, warned, seeds or range(4 if sheet.quick else 60))
    accepted = [each for each in results if each["outcome"] != "refused"]
    sheet.table(
        ["", "Moves", "With speed to shed", "Begins to slow: median, longest",
         "Within 10 % of the wanted speed", "Moves with a stop or a fault"],
        [
            _row(trait[0].upper() + trait[1:], [it for it in accepted if trait in it["traits"]])
            for trait in wide_tasks.TRAITS[:3]
        ],
    )  # fmt: skip
    sheet.text(f"Refused before moving: {len(results) - len(accepted)}.")
    wrong = [f"seed {it['seed']}: {it['faults']}" for it in accepted if it["faults"]]
    late = [each for each in accepted if each.get("begins", 0.0) > _SOON]
    wrong += [f"seed {it['seed']} begins to slow after {it['begins']:.2f} s" for it in late]
    if wrong:
        raise RuntimeError("\n".join(wrong))
