"""Random trays with a hazard each, and what three cups cost beside one."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks.availability import liquid_of, on_all_cores
from benchmarks.cases import READY
from benchmarks.outside import Recording
from benchmarks.sheet import Sheet
from benchmarks.trials import ran, stopped
from bt_estop.execution.single_stop import Scenario

_HUNG = bt.Mount((0.0, 0.0, 0.3))
_SLOSH_TOLERANCE = 0.05  # degrees
_SIDEWAYS = ((0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5))  # m/s


def _container(random: np.random.Generator) -> bt.Container:
    size, tall, degrees = random.uniform((0.025, 1.6, 4.0), (0.045, 3.2, 10.0))
    shape = [
        bt.Cylinder(size, tall * size),
        bt.Cylinder(size, tall * size),
        bt.Box(2 * size, 1.5 * size, tall * size),
        bt.PRESETS[random.choice(["mug", "paper_cup"])],
    ][random.integers(4)]
    fill = random.uniform(0.5, 0.82) * shape.rim * (random.random() > 0.1)
    bottom = float(random.choice([0.0, 0.005, 0.012]))
    return bt.Container(shape, fill, max_slosh=math.radians(degrees), bottom_thickness=bottom)


def random_tray(random: np.random.Generator) -> bt.Tray:
    """With one to six cups, wherever they fit."""
    tray = bt.Tray(*random.uniform((0.26, 0.2, 0.2), (0.4, 0.3, 0.7)))
    count = random.integers(1, 7)
    for _ in range(200):
        at = tuple(random.uniform(-0.5, 0.5, 2) * (tray.length, tray.width))
        try:
            tray = replace(tray, cups=[*tray.cups, bt.Cup(_container(random), at)])
        except bt.InputError:
            continue
        if len(tray.cups) == count:
            break
    return tray


def by_cup(
    recording: Recording, tray: bt.Tray, judge: Any = Recording.worst_slosh
) -> list[tuple[float, float, float]]:
    """For each cup, shares of its limit at the worst corner, of its friction, and of its foot."""
    found = []
    for cup in tray.cups:
        held, raised = cup.container, cup.container.bottom_thickness
        place = np.array([*cup.at, raised + held.level])
        own = replace(recording, position=recording.position + recording.turn @ place)
        slosh = 0.0 if held.empty else judge(own, liquid_of(held)) - _SLOSH_TOLERANCE
        height = raised + (held.level or held.shape.rim) / 2  # of its centre of mass
        force = recording.felt(0.0, np.array([*cup.at, height]))
        normal = np.sum(force * recording.axis, axis=1)
        lean = np.linalg.norm(np.cross(force, recording.axis), axis=1) / np.maximum(normal, 1e-9)
        outline = held.outline()
        foot = min(outline["box"][:2]) / 2 if outline["box"] else outline["profile"][0][1]
        leans = lean.max() / tray.friction, lean.max() * height / foot
        found.append((slosh / math.degrees(held.allowed_slosh), *leans))
    return found


class _Once:
    """Fires for a moment, once the tray has moved for so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._left, self.speed = seconds, 0.0

    def check(self, situation: bt.Situation) -> bt.Alarm | None:
        speed = float(np.linalg.norm(situation.velocity))
        self._left -= 0.01 * (speed > 0.05)
        if self._left > 0 or self.speed:
            return None
        self.speed = speed
        return bt.Alarm("a trial")


