"""Run the product, and judge the trace that it writes."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.spatial.transform import Rotation

import bt_estop
from bt_estop import Container, Cylinder, Rod, Summary
from bt_estop.execution.recording.trace_files import EVENTS_SUFFIX
from bt_estop.execution.single_stop import Scenario, simulate
from bt_estop.liquid.estimate import ESTIMATE_MODES, readings
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.methods import Method
from bt_estop.quantities import Array

REFEREE = Path(__file__).resolve().parents[2] / "shared" / "referee.py"
_RING_DOWN = 2000  # ticks
_SLOSH_TOLERANCE = 0.05  # degrees


@functools.cache
def _referee(path: Path) -> ModuleType | None:
    if not path.is_file():
        return None
    spec = importlib.util.spec_from_file_location("referee", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def independent() -> bool:
    """Whether the independent referee is there to judge."""
    return _referee(REFEREE) is not None


def judged_by() -> str:
    """A sentence that says who judges."""
    if independent():
        return "Traces are judged by `referee.py`, which shares no code with the product."
    return "Traces are judged by the product's own models: no independent referee was found."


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
class Trial:
    """A finished run, whose trace lasts as long as the block that made it."""

    container: Container
    model: str
    summary: Summary
    trace: Path

    @functools.cached_property
    def poses(self) -> Array:
        """The container's pose on each tick, shape (ticks, 4, 3)."""
        table = np.loadtxt(self.trace, delimiter=",", skiprows=1, usecols=(2, 3, 4, 6, 7, 8, 5))
        axes = Rotation.from_quat(table[:, 3:]).as_matrix().transpose(0, 2, 1)
        return np.ascontiguousarray(np.concatenate([table[:, None, :3], axes], axis=1))

    def travel(self, direction: Array) -> float:
        """The farthest that the container got along a unit vector, in metres."""
        return float(((self.poses[:, 0] - self.poses[0, 0]) @ direction).max())

    def solves(self, kind: str) -> list[float]:
        """Milliseconds taken by each re-plan of a kind, `stop` or `backup`."""
        lines = Path(f"{self.trace}{EVENTS_SUFFIX}").read_text(encoding="utf-8").splitlines()
        events = (json.loads(line) for line in lines)
        return [each["ms"] for each in events if "ms" in each and each.get("kind") == kind]

    def slosh(self, container: Container, modes: int = ESTIMATE_MODES) -> float:
        """Peak slosh in degrees had the trace carried `container`, by the product's model."""
        model, poses = LiquidModel.of(container, modes), self.poses
        before = 3 * poses[:1] - 3 * poses[1:2] + poses[2:3]  # extrapolated by a tick
        poses = np.concatenate([before, poses, np.tile(poses[-1], (_RING_DOWN, 1, 1))])
        response = model.run(poses, model.carried(poses[:3]))[1]
        return math.degrees(readings(model, poses[1:-1], response).angle.max())

    def verdict(self, container: Container | None = None) -> Verdict:
        """Judge the trace, if need be for a `container` other than the one it was planned for."""
        referee, held = _referee(REFEREE), container or self.container
        allowed = math.degrees(held.allowed_slosh)
        if referee and isinstance(held.shape, Rod | Cylinder):
            if isinstance(held.shape, Rod):
                liquid = {"rod_length": held.shape.rod_length}
            else:
                liquid = {"cylinder": (held.shape.radius, held.level)}
            found = referee.judge(str(self.trace), allowed, robot=self.model, **liquid)
            peak = max(found["slosh_deg"].values())
            return Verdict(found["stop_time"], peak, tuple(found["faults"]))
        summary = self.summary
        own = Verdict(summary.stop_time or 0.0, summary.peak_slosh_deg, summary.faults)
        if container is None:
            return own
        peak = self.slosh(container)
        faults = [fault for fault in own.faults if not fault.startswith("slosh")]
        faults += [f"slosh reached {peak:.2f}°"] if peak > allowed + _SLOSH_TOLERANCE else []
        return replace(own, slosh_deg=peak, faults=tuple(faults))


@contextlib.contextmanager
def stopped(scenario: Scenario, method: Method | None = None) -> Iterator[Trial]:
    """Do what `bt-estop stop` does, with `method` in place of the one that the scenario names."""
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        summary = simulate(scenario, trace, method)[0]
        yield Trial(scenario.container, scenario.settings.model, summary, trace)


@contextlib.contextmanager
def lissajous_run(**settings: str) -> Iterator[Trial]:
    """Do what `bt-estop run lissajous` does, with some of the robot's settings changed."""
    tree = bt_estop.load("lissajous")
    chosen = replace(tree.settings, **settings)
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        with bt_estop.Robot(tree.container, chosen, clock="virtual", trace=trace) as robot:
            bt_estop.run(tree.root, robot)
        yield Trial(tree.container, chosen.model, robot.summary(), trace)


def judge(scenario: Scenario, container: Container | None = None) -> Verdict:
    """Stop, and judge the trace."""
    with stopped(scenario) as trial:
        return trial.verdict(container)
