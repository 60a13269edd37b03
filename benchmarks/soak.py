"""Thousands of stops in random trees that resume, judged by the tests' own oracle."""

from __future__ import annotations

import gc
import math
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
from py_trees import composites, decorators
from py_trees.common import ParallelPolicy, Status
from py_trees.trees import BehaviourTree

import bt_estop as bt
from benchmarks.reaction import resident_megabytes
from benchmarks.sheet import Sheet
from bt_estop.behaviours.display import status_lines

_CUP = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5))
_STOPS_A_ROBOT = 50  # its trace is judged whole
_PERIOD = 0.02  # s between ticks
# Every other robot has the settings that users get. The rest make many more stops for their time,
# to exercise the state machines: one liquid with no tolerances, slower moves, earlier hazards, and
# a slow solver, which spaces its stops wider and re-plans once.
_SLOW_SOLVE = 50  # ticks
_HUNG = 30.0  # s of robot time with no stop


class Ambush:
    """Fires for a moment, each time that the container has been moving for a random while."""

    def __init__(self, random: np.random.Generator, light: bool) -> None:
        self._random, self._scale = random, 0.3 if light else 1.0
        self._until, self._left, self._alarm = -1.0, self._scale * random.uniform(0.02, 0.9), None

    def check(self, situation: bt.Situation) -> bt.Alarm | None:
        random = self._random
        self._left -= _PERIOD * (np.linalg.norm(situation.velocity) > 0.02)
        if self._left <= 0:
            self._until = situation.time + self._scale * random.uniform(0.01, 0.6)
            self._left = self._scale * (0.3 + random.triangular(0.0, 0.0, 1.0))  # stop included
            direction = tuple(random.normal(size=3)) if random.random() < 0.2 else None
            self._alarm = bt.Alarm("ambush", direction)
        return self._alarm if situation.time < self._until else None


def grow(random: np.random.Generator, light: bool, depth: int, guarded: bool = False):
    """A random tree, with every transport below a decorator."""
    kind = random.choice(["guard", "pair", "retry"], p=[0.25, 0.6, 0.15]) if guarded else "guard"
    if depth == 0:
        goal = tuple(random.uniform([0.4, -0.4, 0.25], [0.6, 0.4, 0.5]))
        return bt.MoveTo("Move", goal, speed=0.3 if light else None)
    if kind == "guard":
        policies = [{"resume_after": random.uniform(0, 0.2)}, {"resume_on_reset": True}, {}]
        policy = policies[random.choice(3, p=[0.65, 0.2, 0.15])]
        return bt.EmergencyStop(
            "Guard", grow(random, light, depth - 1, True), [Ambush(random, light)], **policy
        )
    if kind == "retry":
        return decorators.Retry("Retry", grow(random, light, depth - 1, True), 20)
    children = [grow(random, light, depth - 1, True) for _ in range(2)]
    if random.random() < 0.3:
        policy = random.choice([ParallelPolicy.SuccessOnAll(), ParallelPolicy.SuccessOnOne()])
        return composites.Parallel("Both", policy, children)
    return random.choice([composites.Sequence, composites.Selector])("Pair", True, children)


def _live(robot: bt.Robot, random: np.random.Generator, light: bool, stops: int) -> int:
    """Run trees until `stops` stops have been called for. Returns how many it took."""
    recorder, trees, called, since = robot._rig.recorder, 0, None, 0.0
    while stops:
        tree, trees = BehaviourTree(grow(random, light, 3)), trees + 1
        guards = [node for node in tree.root.iterate() if isinstance(node, bt.EmergencyStop)]
        tree.setup(robot=robot)
        while stops and tree.root.status in (Status.INVALID, Status.RUNNING):
            if random.random() < 0.15:
                random.choice(guards).reset()
            tree.tick()
            robot.sleep(_PERIOD)
            if recorder._called not in (None, called):
                called, since, stops = recorder._called, robot.time, stops - 1
            if robot.time - since > _HUNG:
                raise RuntimeError("\n".join(["it hung:", *status_lines(tree.root)]))
        tree.shutdown()
        robot.reset()
    return trees


def life(seed: int, stops: int) -> dict[str, float]:
    """One robot's stops. Raises `AssertionError` for a spill, a broken limit or a fault."""
    from tests.oracle import Trace

    light = bool(seed % 2)
    settings = bt.RobotSettings(tolerance=bt.Tolerance(0, 0, 0)) if light else None
    with tempfile.TemporaryDirectory() as folder:
        with bt.Robot(_CUP, settings, clock="virtual", trace=Path(folder, "trace.csv")) as robot:
            if light:
                solver = robot._rig.solver
                solver.method = replace(solver.method, latency=_SLOW_SOLVE, period=1000)
            trees = _live(robot, np.random.default_rng(seed), light, stops)
        trace, summary = Trace(Path(folder, "trace.csv")), robot.summary()
    trace.assert_safe()
    assert not summary.faults, summary
    needless = [each for each in (*summary.causes, *summary.failed_transports) if "ahead" in each]
    assert light or not needless, needless
    speeds = trace.speed[np.flatnonzero(np.diff(trace.stopping.astype(int)) > 0)]
    figures = {"stops": summary.stops, "moving": (speeds > 0.02).sum(), "trees": trees}
    return figures | {"seconds": robot.time, "slosh": trace.cup_slosh(), "speed": speeds.max()}


def measure(sheet: Sheet) -> None:
    """5,000 stops, with the memory after every robot."""
    sheet.heading("Soak")
    sheet.text("Half of the robots have the default settings; the rest are light.")
    lives, memory, wrong = [], [], []
    for seed in sheet.progress(range(2 if sheet.quick else 5000 // _STOPS_A_ROBOT)):
        try:
            lives.append(life(seed, _STOPS_A_ROBOT))
        except (AssertionError, RuntimeError) as error:
            wrong.append(seed)
            sheet.text(f"Seed {seed}: {error!r}")
        gc.collect()
        memory.append([resident_megabytes(), sys.getallocatedblocks(), threading.active_count()])
    total = {name: sum(each[name] for each in lives) for name in lives[0]}
    sheet.text(
        f"{total['stops']:,} stops ({total['moving']:,} of a moving container, at up to "
        f"{max(each['speed'] for each in lives):.2f} m/s) in {total['trees']:,} trees, over "
        f"{total['seconds'] / 60:.0f} minutes of robot time. Peak slosh: "
        f"{max(each['slosh'] for each in lives):.2f}° of 5°."
    )
    marks = sorted({round(share * (len(memory) - 1)) for share in (0.1, 0.4, 0.7, 1.0)})
    sheet.table(
        ["After stops", "Resident MB", "Python's allocated blocks", "Threads"],
        [[(mark + 1) * _STOPS_A_ROBOT, *map(round, memory[mark])] for mark in marks],
    )
    if wrong:
        raise RuntimeError(f"these seeds went wrong: {wrong}")
