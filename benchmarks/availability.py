"""Whether everyday tasks arrive, with the settings that users get: see `wide_tasks`."""

from __future__ import annotations

import json
import logging
import multiprocessing
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import bt_estop as bt
from benchmarks import outside, public_arms, tasks, wide_tasks
from benchmarks._probe import events_of
from benchmarks.releases import LAST_RELEASE, Peer, unpacked
from benchmarks.sheet import Sheet

Result = dict[str, Any]

_SLOSH_TOLERANCE = 0.05  # degrees
_FRESH = range(1000, 1600)  # nothing was tuned on these seeds
_peer = cache(Peer)  # one for each worker process


class Passers:
    """Fires for up to a second and a half, after the container has moved for a random while."""

    def __init__(self, seed: int) -> None:
        self._random, self.count, self._until = np.random.default_rng([23, seed]), 0, -1.0
        self._left = self._random.uniform(0.02, 3.0)

    def check(self, situation: bt.Situation) -> bt.Alarm | None:
        random = self._random
        self._left -= 0.01 * (np.linalg.norm(situation.velocity) > 0.002)
        if self._left <= 0:
            self.count, self._until = self.count + 1, situation.time + random.uniform(0.02, 1.5)
            self._left = random.uniform(0.8, 5.0)  # the stop is part of it
            direction = tuple(random.normal(size=3)) if random.random() < 0.3 else None
            self._alarm = bt.Alarm("someone passes", direction)
        return self._alarm if situation.time < self._until else None


class Bystanders:
    """Warns for up to three seconds at a time. One warning in four gives way to another at once."""

    def __init__(self, seed: int) -> None:
        self._random, self.count, self._alarm = np.random.default_rng([29, seed]), 0, None
        self._until = self._random.uniform(0.0, 3.0)

    def check(self, situation: bt.Situation) -> bt.Alarm | None:
        random = self._random
        if situation.time >= self._until:
            if self._alarm and random.random() < 0.75:
                self._alarm, lasting = None, random.uniform(0.05, 4.0)
            else:
                self._alarm = bt.Alarm("someone is near", slow_to=random.uniform(0.1, 0.9))
                self.count, lasting = self.count + 1, random.uniform(0.02, 3.0)
            self._until = situation.time + lasting
        return self._alarm


def liquid_of(container: bt.Container) -> outside.Liquid | outside.Tank | outside.Modes:
    """For the outside judge. A profile has no closed form, so its modes are the package's."""
    shape = container.shape
    if isinstance(shape, bt.Cylinder):
        return outside.Liquid(shape.radius, container.level)
    if isinstance(shape, bt.Box):
        return outside.Tank(shape.length, shape.width, container.level)
    stated, *others = (
        outside.Modes(1 / each.rod_length[0], each.depth[0], each.share[0], each.damping)
        for width in (1.0, 1 - outside.WIDER, 1 + outside.WIDER)
        for each in container.modes(5, width)
    )
    return stated._replace(others=tuple(others))


def judged(seed: int, hazards: bool) -> Result:
    """Run a task, and add what is wrong with it as `faults`."""
    return judged_task(tasks.draw(seed), Passers(seed) if hazards else None)


def judged_task(
    task: tasks.Task, passers: Passers | None, arm: Any = None, bystanders: Bystanders | None = None
) -> Result:
    """The same for any task, with the judge's view of an `arm` that is no Franka."""
    with tempfile.TemporaryDirectory() as folder:
        found = tasks.carry(task, passers, bystanders, trace=Path(folder, "trace.csv"))
        if found["outcome"] == "refused":
            return found | {"faults": [], "needless": 0}
        recording = outside.Recording.read(Path(folder, "trace.csv"), arm)
        events = events_of(Path(folder, "trace.csv"))
    worst = recording.worst_slosh(liquid_of(tasks.container(task)))
    # The summary keeps only the last causes.
    causes = [each["reason"] for each in events if each["event"] == "hazard"]
    needless = [cause for cause in causes if cause != "someone passes"]
    faults = recording.faults(task["model"])
    faults += [found["why"] or found["outcome"]] * (found["outcome"] != "arrived")
    faults += [f"needless stops: {needless}"] * bool(needless)
    faults += [each for each in found["warnings"] if "not tame" in each]
    if not worst <= task["limit"] + _SLOSH_TOLERANCE:
        faults.append(f"slosh reaches {worst:.2f}° of {task['limit']:.2f}°")
    if (
        not (miss := np.linalg.norm(recording.position[-1] - task["moves"][-1]["points"][-1]))
        < 1e-5
    ):
        faults.append(f"it ends {1e3 * miss:.2f} mm from its goal")
    return found | {"faults": faults, "needless": len(needless), "slosh": worst / task["limit"]}


