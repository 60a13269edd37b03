"""Whether everyday tasks arrive, with the settings that users get: see `tasks`."""

from __future__ import annotations

import json
import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bt_estop as bt
from benchmarks import outside, tasks
from benchmarks.releases import unpacked
from benchmarks.sheet import Sheet
from bt_estop.execution.assembly import outset

Result = dict[str, Any]

FIRST_RELEASE = "f7ce7ce"
_HAZARD_SEEDS = 1000  # where those of the tasks with hazards begin
_SLOSH_TOLERANCE = 0.05  # degrees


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


def judged_task(task: tasks.Task, passers: Passers | None, arm: Any = None) -> Result:
    """The same for any task, with the judge's view of an `arm` that is no Franka."""
    with tempfile.TemporaryDirectory() as folder:
        found = tasks.carry(task, passers, trace=Path(folder, "trace.csv"))
        if found["outcome"] == "refused":
            return found | {"faults": [], "needless": 0}
        recording = outside.Recording.read(Path(folder, "trace.csv"), arm)
    worst = recording.worst_slosh(liquid_of(tasks.container(task)))
    needless = sum(cause != "someone passes" for cause in found["causes"])
    faults = recording.faults(task["model"])
    faults += [found["why"] or found["outcome"]] * (found["outcome"] != "arrived")
    faults += [f"needless stops: {found['causes']}"] * bool(needless)
    faults += [each for each in found["warnings"] if "not tame" in each]
    if not worst <= task["limit"] + _SLOSH_TOLERANCE:
        faults.append(f"slosh reaches {worst:.2f}° of {task['limit']:.2f}°")
    if (
        not (miss := np.linalg.norm(recording.position[-1] - task["moves"][-1]["points"][-1]))
        < 1e-5
    ):
        faults.append(f"it ends {1e3 * miss:.2f} mm from its goal")
    return found | {"faults": faults, "needless": needless, "slosh": worst / task["limit"]}


def _released(root: Path, seeds: Iterable[int]) -> list[Result]:
    """The first release knows no furniture, and needs to be told a start for a side grip."""
    plain = [task for task in map(tasks.draw, seeds) if not task["furniture"]]
    for task in plain:
        task["joints"] = outset(tasks.container(task), tasks.settings(task), False)[2].tolist()
    out = subprocess.run(
        [sys.executable, tasks.__file__],
        input=json.dumps(plain),
        env=os.environ | {"PYTHONPATH": str(root)},
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout
    return [json.loads(line) for line in out.splitlines()]


def on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """The virtual clock gives the same run however busy the machine is."""
    quiet = {"initializer": logging.disable, "initargs": (logging.WARNING,)}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), **quiet) as pool:
        return list(pool.map(work, items))


def _row(name: str, results: list[Result]) -> list[object]:
    outcomes = Counter(each["outcome"] for each in results)
    counts = [outcomes[each] for each in ("arrived", "refused", "refused late", "failed")]
    needless = sum(each.get("needless", each["stops"]) for each in results)
    seconds = sum(each["seconds"] for each in results)
    return [name, len(results), *counts, needless, f"{seconds:.0f} s"]


def measure(sheet: Sheet) -> None:
    """200 tasks without hazards, beside the first release, and 100 more with them."""
    sheet.heading("Availability")
    count = 8 if sheet.quick else 200
    calm = on_all_cores(partial(judged, hazards=False), range(count))
    seeds = range(_HAZARD_SEEDS, _HAZARD_SEEDS + count // 2)
    busy = on_all_cores(partial(judged, hazards=True), seeds)
    release = partial(_released, unpacked(FIRST_RELEASE, sheet.folder))
    halves = on_all_cores(release, [range(count // 2), range(count // 2, count)])
    theirs = [each for half in halves for each in half]
    (sheet.folder / "availability.json").write_text(json.dumps([calm, busy, theirs]))
    both = [each for each in theirs if each["outcome"] == "arrived"]
    ours = [calm[each["seed"]] for each in both]
    sheet.table(
        ["", "Tasks", "Arrived", "Refused before moving", "Refused late", "Failed",
         "Needless stops", "Robot time"],
        [
            _row("No hazards", calm),
            _row("Hazards and resumes", busy),
            _row(f"Those that {FIRST_RELEASE} completes", ours),
            _row(f"The same in {FIRST_RELEASE}", both),
        ],
    )  # fmt: skip
    sheet.text(
        f"{sum(each['stops'] for each in busy)} stops for hazards, the longest "
        f"{max(each.get('stop_time') or 0 for each in busy):.2f} s. At the worst corner, slosh "
        f"reaches {max(each.get('slosh', 0) for each in calm):.0%} of the limit without hazards, "
        f"and {max(each.get('slosh', 0) for each in busy):.0%} with them."
    )
    for each in calm + busy:
        if each["faults"] or each["outcome"] == "refused":
            sheet.text(f"Seed {each['seed']}: {'; '.join(each['faults']) or each['why']}")
    wrong = [each["seed"] for each in calm + busy if each["faults"]]
    if wrong := wrong + [each["seed"] for each in ours if each["outcome"] == "refused"]:
        raise RuntimeError(f"these seeds went wrong: {wrong}")
