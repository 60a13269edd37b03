"""Stops on the strict arm, judged in its true joints: servos, a push, and users' own motions."""

from __future__ import annotations

import contextlib
import functools
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from py_trees.common import Status

import bt_estop
from benchmarks.own_motions import MODES, own_motion_stopped
from benchmarks.sheet import Sheet
from benchmarks.simulator import SERVOS, StrictArm, Truth, strict_arm
from benchmarks.trials import Trial, judged_by
from bt_estop.arm.franka import HOME
from bt_estop.execution.assembly import connected


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def calibration_of(arm: StrictArm, servo: str) -> Path:
    """The file that `bt-estop calibrate` saves for one of `SERVOS`, made once."""
    from bt_estop.execution.playing.measuring import measure

    if not (path := Path(_folder().name, f"{servo}.yaml")).exists():
        arm.order("reset", servo=SERVOS[servo])
        executor = connected(bt_estop.RobotSettings(host=arm.host, realtime_kernel=False), None)[0]
        with contextlib.closing(executor):
            measure(executor, lambda: None).calibration.save(path)
    return path


@dataclass(frozen=True)
class Run:
    """A finished run. `true` is what the arm's joints really did."""

    status: Status
    commanded: Trial
    true: Trial
    truth: Truth
    reflexes: list[str]

    @functools.cached_property
    def hazard(self) -> int:
        """The tick on which the first stop was called for."""
        return int(np.loadtxt(self.true.trace, delimiter=",", skiprows=1, usecols=1).argmax())

    @property
    def speed(self) -> float:
        """The container's true speed then."""
        places = self.true.poses[:, 0]
        return float(np.linalg.norm(places[self.hazard + 5] - places[self.hazard - 5]) * 100)

    def torques(self) -> tuple[float, float]:
        """The stop's largest share of a joint's torque bound, and its steepest Nm/s over 2 ms."""
        import pinocchio
        from franky_sim.urdf import FR3_URDF

        arm = pinocchio.buildModelFromXML(FR3_URDF)
        hand = pinocchio.Inertia(0.73, np.array([-0.01, 0, 0.137]), np.diag([1, 2.5, 1.7]) * 1e-3)
        arm.inertias[7] += hand
        table = np.loadtxt(self.true.trace, delimiter=",", skiprows=max(self.hazard, 1))[:, -7:]
        rows = table[1:-1], np.diff(table, axis=0)[1:] * 1e3, np.diff(table, 2, axis=0) * 1e6
        scratch = arm.createData()
        torque = np.array([pinocchio.rnea(arm, scratch, *row) for row in zip(*rows, strict=True)])
        rate = np.abs(torque[2:] - torque[:-2]).max() * 500
        return float(np.abs(torque / arm.effortLimit).max()), float(rate)


@contextlib.contextmanager
def run_on(arm: StrictArm, root, connection=None, **settings) -> Iterator[Run]:
    """Run a tree with the paper's cup on an arm that has just been reset."""
    cup = bt_estop.load("lissajous").container
    chosen = bt_estop.RobotSettings(host=arm.host, realtime_kernel=False, **settings)
    with tempfile.TemporaryDirectory() as folder:
        commanded, measured = Path(folder, "commanded.csv"), Path(folder, "measured.csv")
        with bt_estop.Robot(
            cup, chosen, connection=connection, trace=commanded, trace_measured=measured
        ) as robot:
            status = bt_estop.run(root, robot)
        truth, trial = arm.truth(), Trial(cup, "fr3", robot.summary(), commanded)
        true = replace(trial, trace=truth.trace(measured, Path(folder, "true.csv")))
        yield Run(status, trial, true, truth, arm.reflexes)


def interrupted(after: float) -> bt_estop.EmergencyStop:
    """The Lissajous path, with a hazard `after` seconds along it."""
    return bt_estop.EmergencyStop(
        "Guard", bt_estop.Lissajous("Carry", 4), [bt_estop.Elapsed(after)]
    )


@contextlib.contextmanager
def pushed(arm: StrictArm, hazard, side: np.ndarray, after=0.5, **settings) -> Iterator[Run]:
    """Press on the `side` of a cup that has moved for `after` seconds, up to 25 N in 0.5 s."""
    arm.order("push", force=(-25 * side).tolist(), rise=0.5, after=after)
    move = bt_estop.MoveTo("Carry", (0.6, -0.4, 0.3), speed=0.4)
    with run_on(arm, bt_estop.EmergencyStop("Guard", move, [hazard]), **settings) as run:
        yield run


