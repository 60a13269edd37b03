"""Envelopes against real stops, in random trees with branches, loops, retries and fallbacks."""

from __future__ import annotations

import contextlib
import io
import json
import tempfile
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.trees import BehaviourTree

import bt_estop as bt
from benchmarks.availability import on_all_cores
from benchmarks.sheet import Sheet
from bt_estop.cli.main import main

_PRESETS = [
    {"shape": "cylinder", "radius": 0.04, "fill_height": 0.1, "max_slosh": "5 deg"},
    {"shape": "mug", "fill_volume": "250 ml", "max_slosh": "8 deg"},
    {"shape": "paper_cup", "fill_volume": "200 ml", "max_slosh": "6 deg"},
]
_RUNS, _MOST_STOPS, _LONGEST_RUN = 2, 3, 1200  # of a tree, in one run, and its ticks
_AHEAD = 0.04  # s that a situation adds to the queued stop: a tick of the tree, and a bend


def random_tree(random: np.random.Generator, transports: int, regions: bool = False) -> dict:
    """A tree file's content. Its hazards are the flag `alarm`, and its branches read `choice`.

    With `regions`, the first goal and half of the others are only known to lie in a box, which is
    flat half of the time.
    """
    names = iter(range(transports))

    def place() -> list[float]:
        return random.uniform((0.35, -0.4, 0.2), (0.6, 0.4, 0.45)).round(3).tolist()

    def cup() -> dict:
        if random.random() < 0.5:
            return dict(_PRESETS[random.integers(3)])
        radius, fill, limit = random.uniform((0.025, 1, 3), (0.055, 2.5, 12)).round(3).tolist()
        sizes = {"radius": radius, "fill_height": fill * radius}
        return {"shape": "cylinder", **sizes, "max_slosh": f"{limit} deg"}

    def move() -> dict:
        options = {"name": f"move {next(names)}", "speed": float(random.choice([0.4, 0.8, 0.8]))}
        node = {"MoveTo": options | {"goal": place()}}
        if random.random() < 0.12:
            node = {"MoveThrough": options | {"waypoints": [place(), place()], "blend": 0.05}}
        if regions and (options["name"] == "move 0" or random.random() < 0.5):
            low, high = np.sort([place(), place()], axis=0).tolist()
            high[2] = high[2] if random.random() < 0.5 else low[2]
            goal = f"{{{options['name'].replace(' ', '_')}}}"
            region = {"min_corner": low, "max_corner": high}
            node = {"MoveTo": options | {"goal": goal, "region": region}}
        resume = {"resume_after": 0.1} if random.random() < 0.2 else {}
        return {"EmergencyStop": {"hazards": [{"flag": "alarm"}], "child": node, **resume}}

    def part(count: int) -> dict:
        if count == 1:
            return move()
        first = int(random.integers(1, count))
        children = [part(first), part(count - first)]
        kind = random.choice(["Sequence", "Selector", "branch"], p=[0.5, 0.25, 0.25])
        if kind == "branch":
            check = {"CheckBlackboardVariableValue": {"check": {"variable": "choice", "value": 1}}}
            children[0] = {"Sequence": {"memory": True, "children": [check, children[0]]}}
        elif kind == "Sequence" and random.random() < 0.2:
            children.insert(1, {"SetContainer": {"container": cup()}})
        return {
            "Sequence" if kind == "Sequence" else "Selector": {"memory": True, "children": children}
        }

    body = part(transports)
    if random.random() < 0.5:
        tree = {"Repeat": {"num_success": 2, "child": body}}
    else:
        tree = {"Retry": {"num_failures": 2, "child": body}} if random.random() < 0.5 else body
    return {
        "robot": {"model": str(random.choice(["panda", "fr3"]))},
        "container": cup(),
        "blackboard": {"alarm": False, "choice": 0},
        "tree": tree,
    }


def tree_file(seed: int, folder: Path, regions: bool = False) -> Path:
    """Write that seed's `random_tree`, of two or three transports."""
    random, file = np.random.default_rng(seed), folder / "tree.yaml"
    file.write_text(yaml.safe_dump(random_tree(random, int(random.choice([2, 2, 3])), regions)))
    return file