def carried(seed: int) -> dict[str, Any]:
    """Across the table and back, half the time with a turn, with a stop and a resume."""
    random = np.random.default_rng([22, seed])
    tray, model = random_tray(random), str(random.choice(["panda", "fr3"]))
    far = random.uniform((0.42, -0.45, 0.12), (0.6, -0.25, 0.3))
    near = random.uniform((0.42, 0.1, 0.12), (0.6, 0.4, 0.3))
    yaw = random.uniform(-1.0, 1.0) if random.random() < 0.5 else None
    moves = Sequence("Moves", True, [bt.MoveTo("there", far, yaw), bt.MoveTo("back", near)])
    root = bt.EmergencyStop(
        "Guard", moves, [hazard := _Once(random.uniform(0.05, 1.4))], resume_after=0.2
    )
    try:
        with ran(root, tray, bt.RobotSettings(model, mount=_HUNG)) as trial:
            summary, recording = trial.summary, trial.recording
    except bt.InputError as error:
        return {"seed": seed, "outcome": "refused", "faults": [], "why": str(error)}
    shares = np.max(by_cup(recording, tray), axis=0)
    faults = [*summary.faults, *summary.failed_transports, *recording.faults(model)]
    faults += [each for each in summary.warnings if "not tame" in each]
    faults += [f"the stops were {summary.causes}"] * (summary.causes != ("a trial",))
    faults += [f"it uses {shares.round(2)} of slosh, friction and foot"] * (not shares.max() <= 1)
    figures = {"shares": shares, "speed": hazard.speed, "time": summary.stop_time or 0.0}
    return {"seed": seed, "outcome": "ran", "faults": faults, "cups": len(tray.cups), **figures}


def stop_time(held: bt.Container | bt.Tray, model: str, velocity: tuple[float, float]) -> float:
    """By the outside judge."""
    settings = bt.RobotSettings(model, joints=READY)
    with stopped(Scenario(held, (*velocity, 0, 0, 0, 0), settings, arm=True)) as trial:
        if isinstance(held, bt.Tray) and not np.max(by_cup(trial.recording, held)) <= 1:
            raise RuntimeError(f"the stop from {velocity} spills or slides")
        return len(trial.recording.stops[0]) / 1000


def _replans(held: bt.Container | bt.Tray) -> list[float]:
    moves = [bt.MoveTo("there", (0.5, -0.4, 0.25)), bt.MoveTo("back", (0.5, 0.4, 0.2))]
    with ran(Sequence("Moves", True, moves), held, bt.RobotSettings(mount=_HUNG)) as trial:
        return trial.solves("backup")


def three_cups(sheet: Sheet) -> None:
    """The shipped tray beside its cups, each held alone."""
    tray, rows = bt.load("tray").container, []
    alone = [cup.container for cup in tray.cups]
    for model, velocity in product(("panda", "fr3"), _SIDEWAYS):
        ours, *theirs = (stop_time(held, model, velocity) for held in (tray, *alone))
        rows.append(
            [model, velocity, f"{ours:.3f} s", f"{max(theirs):.3f} s", f"{ours / max(theirs):.2f}"]
        )
    sheet.table(["Arm", "From (m/s)", "Three cups", "The slowest alone", "Ratio"], rows)
    turns = [[_replans(held) for held in (tray, *alone)] for _ in range(3)]
    three, *ones = (np.concatenate(each) for each in zip(*turns, strict=True))
    for name, figure in (("Median", np.median), ("Mean", np.mean)):
        ours, one = figure(three), figure(np.concatenate(ones))
        sheet.text(
            f"{name} re-plan: {ours:.1f} ms, against {one:.1f} for one cup: {ours / one:.2f}."
        )


def measure(sheet: Sheet) -> None:
    """200 trays."""
    sheet.heading("Trays")
    three_cups(sheet)
    results = on_all_cores(carried, range(4 if sheet.quick else 200))
    done = [each for each in results if each["outcome"] == "ran"]
    sheet.table(
        ["Trays", "Refused before moving", "Cups", "Pass", "From up to", "Stop: median, longest",
         "Most of a slosh limit", "Of the friction", "Of a foot"],
        [[
            len(results), Counter(each["outcome"] for each in results)["refused"],
            sum(each["cups"] for each in done), sum(not each["faults"] for each in done),
            f"{max(each['speed'] for each in done):.2f} m/s",
            "{:.2f}, {:.2f} s".format(*np.percentile([each["time"] for each in done], [50, 100])),
            *(f"{it:.0%}" for it in np.max([each["shares"] for each in done], axis=0)),
        ]],
    )  # fmt: skip
    for each in results:
        if each["faults"] or each["outcome"] == "refused":
            sheet.text(f"Seed {each['seed']}: {'; '.join(each['faults']) or each['why']}")
    if wrong := [each["seed"] for each in results if each["faults"]]:
        raise RuntimeError(f"these seeds went wrong: {wrong}")
