"""A user's own franky motion in each control mode, under an `EmergencyStop`."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.common import Status

import bt_estop
from benchmarks.trials import Trial
from bt_estop.execution.playing.franka import priority

MODES = ("joint velocity", "Cartesian velocity", "joint position", "Cartesian position")


def connection_to(host: str):
    """A `franky.Robot`, made without leaving this thread at the highest priority."""
    import franky

    with priority.inherited(None):
        return franky.Robot(host, realtime_config=franky.RealtimeConfig.Ignore)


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
        with priority.inherited(priority.LOOP):
            robot.move(motions[self.name](), asynchronous=True)

    def update(self) -> Status:
        return Status.SUCCESS if self._connection.poll_motion() else Status.RUNNING


@contextlib.contextmanager
def own_motion_stopped(mode: str, host: str, hazard=None) -> Iterator[tuple[Trial, Trial]]:
    """Stop it, by default near its top speed, and give the commanded and the measured trace."""
    connection, cup = connection_to(host), bt_estop.load("lissajous").container
    hazards = [hazard or bt_estop.Elapsed(1.2)]
    guard = bt_estop.EmergencyStop("Guard", OwnMotion(mode, connection), hazards)
    with tempfile.TemporaryDirectory() as folder:
        traces = Path(folder, "commanded.csv"), Path(folder, "measured.csv")
        robot = bt_estop.Robot(
            cup, connection=connection, trace=traces[0], trace_measured=traces[1]
        )
        with robot:
            bt_estop.run(guard, robot)
        commanded, measured = (Trial(cup, "fr3", robot.summary(), each) for each in traces)
        yield commanded, measured
