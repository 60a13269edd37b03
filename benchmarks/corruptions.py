"""A planner with a bug in it: whether anything bad reaches the arm.

A robot carries a container to and fro over a table. At seeded moments the whole process is forked,
and in the copy the planner's answers are corrupted while it goes on calling them safe: the stored
stops or the rows of the slices that are yet to be handed over, or the re-plans while braking. The
planner's own dry run sees none of that, so only the gate of the hand-over stands in the way. The
copy runs until the arm rests, and the outside judges see all that the arm was ever told to do.
"""

from __future__ import annotations

import math
import multiprocessing
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from py_trees.common import Status
from py_trees.composites import Sequence
from py_trees.trees import BehaviourTree
from scipy.interpolate import CubicSpline

import bt_estop as bt
from benchmarks._sabotage import spoiling, stop_rows, with_stop
from benchmarks.agreement import recording, touches
from benchmarks.availability import liquid_of, on_all_cores
from benchmarks.sheet import Sheet
from bt_estop.execution.deciding import states
from bt_estop.execution.deciding.clocks import VirtualClock
from bt_estop.execution.moves.planned import Slice
from bt_estop.execution.moves.revising import Revision
from bt_estop.planning.transport.route import smooth_step

KINDS = ("cut short", "scaled", "hurried", "shifted", "stale", "not finite", "through an obstacle")
SITES = STOPS, TRANSPORT, REPLANS = "stored stops", "the transport", "re-plans"
CASES = list(product(KINDS, SITES))
ENDS = FAULT, REASON, HAZARD, ARRIVED = "a fault", "the gate's reason", "the hazard", "its goal"
_EACH_ROBOT = 100  # corruptions
_STALEST = 6  # slices by which a stale answer may be out of date
_TABLE = ((0.3, -0.9, -0.1), (1.0, 0.9, 0.1))


class Outcome(NamedTuple):
    """`end` is one of `ENDS`, or else what went wrong. The rest is from the judges."""

    kind: str
    site: str
    end: str
    faults: list[str]
    slosh: float


def bug(kind: str, random: np.random.Generator, chain, earlier: list) -> Callable:
    """One seeded way to spoil rows of joints, the first two of which are the start's."""
    share, way = random.uniform(0.05, 0.9), random.normal(size=7)
    size = random.choice([-1, 1]) * math.exp(random.uniform(math.log(0.02), 0.0))
    value, stale = random.choice([np.nan, np.inf, -np.inf]), random.choice(len(earlier)) + 1
    old = earlier[-stale]

    def spoil(rows: np.ndarray) -> np.ndarray:
        ticks, place = np.arange(len(rows)), 2 + int(share * (len(rows) - 3))
        match kind:
            case "cut short":
                return rows[: place + 1]
            case "scaled":
                return rows[1] + (1 + size) * (rows - rows[1])
            case "hurried":  # smoothly, so that only the liquid and the limits can tell
                clock = ticks + (0.3 + share) * len(rows) * smooth_step(ticks / len(rows))
                return CubicSpline(ticks, rows)(np.minimum(clock, len(rows) - 1))
            case "shifted":  # all of it, or from some row on
                return rows + 0.05 * size * np.outer(ticks >= place * (size > 0), way)
            case "stale":
                return old
            case "not finite":
                return np.where(ticks[:, None] == place, value, rows)
        # Down into the table, slowly, so that nothing else need be wrong with a stop.
        depth = chain.poses(rows[-1:])[0, 0, 2] - _TABLE[1][2] - 0.02 * share
        sunk, onward = rows[-1], smooth_step(np.arange(1, 1201) / 1200)
        for _ in range(4):
            sunk = sunk - np.linalg.pinv(chain.jacobian(sunk))[:, 2] * depth / 4
        return np.vstack([rows, rows[-1] + np.outer(onward, sunk - rows[-1])])

    return spoil


