"""Stops on franky-sim: our own transport, and users' motions in each control mode."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.common import Status

import bt_estop
from benchmarks.faults import suffered
from benchmarks.sheet import Sheet
from benchmarks.simulator import franky_sim
from benchmarks.trials import Trial, judged_by

MODES = ("joint velocity", "Cartesian velocity", "joint position", "Cartesian position")


class OwnMotion(Behaviour):
    """Calls franky itself, in the mode of its name: sideways and gently, up to 0.25 m/s."""

    def __init__(self, mode: str, connection) -> None:
        super().__init__(mode)
        self._connection = connection

    def initialise(self) -> None:
        import franky

        robot, turn = self._connection, np.eye(7)[0]
        joint = franky.RelativeDynamicsFactor(0.21, 0.035, 0.001)
        cartesian = franky.RelativeDynamicsFactor(0.15, 0.022, 0.001)
        sideways, hold = franky.Twist([0, 0.25, 0], [0, 0, 0]), franky.Duration(1500)
        goal = franky.Affine([0, 0.5, 0]) * robot.current_pose.end_effector_pose
        motions = {
            "joint velocity": lambda: franky.JointVelocityMotion(0.45 * turn, hold, joint),
            "Cartesian velocity": lambda: franky.CartesianVelocityMotion(sideways, hold, cartesian),
            "joint position": lambda: franky.JointMotion(
                robot.state.q + 1.5 * turn, relative_dynamics_factor=joint
            ),
            "Cartesian position": lambda: franky.CartesianMotion(
                goal, relative_dynamics_factor=cartesian
            ),
            "torque": lambda: franky.JointImpedanceMotion(robot.state.q),
        }
        robot.move(motions[self.name](), asynchronous=True)

    def update(self) -> Status:
        return Status.SUCCESS if self._connection.poll_motion() else Status.RUNNING


@contextlib.contextmanager
def own_motion_stopped(mode: str, host: str) -> Iterator[Trial]:
    """Stop a user's own motion in `mode` near its top speed, and give the measured trace."""
    import franky

    connection = franky.Robot(host, realtime_config=franky.RealtimeConfig.Ignore)
    time.sleep(0.1)
    tree = bt_estop.load("lissajous")
    guard = bt_estop.EmergencyStop("Guard", OwnMotion(mode, connection), [bt_estop.Elapsed(1.2)])
    with tempfile.TemporaryDirectory() as folder:
        trace, settings = Path(folder, "measured.csv"), replace(tree.settings, model="fr3")
        robot = bt_estop.Robot(
            tree.container, settings, connection=connection, trace_measured=trace
        )
        with robot:
            bt_estop.run(guard, robot)
        yield Trial(tree.container, "fr3", robot.summary(), trace)


def _speed_at_hazard(trial: Trial) -> float:
    tick = int(np.loadtxt(trial.trace, delimiter=",", skiprows=1, usecols=1).argmax())
    return float(np.linalg.norm(trial.poses[tick, 0] - trial.poses[tick - 10, 0]) * 100)


def measure(sheet: Sheet) -> None:
    """Tabulate both."""
    sheet.heading("Stops on franky-sim")
    sheet.text(judged_by())
    rows = []
    for after in sheet.progress(
        [0.667] if sheet.quick else [0.667] * 3 + [*np.linspace(1.2, 5.6, 9)]
    ):
        with (
            franky_sim() as simulator,
            suffered(
                lambda scene: scene.buttons[0].trigger(), after, simulator.host, "wall"
            ) as run,
        ):
            measured, speed = run.measured.verdict(), _speed_at_hazard(run.commanded)
            reaction = f"{run.commanded.summary.reaction_ms:.0f} ms"
            cells = run.commanded.verdict().cells()
            rows.append(
                [f"{after:.2f} s", f"{speed:.2f} m/s", reaction, *cells, *measured.cells()[:2]]
            )
    header = ["Hazard at", "Speed", "Reaction", "Stop", "Slosh", "Faults"]
    sheet.table([*header, "Measured stop", "Measured slosh"], rows)

    rows = []
    for mode in sheet.progress(MODES):
        figures = []
        for _ in range(1 if sheet.quick else 3):
            with franky_sim() as simulator, own_motion_stopped(mode, simulator.host) as trial:
                verdict, reaction = trial.verdict(), trial.summary.reaction_ms
                figures.append(
                    (_speed_at_hazard(trial), reaction, verdict.stop_time, verdict.slosh_deg)
                )
        rows.append(
            [mode, *"{:.2f} m/s|{:.0f} ms|{:.2f} s|{:.2f}°".format(*np.max(figures, 0)).split("|")]
        )
    sheet.table(
        ["Own motion in", "Speed", "Worst reaction", "Measured stop", "Measured slosh"], rows
    )