def judged_wide(seed: int) -> Result:
    """Run and judge one of `wide_tasks`, with the hazards and the warnings that it asks for."""
    task, began = wide_tasks.draw(seed), time.process_time()
    arm = public_arms.judge_of(*task["arm"]) if "urdf" in task else None
    passers = Passers(seed) if "hazards" in task["traits"] else None
    bystanders = Bystanders(seed) if "warnings" in task["traits"] else None
    try:
        found = judged_task(task, passers, arm, bystanders)
    except Exception:  # a finding like any other, which must not end the run
        found = {"outcome": "failed", "faults": [traceback.format_exc()]}
    found = {"seconds": 0.0, "stops": 0, "needless": 0} | found
    about = {"seed": seed, "arm": task["arm"], "traits": task["traits"]}
    counts = {"warned": bystanders.count if bystanders else 0}
    return found | about | counts | {"processor": time.process_time() - began}


def _beside_release(root: Path, seed: int) -> Result:
    """Add what the release does. It only rehearses the task, unless we have refused it."""
    found, task = judged_wide(seed), wide_tasks.draw(seed)
    try:
        if found["outcome"] == "refused":
            return found | {"release": _peer(root).call(tasks.carry, task)["outcome"]}
        refusal = _peer(root).call(tasks.refusal, task)
    except RuntimeError as error:
        return found | {"release": "failed", "release_why": str(error)}
    return found | {"release": "refused" if refusal else "accepted", "release_why": refusal}


def _in_order(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    quiet = {"initializer": logging.disable, "initargs": (logging.WARNING,)}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), **quiet) as pool:
        yield from pool.map(work, items)


def on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """The virtual clock gives the same run however busy the machine is."""
    return list(_in_order(work, items))


def saved_as_they_come(sheet: Sheet, work: Callable[[int], Result], seeds: range) -> list[Result]:
    """Do `work` for each seed on all cores, and show and save each result when it is ready."""
    results, began = [], time.monotonic()
    path = sheet.folder / f"{sheet.name}_{seeds.start}_{seeds.stop}.jsonl"
    with path.open("w", encoding="utf-8") as file:
        for seed, found in zip(seeds, _in_order(work, seeds), strict=True):
            results.append(found)
            print(json.dumps(found), file=file, flush=True)
            done = f"{len(results)} of {len(seeds)} in {time.monotonic() - began:.0f} s"
            print(f"{done}: seed {seed} {found['outcome']}", *found["faults"], file=sys.stderr)
    return results


def _row(name: str, results: list[Result]) -> list[object]:
    outcomes = Counter(each["outcome"] for each in results)
    counts = [outcomes[each] for each in ("arrived", "refused", "refused late", "failed")]
    needless = sum(each["needless"] for each in results)
    seconds = sum(each["seconds"] for each in results)
    theirs = sum(each["release"] == "refused" for each in results)
    return [name, len(results), *counts, needless, f"{seconds:.0f} s", theirs]


def report(sheet: Sheet, results: list[Result], commit: str = LAST_RELEASE) -> None:
    """Add the figures of `results`, which may come from several runs. Raise if any is wrong."""
    groups = {"All": results}
    groups |= {it: [each for each in results if it in each["traits"]] for it in wide_tasks.TRAITS}
    sheet.table(
        ["", "Tasks", "Arrived", "Refused before moving", "Refused late", "Failed",
         "Needless stops", "Robot time", f"Refused by {commit}"],
        [_row(name[0].upper() + name[1:], group) for name, group in groups.items()],
    )  # fmt: skip
    calm, busy = ([it for it in results if ("hazards" in it["traits"]) == has] for has in (0, 1))
    slosh = [max((each.get("slosh", 0) for each in half), default=0) for half in (calm, busy)]
    sheet.text(
        f"{sum(each['warned'] for each in results)} warnings, and "
        f"{sum(each['stops'] - each['needless'] for each in busy)} stops for hazards, the longest "
        f"{max((each.get('stop_time') or 0 for each in busy), default=0):.2f} s. At the worst "
        f"corner, slosh reaches {slosh[0]:.0%} of the limit without hazards, and {slosh[1]:.0%} "
        "with them."
    )
    refused = [each for each in results if each["outcome"] == "refused"]
    for each in results:
        if each["faults"] or each in refused:
            what = "; ".join(each["faults"]) or each["why"]
            sheet.text(f"Seed {each['seed']} ({each['release']} in {commit}): {what}")
    complaints = []
    if wrong := [each["seed"] for each in results if each["faults"]]:
        complaints.append(f"these seeds went wrong: {wrong}")
    if len(refused) > (theirs := sum(each["release"] == "refused" for each in results)):
        complaints.append(f"{len(refused)} are refused, where {commit} refuses {theirs}")
    if lost := [each["seed"] for each in refused if each["release"] == "arrived"]:
        complaints.append(f"these seeds are refused, though {commit} completes them: {lost}")
    if complaints:
        raise RuntimeError("; ".join(complaints))


def measure(sheet: Sheet, seeds: range | None = None, commit: str = LAST_RELEASE) -> None:
    """600 tasks, with the refusals of the last release beside ours."""
    sheet.heading("Availability")
    work = partial(_beside_release, unpacked(commit, sheet.folder))
    results = saved_as_they_come(sheet, work, seeds or _FRESH[: 8 if sheet.quick else None])
    report(sheet, results, commit)