class Run:
    """One robot and its tree."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([19, seed])
        shape, limit = bt.Cylinder(random.uniform(0.025, 0.05)), math.radians(random.uniform(4, 10))
        self.cup = bt.Container(shape, random.uniform(0.04, 0.1), max_slosh=limit)
        table = [bt.Obstacle.box(*_TABLE)]
        self.settings = bt.RobotSettings(("panda", "fr3")[seed % 2], obstacles=table)
        goals = random.uniform((0.42, 0.2, 0.27), (0.52, 0.4, 0.4), (2, 3)) * [[1, -1, 1], [1] * 3]
        moves = Sequence(
            "To and fro", True, [bt.MoveTo("Go", tuple(goal)) for goal in [*goals] * 2]
        )
        self.button, self.robot = bt.Manual(), bt.Robot(self.cup, self.settings, clock="virtual")
        self.tree = BehaviourTree(bt.EmergencyStop("Guard", moves, [self.button]))
        self.rig, self.played = self.robot._rig, []
        feed = self.rig.observer.feed
        self.rig.observer.feed = lambda it: self.played.append(it.commanded) or feed(it)
        self.tree.setup(robot=self.robot)
        self.robot.sleep(0.01)

    @property
    def has_more_to_hand_over(self) -> bool:
        """Whether the arm is moving, and a few slices of its move have yet to pass the gate."""
        activity = self.rig.owner.motion.activity
        if not isinstance(activity, states.Carrying):
            return False
        committed = activity.committed
        return committed.horizon + 60 < committed.origin + committed.move.ready

    def _spoil_slices(self, site: str, spoil: Callable) -> None:
        def spoilt(honest: Slice) -> Slice:
            if site == STOPS:
                return with_stop(honest, spoil)
            return honest._replace(rows=spoil(honest.rows))

        spoiling(spoilt).__enter__()  # for as long as the fork lives
        # A planner that is wrong gets no second opinion: asked to check, it finds nothing amiss.
        Revision.checked = lambda revision, *_: revision.move

    def _spoil_replans(self, spoil: Callable) -> None:
        honest = self.rig.solver.method

        def plan(*question):
            stop = honest.braking.plan(*question)
            return replace(stop, joints=spoil(stop.joints), broken=len(stop.excess), cost=0)

        self.rig.solver.method = replace(honest, braking=SimpleNamespace(plan=plan))

    def tick(self) -> bool:
        """Whether the tree goes on."""
        self.tree.tick()
        self.robot.sleep(0.01)
        return self.tree.root.status is Status.RUNNING

    def corrupted(self, number: int) -> Outcome:
        """The rest of the motion with a bug. This is for a fork, which has no solver thread."""
        solver, owner, (kind, site) = self.rig.solver, self.rig.owner, CASES[number % len(CASES)]
        solver.services.clock = VirtualClock(self.rig.executor.now, owner.changed)
        threading.Thread(target=solver._serve, daemon=True).start()
        committed = owner.motion.activity.committed
        handed = committed.move.slices[
            : committed.move.index_at(committed.horizon - committed.origin)
        ]
        earlier = [it.rows if site == TRANSPORT else stop_rows(it) for it in handed[-_STALEST:]]
        spoil = bug(kind, np.random.default_rng([20, number]), owner.problem.chain, earlier)
        if site == REPLANS:
            self._spoil_replans(spoil)
            self.button.trigger("a hazard")
        else:
            self._spoil_slices(site, spoil)
        while owner.motion.mover is not None:
            self.tick()
        self.rig.settle("it was still moving")
        self.robot.sleep(0.01)
        end = self.robot.fault or (*self.robot.summary().causes, ARRIVED)[0]
        signs = {"the solver failed": FAULT, "path ahead": REASON, "a hazard": HAZARD}
        end = next((name for sign, name in signs.items() if sign in end), end)
        return self.judged(kind, site, end)

    def judged(self, kind: str, site: str, end: str) -> Outcome:
        """All the motion so far."""
        played = recording(self.settings, np.vstack(self.played))
        slosh = played.worst_slosh(liquid_of(self.cup)) / math.degrees(self.cup.allowed_slosh)
        faults = played.faults(self.settings.model) + ["it spills"] * (not slosh <= 1)
        near = played.joints[[played.position[:, 2].argmin(), -1]]
        faults += ["it touches"] * touches(self.settings, self.cup, [_TABLE], near)
        return Outcome(kind, site, end, faults, slosh)


def _in_a_fork(work: Callable[[], Outcome]) -> Outcome:
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=lambda: theirs.send(work()))
    child.start()
    theirs.close()
    try:
        return ours.recv()
    finally:
        child.join()


def shift(seed: int, count: int = _EACH_ROBOT) -> list[Outcome]:
    """So many corruptions of one robot's moves, each on a tick of its own."""
    random, outcomes = np.random.default_rng([21, seed]), []
    with (run := Run(seed)).robot:
        run.judged("", "", "")  # so that the judges are loaded before any fork
        while len(outcomes) < count:
            if not run.tick():
                raise RuntimeError(f"seed {seed} ended early: {run.robot.summary()}")
            if run.has_more_to_hand_over and random.random() < max(count / 160, 0.2):
                number = seed * count + len(outcomes)
                outcomes.append(_in_a_fork(lambda number=number: run.corrupted(number)))
    return outcomes


def measure(sheet: Sheet) -> None:
    """10,000 corruptions."""
    shifts = on_all_cores(shift, range(2 if sheet.quick else 10_000 // _EACH_ROBOT))
    outcomes = [each for made in shifts for each in made]

    def row(name: str) -> list[object]:
        group = [each for each in outcomes if name in (each.kind, each.site, "All")]
        ends = Counter(each.end for each in group)
        counts = [ends.pop(end, 0) for end in ENDS]
        return [name, len(group), sum(bool(it.faults) for it in group), *counts, dict(ends) or "–"]

    sheet.heading("A planner with a bug")
    sheet.table(
        ["Corruption", "Runs", "Bad motion", *(f"At rest for {end}" for end in ENDS), "Else"],
        map(row, (*KINDS, *SITES, "All")),
    )
    most = max(each.slosh for each in outcomes)
    sheet.text(f"At the worst corner, slosh reaches {most:.1%} of the limit.")
    if wrong := {n: it for n, it in enumerate(outcomes) if it.faults or it.end not in ENDS}:
        raise RuntimeError(f"these went wrong: {wrong}")