def envelope(file: Path) -> tuple[int, dict]:
    """The command's exit status, and its JSON."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(["envelope", str(file), "--json"])
    return status, json.loads(out.getvalue() or "{}")


@dataclass
class Stops:
    """Each transport's stops, as rows of seconds and metres: those made, and those held ready."""

    made: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    ready: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    slowed: int = 0


def play(file: Path, seed: int, stops: Stops, strike: int | None = None) -> np.ndarray:
    """Run a tree, raising its alarm now and then as transports near their top speed.

    Returns the stop held ready on each tick. A run repeats exactly, so a second one can `strike`
    on the tick at which the first held its worst.
    """
    Blackboard.clear()
    tree, random = bt.load(file), np.random.default_rng(seed)
    guards = [node for node in tree.root.iterate() if isinstance(node, bt.EmergencyStop)]
    seen, count, moving, peak, speed, share = [], 0, None, 0.0, 0.0, 0.0
    regional = [node for node in tree.root.iterate() if getattr(node, "region", None)]
    goals = np.random.default_rng([22, seed])
    held = np.zeros((_LONGEST_RUN, 2))
    for guard in guards:
        guard.hazards = (*guard.hazards, _Watcher(seen))
    with bt.Robot(tree.container, tree.settings, clock="virtual") as robot:
        ticker = BehaviourTree(tree.root)
        ticker.setup(robot=robot)
        for tick in range(_LONGEST_RUN if strike is None else strike + 1):
            Blackboard.set("choice", (seed + tick // 250) % 2)
            for node in regional:  # anywhere, and a third of its coordinates on a face
                shares = goals.uniform(-0.25, 1.25, 3).clip(0.0, 1.0)
                low, high = np.array([node.region.min_corner, node.region.max_corner])
                Blackboard.set(node.waypoints[0].key, low + shares * (high - low))
            ticker.tick()
            if tree.root.status is not Status.RUNNING:
                break
            for guard in guards:
                guard.reset() if guard.alarm and robot.at_rest else None
            node = next(
                (it.decorated for it in guards if it.decorated.status is Status.RUNNING), None
            )
            if node is not moving or robot.at_rest:
                moving, peak, share = node, 1e-9, random.choice([-1e9, -1e9, 0.9, 0.4, 0.4])
            if node and seen and seen[-1][1] > 0 and "moving" in node.feedback_message:
                held[tick], now = seen[-1][:2], seen[-1][2]
                if strike is None:
                    stops.ready.setdefault(node.name, []).append(held[tick])
                gain, speed = now - speed, now
                due = gain < share * peak and now > 0.1 and count < _MOST_STOPS
                if due or tick == strike:
                    stop, count = _stop(ticker, robot), count + 1
                    if strike in (None, tick):
                        stops.made.setdefault(node.name, []).append(stop)
                    continue
                peak = max(peak, gain)
            robot.sleep(0.01)
        ticker.shutdown()
    if strike is None:
        stops.slowed += sum("the path ahead" in cause for cause in robot.summary().causes)
    return held


class _Watcher(bt.Elapsed):
    """Never fires, and notes the stop that each situation reports, and the speed."""

    def __init__(self, seen: list[tuple[float, float, float]]) -> None:
        super().__init__(1e6)
        self._seen = seen

    def _evaluate(self, situation: bt.Situation) -> None:
        speed = float(np.linalg.norm(situation.velocity))
        self._seen[:] = [
            (situation.stop_time - _AHEAD, situation.stop_distance - 0.01 * speed, speed)
        ]


def _stop(ticker: BehaviourTree, robot: bt.Robot) -> tuple[float, float]:
    """Raise the alarm, and measure the stop from the container's positions."""
    Blackboard.set("alarm", True)
    ticker.tick()
    Blackboard.set("alarm", False)
    times, positions = [robot.time], [robot.position]
    while not robot.at_rest:
        robot.sleep(0.005)
        times.append(robot.time)
        positions.append(robot.position)
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    return times[np.flatnonzero(steps > 1e-6)[-1] + 1] - times[0], float(steps.sum())


def trial(seed: int, folder: Path, regions: bool = False) -> tuple[int, dict, Stops]:
    """One random tree's exit status, envelope and stops."""
    file, stops = tree_file(seed, folder, regions), Stops()
    Blackboard.clear()
    status, bounds = envelope(file)
    if bounds:
        runs = range(_RUNS * seed, _RUNS * (seed + 1))
        held = np.vstack([play(file, run, stops) for run in runs])
        # A situation reports a stop from some ticks before its start until just after it.
        for row in set(len(held) - 1 - held[::-1].argmax(axis=0)):
            run, tick = divmod(int(row), _LONGEST_RUN)
            play(file, runs[run], stops, max(tick - 3, 0))
    return status, bounds, stops


def _trial_apart(seed: int, regions: bool) -> tuple[int, dict, Stops]:
    with tempfile.TemporaryDirectory() as name:
        return trial(seed, Path(name), regions)


def compare(sheet: Sheet, seeds: range, regions: bool = False) -> None:
    """Compare each stop with its own transport's bound, and each tree's bound with its worst."""
    trials = on_all_cores(partial(_trial_apart, regions=regions), seeds)
    rows, over, keys = [], [], ("stop_time", "stop_distance")
    for label, kind in (("Made", "made"), ("Held ready", "ready")):
        shares, ratios = [], []
        for seed, (_, bounds, stops) in zip(seeds, trials, strict=True):
            own = {row["name"]: [row[key] for key in keys] for row in bounds.get("transports", [])}
            if found := getattr(stops, kind):
                for name, each in found.items():
                    shares.append(share := np.divide(each, own[name]))
                    if count := (share > 1).any(axis=1).sum():
                        over.append([label, seed, name, count, *share.max(axis=0).round(3)])
                ratios.append(
                    [bounds[key] for key in keys] / np.vstack([*found.values()]).max(axis=0)
                )
        every = np.vstack(shares)
        figures = *every.max(axis=0), *np.median(ratios, axis=0)
        rows.append(
            [label, len(every), (every > 1).any(axis=1).sum(), *(f"{x:.2f}" for x in figures)]
        )
    header = "Stops", "Count", "Over their bound", "Most of its time", "Of its distance"
    sheet.table([*header, "Median bound ÷ worst: time", "Distance"], rows)
    if over:
        sheet.table(["Stops", "Seed", "Transport", *header[2:]], over)
    statuses = [status for status, _, _ in trials]
    sheet.text(
        f"Of {len(trials)} trees, {statuses.count(2)} were refused and {statuses.count(3)} had a "
        f"point with no safe stop. {sum(stops.slowed for *_, stops in trials)} transports braked "
        "by themselves to go on more slowly."
    )


def twenty_transports(folder: Path) -> tuple[float, int]:
    """Seconds for a loop of 20 transports, each with a fallback after a stop; and its cases."""
    random, file = np.random.default_rng(0), folder / "twenty.yaml"
    goals = random.uniform((0.35, -0.4, 0.2), (0.6, 0.4, 0.45), (20, 3)).round(3).tolist()
    moves = [{"MoveTo": {"goal": goal}} for goal in goals]
    task = {
        "Repeat": {
            "num_success": 3,
            "child": {"Sequence": {"memory": True, "children": moves[:-1]}},
        }
    }
    guard = {"EmergencyStop": {"hazards": ["contact"], "child": task}}
    tree = {"Selector": {"memory": True, "children": [guard, moves[-1]]}}
    file.write_text(yaml.safe_dump({"container": _PRESETS[0], "tree": tree}))
    began, bounds = time.perf_counter(), envelope(file)[1]
    return time.perf_counter() - began, sum(row["cases"] for row in bounds["transports"])


def measure(sheet: Sheet) -> None:
    sheet.heading("Envelopes against real stops")
    compare(sheet, range(3 if sheet.quick else 200))
    if not sheet.quick:
        with tempfile.TemporaryDirectory() as name:
            seconds, cases = twenty_transports(Path(name))
        sheet.text(f"A loop of 19 transports and a fallback has {cases} cases: {seconds:.0f} s.")
