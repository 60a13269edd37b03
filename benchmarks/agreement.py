"""Whether the gate ever passes a motion that the outside judges fail.

Each seed is a family of motions that get rougher with one factor. Half are tried at the very edge
of what the gate passes, which is where the two could part, and the rest on either side of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import bt_estop as bt
from benchmarks import meshes, outside, tasks
from benchmarks.availability import liquid_of, on_all_cores
from benchmarks.sheet import Sheet
from benchmarks.trials import ran
from bt_estop.execution.assembly import outset
from bt_estop.safety.gate import Gate, Refused
from bt_estop.safety.plan import Plan

KINDS = ("shaken", "resonant", "twisted", "carried and stopped", "toward a wall", "toward a box")
Family = Callable[[float], np.ndarray]  # joint rows from rest, less the first


class Finding(NamedTuple):
    """`slosh` is the judge's at its worst corner, as a share of the limit."""

    kind: str
    passed: bool
    faults: list[str]
    slosh: float


def recording(settings: bt.RobotSettings, joints: np.ndarray) -> outside.Recording:
    """`joints` as a trace, by the judge's own kinematics."""
    (origins, turns), mount = outside.chain(joints), settings.mount.transform()
    position = origins[-1] + turns @ (mount[:3, 3] + [0, 0, 0.107])
    return outside.Recording(np.zeros(len(joints), bool), position, turns @ mount[:3, :3], joints)


def touches(settings: bt.RobotSettings, cup: bt.Container, boxes: list, joints) -> bool:
    """By Franka's meshes, and a cylinder up to the liquid's surface."""
    middle = settings.mount.transform()
    middle[:3, 3] += [0, 0, 0.107] - cup.level / 2 * middle[:3, 2]
    radius = getattr(cup.shape, "radius", 0.0)
    solids = ((radius, cup.level, meshes.frames(row)[7] @ middle) for row in joints)
    pairs = zip(joints, solids, strict=True)
    return any(meshes.least_gap(settings.model, row, it, boxes) < -1e-3 for row, it in pairs)


@cache
def _carried(model: str, hazard: float) -> np.ndarray:
    cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5))
    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.5, -0.4, 0.4)), [bt.Elapsed(hazard)])
    with ran(guard, cup, bt.RobotSettings(model)) as trial:
        return trial.recording.joints - trial.recording.joints[0]


def _family(kind: str, random: np.random.Generator, gate: Gate, model: str) -> Family:
    times = np.linspace(0, 1, round(1000 * (duration := random.uniform(0.15, 1.5))))[:, None]
    window, way = np.sin(np.pi * times) ** 4, random.normal(size=7)
    inverse = np.linalg.pinv(gate.rules.chain.jacobian(gate.running.joints[0]))
    if kind == "carried and stopped":
        rows = _carried(model, random.choice([0.2, 0.4, 0.6, 0.8, 1.0]))
        spline = CubicSpline(np.arange(len(rows)), rows)
        return lambda size: spline(np.arange(0, len(rows) - 1, np.clip(size**0.3, 0.25, 4)))
    if kind == "shaken":
        shape = window * CubicSpline(np.linspace(0, 1, 8), random.normal(size=(8, 7)))(times[:, 0])
        shape *= 0.004 * duration**2
    elif kind in ("resonant", "twisted"):  # near one of the first three modes
        first = math.sqrt(outside.G * gate.rules.liquid.nominal.waves[0, 0, 0, 0])
        frequency = first * random.choice([1.0, 1.7, 2.15]) * random.uniform(0.93, 1.07)
        way = 30 * inverse[:, 5] if kind == "twisted" else way
        shape = window * np.sin(frequency * duration * times) * way * 0.3 / frequency**2
    else:  # slowly, along x and back
        times = np.linspace(0, 1, 4000)[:, None]
        shape = np.sin(np.pi * times) ** 4 * (inverse[:, 0] * 0.04 + 0.003 * way)
    return lambda size: size * shape


def judged(seed: int) -> Finding:
    """One motion, by the gate and by the judges."""
    random, kind = np.random.default_rng([18, seed]), KINDS[seed % len(KINDS)]
    task = tasks.draw(int(random.integers(1 << 30))) | {"furniture": []}
    task["side"] &= kind != "carried and stopped"
    cup, settings = tasks.container(task), tasks.settings(task)
    rest = outset(cup, settings, False)[2]
    here, boxes, walls = recording(settings, rest[None]).position[0], [], []
    if kind == "toward a box":
        corner = here + np.array([random.uniform(0.12, 0.17), -0.2, random.uniform(-0.3, -0.1)])
        boxes = [(corner, corner + np.array([0.1, 0.4, random.uniform(0.1, 0.6)]))]
    if kind == "toward a wall":
        walls = [bt.Wall(tuple(here + np.array([random.uniform(0.002, 0.05), 0, 0])), (1, 0, 0))]
    obstacles = [bt.Obstacle.box(*box) for box in boxes]
    settings = bt.RobotSettings(
        task["model"], mount=settings.mount, joints=tuple(rest), walls=walls, obstacles=obstacles
    )
    problem, payload, _ = outset(cup, settings, False)
    still = problem.liquid.still(problem.chain, rest)
    gate = Gate(problem.plain(), payload.cell, Plan(0, rest[None]), 0, still)
    family = _family(kind, random, gate, task["model"])

    def passes(size: float) -> bool:
        try:
            return bool(gate.transport(0, rest + family(size)))
        except Refused:
            return False

    low, high = 0.01, 100.0
    for _ in range(13):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if passes(middle) else (low, middle)
    size = low if random.random() < 0.5 else low * math.exp(random.uniform(-0.3, 0.9))
    played = recording(settings, rest + np.pad(family(size), ((5, 5), (0, 0)), mode="edge"))
    slosh, faults = played.worst_slosh(liquid_of(cup)) / task["limit"], played.faults(task["model"])
    faults += ["it spills"] * (not slosh <= 1)
    faults += [
        "it crosses a wall" for it in walls if played.position[:, 0].max() > it.point[0] + 1e-3
    ]
    near = played.joints[:: 100 if boxes else 400]
    faults += ["it touches"] * touches(settings, cup, boxes, near)
    return Finding(kind, passes(size), faults, slosh)


def measure(sheet: Sheet) -> None:
    """2,000 motions, over both arms, both grips and every kind of container."""
    found = on_all_cores(judged, range(24 if sheet.quick else 2000))

    def row(name: str, group: list[Finding]) -> list[object]:
        cases = (True, False), (False, True), (False, False), (True, True)
        counts = [sum((it.passed, bool(it.faults)) == case for it in group) for case in cases]
        return [name, *counts, f"{max(it.slosh for it in group if it.passed):.1%}"]

    sheet.heading("The gate against the outside judges")
    sheet.table(
        ["Motions", "Both pass", "Both fail", "Only the gate fails", "Only the judge fails",
         "Most slosh that passed"],
        [row(kind, [it for it in found if kind in (it.kind, "All")]) for kind in (*KINDS, "All")],
    )  # fmt: skip
    if wrong := {seed: it for seed, it in enumerate(found) if it.passed and it.faults}:
        raise RuntimeError(f"the gate passed what the judge fails: {wrong}")