def _servos(sheet: Sheet, arm: StrictArm) -> None:
    rows, later = [], np.linspace(0.4, 3.6, 1 if sheet.quick else 10)
    for servo, calibrated in sheet.progress([*((name, True) for name in SERVOS), ("soft", False)]):
        calibration, figures = calibration_of(arm, servo) if calibrated else None, []
        for after in [0.667, *later]:
            # The first is the shipped tree's run, from the simulator's own first posture.
            arm.order("reset", servo=SERVOS[servo], **({"joints": HOME} if figures else {}))
            with run_on(arm, interrupted(after), calibration=calibration) as run:
                verdict, summary = run.true.verdict(), run.true.summary
                wrong = bool(run.reflexes or summary.faults or len(summary.causes) != 1)
                times = verdict.stop_time, verdict.slosh_deg, summary.reaction_ms or 0.0
                figures.append((run.speed, *times, *run.torques(), wrong))
        _, time, slosh, reaction, torque, rate, wrong = np.transpose(figures)
        rows.append([
            servo if calibrated else f"{servo}, not calibrated",
            "{:.2f} m/s, {:.3f} s, {:.2f}°".format(*figures[0]),
            f"{time.max():.3f} s", f"{slosh.max():.2f}°", f"{np.median(reaction):.0f} ms",
            f"{torque.max():.0%}, {rate.max():.0f} Nm/s", f"{wrong.sum():.0f} of {len(wrong)}",
        ])  # fmt: skip
    worst = ["Longest stop", "Most slosh", "Median reaction", "Most torque, and rate"]
    sheet.table(["Servo", "`run lissajous`", *worst, "Reflexes or faults"], rows)


def _pushes(sheet: Sheet, arm: StrictArm) -> None:
    rows, calibration = [], calibration_of(arm, "even")
    for name in "contact", "force: 30 N":
        for side in np.array([[1.0, 0, 0], [-1.0, 0, 0], [0, 0, 1.0]])[: 1 if sheet.quick else 3]:
            hazard = bt_estop.Contact() if name == "contact" else bt_estop.ExternalForce(30)
            arm.order("reset", servo=SERVOS["even"], joints=HOME)
            with pushed(arm, hazard, side, calibration=calibration) as run:
                places = run.true.poses[run.hazard :, 0]
                toward = 1e3 * ((places - places[0]) @ side)
                rows.append([
                    f"`{name}`", "({:.0f}, {:.0f}, {:.0f})".format(*side),
                    "; ".join(run.true.summary.causes), *run.true.verdict().cells()[:2],
                    f"{toward.max():.1f} mm", f"{toward[-1]:.1f} mm",
                    ", ".join(run.reflexes) or "no",
                ])  # fmt: skip
    toward = ["Farthest toward it", "At rest"]
    sheet.table(["Hazard", "Pushed from", "Cause", "Stop", "Slosh", *toward, "Reflex"], rows)


def _own_motions(sheet: Sheet, arm: StrictArm) -> None:
    rows = []
    for mode in sheet.progress(MODES):
        arm.order("reset", servo=SERVOS["lagging"])
        with own_motion_stopped(mode, arm.host) as (commanded, measured):
            truth = arm.truth()
            true = truth.trace(measured.trace, measured.trace.with_name("true.csv"))
            run = Run(Status.FAILURE, commanded, replace(measured, trace=true), truth, arm.reflexes)
            rows.append([
                mode, f"{run.speed:.2f} m/s", f"{commanded.summary.reaction_ms:.0f} ms",
                *run.true.verdict().cells()[:2], ", ".join(run.reflexes) or "no",
            ])  # fmt: skip
    sheet.table(["Own motion in", "Speed", "Reaction", "Stop", "Slosh", "Reflex"], rows)


def measure(sheet: Sheet) -> None:
    """Tabulate all three."""
    sheet.heading("On the strict arm")
    sheet.text(f"Figures are those of the arm's true joints. {judged_by()}")
    with strict_arm() as arm, contextlib.ExitStack() as undo:
        logging.disable(logging.WARNING)
        undo.callback(logging.disable, logging.NOTSET)
        for table in _servos, _pushes, _own_motions:
            table(sheet, arm)
