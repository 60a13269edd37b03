"""The fault matrix: each failure, at points along the Lissajous path, on both executors."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from py_trees.common import Status
from py_trees.decorators import Decorator, Retry

import bt_estop
from benchmarks._sabotage import spoiling, with_stop
from benchmarks.franka import calibration_of
from benchmarks.sheet import Sheet
from benchmarks.simulator import SERVOS, StrictArm, strict_arm
from benchmarks.trials import Trial, judged_by
from bt_estop.arm.franka import HOME
from bt_estop.execution.moves.planned import Slice


@dataclass
class Scene:
    """What a fault may tamper with. `undo` is unwound once the tree has ended."""

    robot: bt_estop.Robot
    buttons: tuple[bt_estop.Manual, bt_estop.Manual]
    undo: contextlib.ExitStack
    arm: StrictArm | None = None

    def sabotage(self, answer: Callable[[Slice], Slice]) -> None:
        """From now on the solver hands over `answer(the slice that it planned)`."""
        self.undo.enter_context(spoiling(answer))


def _raises(scene: Scene) -> None:
    scene.sabotage(lambda honest: 1 / 0)


def _hangs(scene: Scene) -> None:
    released = threading.Event()
    scene.undo.callback(released.set)
    scene.robot._rig.solver.clock.patience = 0.3
    scene.sabotage(lambda honest: released.wait(60) and honest)


def _returns_nan(scene: Scene) -> None:
    scene.sabotage(lambda honest: with_stop(honest, lambda rows: rows * np.nan))


def _returns_stale(scene: Scene) -> None:
    first: dict[str, Slice] = {}
    scene.sabotage(lambda honest: honest._replace(rows=first.setdefault("answer", honest).rows))


def _stalls(scene: Scene) -> None:
    scene.robot.sleep(1.5)


def _freezes(scene: Scene) -> None:
    ctypes.PyDLL(None).usleep(1_500_000)  # PyDLL keeps the interpreter lock


def _signals(number: int, times: int) -> Callable[[Scene], None]:
    def send(scene: Scene) -> None:
        for _ in range(times):
            signal.raise_signal(number)

    return send


def _two_hazards(scene: Scene) -> None:
    scene.buttons[0].trigger("the first hazard")
    scene.robot.sleep(0.08)
    scene.buttons[1].trigger("the second hazard", direction=(0, 1, 0))


def _loads_the_cpu(scene: Scene) -> None:
    spin = "import time\nend = time.time() + 20\nwhile time.time() < end: pass"
    process = scene.undo.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
    scene.undo.callback(process.kill)
    timer = threading.Timer(0.4, scene.buttons[0].trigger, ["a hazard under load"])
    timer.start()
    scene.undo.callback(timer.cancel)


def _loses_packets(scene: Scene) -> None:
    scene.buttons[0].trigger("a hazard")
    for _ in range(3):
        scene.robot.sleep(0.05)
        scene.arm.order("drop", packets=4)


def _fills_the_disk(scene: Scene) -> None:
    with open("/dev/full", "wb") as full:
        os.dup2(full.fileno(), scene.robot._rig.recorder.outputs.traces[0]._rows.file.fileno())


# Each fault, and a pattern for the cause that must be reported.
FAULTS: dict[str, tuple[Callable[[Scene], None], str]] = {
    "the solver raises": (_raises, "solver failed: ZeroDivisionError"),
    "the solver hangs": (_hangs, "solver hung"),
    "the solver returns NaN": (_returns_nan, "not finite"),
    "the solver returns a stale answer": (_returns_stale, "gate refused its answer"),
    "the tree stalls": (_stalls, "tree stalled"),
    "Python freezes": (_freezes, "Python was frozen"),
    "SIGINT": (_signals(signal.SIGINT, 1), "SIGINT"),
    "SIGINT twice": (_signals(signal.SIGINT, 2), "SIGINT"),
    "SIGTERM": (_signals(signal.SIGTERM, 1), "SIGTERM"),
    "a second hazard during the stop": (_two_hazards, "second hazard"),
    "another process loads the CPU": (_loads_the_cpu, "under load|starved"),
    "the trace's disk fills": (_fills_the_disk, "No space left"),
}
# Only a robot has these. After its reflex we cannot brake, so a spill then is not counted.
REFLEX = "a reflex in mid-motion"
ROBOT_FAULTS: dict[str, tuple[Callable[[Scene], None], str]] = {
    "packets are lost in the stop": (_loses_packets, "a hazard"),
    REFLEX: (lambda scene: scene.arm.order("reflex"), "cartesian_reflex"),
}
NEED_REAL_TIME = ("Python freezes", "another process loads the CPU")


class _Trap(Decorator):
    """Springs a fault once, `after` seconds along the path."""

    def __init__(self, child, scene: Scene, fault: Callable[[Scene], None], after: float) -> None:
        super().__init__("Trap", child)
        self._scene, self._fault, self._after = scene, fault, after
        self.sprung: float | None = None

    def initialise(self) -> None:
        self._entered = self._scene.robot._rig.path_time

    def update(self) -> Status:
        robot = self._scene.robot
        if self.sprung is None and robot._rig.path_time - self._entered >= self._after:
            self.sprung = robot.time
            self._fault(self._scene)
        return self.decorated.status


@dataclass(frozen=True)
class Outcome:
    """A run with a fault in it. `commanded` is cut short if its disk filled."""

    status: Status
    sprung: float
    commanded: Trial
    measured: Trial

    @property
    def time_to_rest(self) -> float:
        """Seconds from the fault until the measured motion last exceeded 0.01 m/s."""
        speeds = np.linalg.norm(np.diff(self.measured.poses[:, 0], axis=0), axis=1) * 1000
        return float(np.flatnonzero(speeds >= 0.01)[-1] + 1) / 1000 - self.sprung


@contextlib.contextmanager
def suffered(
    fault: Callable[[Scene], None],
    after: float,
    arm: StrictArm | Literal["sim"],
    clock: str,
    calibration: Path | None = None,
) -> Iterator[Outcome]:
    """Run the Lissajous path under Retry, with `fault` striking `after` seconds along it.

    On a strict arm, `measured` is what its joints truly did.
    """
    tree, strict = bt_estop.load("lissajous"), None if arm == "sim" else arm
    host = strict.host if strict else "sim"
    settings = replace(tree.settings, host=host, realtime_kernel=False, calibration=calibration)
    with tempfile.TemporaryDirectory() as folder:
        traces = Path(folder, "commanded.csv"), Path(folder, "measured.csv")
        robot = bt_estop.Robot(
            tree.container, settings, clock=clock, trace=traces[0], trace_measured=traces[1]
        )
        with robot, contextlib.ExitStack() as undo:
            scene = Scene(robot, (bt_estop.Manual(), bt_estop.Manual()), undo, strict)
            guard = bt_estop.EmergencyStop("Guard", bt_estop.Lissajous("Carry", 4), scene.buttons)
            trap = _Trap(Retry("Retry", guard, num_failures=10), scene, fault, after)
            status = bt_estop.run(trap, robot)
        assert trap.sprung is not None, f"it ended before the fault: {robot.summary()}"
        if strict:
            traces = traces[0], strict.truth().trace(traces[1], Path(folder, "true.csv"))
        model = robot.settings.model
        trials = (Trial(tree.container, model, robot.summary(), trace) for trace in traces)
        yield Outcome(status, trap.sprung, *trials)


def _trial(name: str, after: float, arm: StrictArm | None) -> tuple[float, float, str | None]:
    """Seconds to rest, peak slosh, and what went wrong if anything did."""
    fault, pattern = (FAULTS | ROBOT_FAULTS)[name]
    calibration = calibration_of(arm, "lagging") if arm else None
    if arm:
        arm.order("reset", servo=SERVOS["lagging"], joints=HOME)
    with suffered(fault, after, arm or "sim", "wall", calibration) as outcome:
        slosh, summary = outcome.measured.verdict().slosh_deg, outcome.measured.summary
        rest, causes = outcome.time_to_rest, summary.causes
        rested = outcome.sprung + rest < (len(outcome.measured.poses) - 50) / 1000
    reflexes = arm.reflexes if arm else []
    unharmed = name == REFLEX or (slosh <= 5 and rested and not reflexes)
    if unharmed and re.search(pattern, " ".join(causes)):
        return rest, slosh, None
    where = f"{name}, {after:.2f} s, {'franky' if arm else 'sim'}"
    return rest, slosh, f"{where}: {slosh:.2f}°, at rest: {rested}, {causes}, {reflexes}"


def _reaction(after: float, arm: StrictArm) -> float:
    """Milliseconds from a trigger to the first braking command."""
    arm.order("reset", servo=SERVOS["lagging"], joints=HOME)
    calibration = calibration_of(arm, "lagging")
    trigger = lambda scene: scene.buttons[0].trigger()  # noqa: E731
    with (
        contextlib.suppress(AssertionError),
        suffered(trigger, after, arm, "wall", calibration) as run,
    ):
        if not run.measured.summary.faults:
            return run.measured.summary.reaction_ms
    return math.inf  # the solver was starved, and the queued stop ran first


def measure(sheet: Sheet) -> None:
    """Tabulate the worst of each fault."""
    sheet.heading("Fault matrix")
    sheet.text(
        "On the wall clock. Through franky it is a calibrated strict arm, and the slosh is that of "
        f"its true joints. {judged_by()}"
    )
    rows, misses = [], []
    with strict_arm() as strict:
        for name in sheet.progress(FAULTS | ROBOT_FAULTS):
            rows.append([name])
            for arm in None, strict:
                if arm is None and name in ROBOT_FAULTS:
                    rows[-1] += [""] * 3
                    continue
                times = (0.7,) if sheet.quick else (0.7, 1.9)
                rest, slosh, wrong = zip(*(_trial(name, at, arm) for at in times), strict=True)
                misses += filter(None, wrong)
                passed = f"{wrong.count(None)} of {len(wrong)}"
                figures = [f"{max(rest):.2f} s", f"{max(slosh):.2f}°"]
                rows[-1] += [passed, *(["not ours", "not ours"] if name == REFLEX else figures)]
        times = np.linspace(0.5, 1.5, 5 if sheet.quick else 11)
        yielding = [_reaction(at, strict) for at in times]
        strict.keep_time()
        reactions = {"slows when short of processor time": yielding}
        reactions["keeps time"] = [_reaction(at, strict) for at in times]
    columns = ["at rest, unspilled, reported", "longest to rest", "peak slosh"]
    sheet.table(
        ["Fault", *(f"{arm}: {each}" for arm in ("sim", "franky") for each in columns)], rows
    )
    for clock, each in reactions.items():
        sheet.text(
            f"From a trigger to braking, in {len(each)} stops on an arm whose clock {clock}: a "
            f"median of {np.median(each):.0f} ms, and {max(each):.0f} ms at most."
        )
    for miss in misses:
        sheet.text(f"Missed: {miss}")
