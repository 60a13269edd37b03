"""Run the product, and judge the trace that it writes."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from py_trees.behaviour import Behaviour

import bt_estop
from benchmarks import openfoam
from benchmarks.outside import LIMB_GAIN, SPEED_GAIN, STRAY, Liquid, Recording
from bt_estop import Container, Cylinder, RobotSettings, Rod, Summary
from bt_estop.execution.single_stop import Scenario, simulate
from bt_estop.files.kinds import events_path
from bt_estop.liquid.estimate import ESTIMATE_MODES, readings
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.methods import Method
from bt_estop.quantities import Array

_RING_DOWN = 2000  # ticks
_SLOSH_TOLERANCE = 0.05  # degrees


def judged_by() -> str:
    """A sentence that says who judges."""
    return "Traces are judged by `benchmarks/outside.py`, which shares no code with the product."


@dataclass(frozen=True)
class Verdict:
    """What the judge found in a trace."""

    stop_time: float
    slosh_deg: float
    faults: tuple[str, ...]

    def cells(self) -> tuple[str, str, str]:
        """Stop time, peak slosh and faults, for a table."""
        return f"{self.stop_time:.3f} s", f"{self.slosh_deg:.2f}°", "; ".join(self.faults) or "none"


@dataclass(frozen=True)
class Stressed(Verdict):
    """The same, with the slosh at the worst corner and the metres strayed."""

    worst_deg: float
    stray: float

    COLUMNS = ("Stop time", "Slosh", "Worst corner", "Stray", "Faults")

    def row(self) -> tuple[str, ...]:
        """The cells under `COLUMNS`."""
        time, slosh, faults = self.cells()
        return time, slosh, f"{self.worst_deg:.2f}°", f"{1e3 * self.stray:.1f} mm", faults


@dataclass(frozen=True)
class Trial:
    """A finished run, whose trace lasts as long as the block that made it."""

    container: Container
    model: str
    summary: Summary
    trace: Path
    arm: Any = None

    @functools.cached_property
    def poses(self) -> Array:
        """The container's pose on each tick, shape (ticks, 4, 3)."""
        parts = self.recording.position[:, None], self.recording.turn.transpose(0, 2, 1)
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def travel(self, direction: Array) -> float:
        """The farthest that the container got along a unit vector, in metres."""
        return float(((self.poses[:, 0] - self.poses[0, 0]) @ direction).max())

    def solves(self, kind: str) -> list[float]:
        """Milliseconds taken by each re-plan of a kind, `stop` or `backup`."""
        lines = events_path(self.trace).read_text(encoding="utf-8").splitlines()
        events = (json.loads(line) for line in lines)
        return [each["ms"] for each in events if "ms" in each and each.get("kind") == kind]

    def slosh(self, container: Container, modes: int = ESTIMATE_MODES) -> float:
        """Peak slosh in degrees had the trace carried `container`, by the product's model."""
        model, poses = LiquidModel.of(container, modes), self.poses
        before = 3 * poses[:1] - 3 * poses[1:2] + poses[2:3]  # extrapolated by a tick
        poses = np.concatenate([before, poses, np.tile(poses[-1], (_RING_DOWN, 1, 1))])
        response = model.run(poses, model.carried(poses[:3]))[1]
        return math.degrees(readings(model, poses[1:-1], response).angle.max())

    @functools.cached_property
    def recording(self) -> Recording:
        """The trace as the outside judge sees it."""
        return Recording.read(self.trace, self.arm)

    def verdict(self, container: Container | None = None) -> Verdict:
        """Judge the trace, if need be for a `container` other than the one it was planned for.

        The outside judge knows cylinders and rods; the slosh of other shapes is the product's own.
        """
        held, recording = container or self.container, self.recording
        liquid = _liquid(held)
        peak = recording.slosh(liquid) if liquid else self.slosh(held)
        faults = recording.faults(self.model)
        faults += [f"slosh reached {peak:.2f}°"] * _spills(peak, held)
        longest = max(map(len, recording.stops), default=0)
        return Verdict(longest / 1000, peak, tuple(faults))

    def stressed(self, whole: Trial | None = None) -> Stressed:
        """Judge its only stop for tameness too, and at the corners of the default tolerance.

        `whole` is the same transport with no hazard; without it the path is a straight line.
        """
        verdict, liquid = self.verdict(), _liquid(self.container)
        assert liquid is not None
        worst = self.recording.worst_slosh(liquid)
        stray, gain, limbs = self.recording.wildness(whole and whole.recording)
        faults = [
            *verdict.faults,
            *[f"{worst:.2f}° at a corner"] * _spills(worst, self.container),
            *[f"strays {1e3 * stray:.0f} mm"] * (not stray <= STRAY),
            *[f"speeds up by {gain:.2f} m/s"] * (not gain <= SPEED_GAIN),
            *[f"a limb speeds up by {limbs:.2f} m/s"] * (not limbs <= LIMB_GAIN),
        ]
        return Stressed(verdict.stop_time, verdict.slosh_deg, tuple(faults), worst, stray)

    def in_water(self, cup: bt_estop.Cup | None = None) -> float:
        """Peak slosh in degrees by OpenFOAM; on a tray, in that `cup`."""
        held = cup.container if cup else self.container
        outline = held.outline()
        box = outline["box"] and tuple(outline["box"][:2])
        profile = np.array(outline["profile"]) if isinstance(held.shape, bt_estop.Profile) else None
        mesh = openfoam.Mesh(held.shape.reach(held.level), held.level, box=box, profile=profile)
        place = (*cup.at, held.bottom_thickness + held.level) if cup else (0.0, 0.0, 0.0)
        return openfoam.slosh(self.trace, mesh, place)


def _liquid(container: Container) -> Liquid | None:
    if isinstance(container.shape, Rod):
        return Liquid(container.shape.rod_length)
    if isinstance(container.shape, Cylinder):
        return Liquid(container.shape.radius, container.level)
    return None


def _spills(degrees: float, container: Container) -> bool:
    return not degrees <= math.degrees(container.allowed_slosh) + _SLOSH_TOLERANCE


@contextlib.contextmanager
def stopped(scenario: Scenario, method: Method | None = None) -> Iterator[Trial]:
    """Do what `bt-estop stop` does, with `method` in place of the one that the scenario names."""
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        summary = simulate(scenario, trace, method)[0]
        yield Trial(scenario.container, scenario.settings.model, summary, trace)


@contextlib.contextmanager
def ran(root: Behaviour, container: Container, settings: RobotSettings) -> Iterator[Trial]:
    """Run a tree on the simulated arm."""
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        with bt_estop.Robot(container, settings, clock="virtual", trace=trace) as robot:
            bt_estop.run(root, robot)
        yield Trial(container, settings.model, robot.summary(), trace)


def lissajous_run(hazard: bool = True, **settings: Any) -> AbstractContextManager[Trial]:
    """Do what `bt-estop run lissajous` does, with some of the robot's settings changed."""
    tree = bt_estop.load("lissajous")
    root = tree.root if hazard else bt_estop.Lissajous("Carry", 4)
    assert tree.container is not None
    return ran(root, tree.container, replace(tree.settings, **settings))


def judge(scenario: Scenario, container: Container | None = None) -> Verdict:
    """Stop, and judge the trace."""
    with stopped(scenario) as trial:
        return trial.verdict(container)
