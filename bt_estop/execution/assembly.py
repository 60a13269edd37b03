"""From a user's settings to a running rig."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_estop.arm.carrier import Carrier
from bt_estop.arm.tracking import track
from bt_estop.errors import InputError
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Executor, Plan
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.execution.recording.recorder import FilePath
from bt_estop.execution.rig import Rig
from bt_estop.execution.settings import RobotSettings
from bt_estop.liquid.container import Container
from bt_estop.planning.braking import Start
from bt_estop.planning.methods import Method
from bt_estop.planning.problem import Effort, StopProblem
from bt_estop.planning.route import Route
from bt_estop.quantities import TICK, Array

if TYPE_CHECKING:
    import franky

# A real arm's heavy joints trail their commands and its wrist hardly does, which parts tilt from
# acceleration by an angle that grows with the joints' accelerations. So its motions are gentler,
# and its stops keep slosh in reserve. docs/real-arm.md has what this was measured against.
_REAL_ARM: dict[str, Any] = {
    "slosh_share": 0.45,
    "acceleration_share": 0.88,
    "ring_share": 0.4,
    "gentleness": 0.09,
    "transport_share": 0.33,
    "transport_softness": 1.4,
}


def stop_problem(settings: RobotSettings, payload: Payload, real: bool) -> StopProblem:
    """What every stop of this arm must respect."""
    carrier = Carrier.arm(settings.model, settings.mount, settings.base_tilt)
    holds = settings.gives_way == "slosh"
    problem = StopProblem(
        carrier, payload.planned, tuple(settings.walls), holds, stray=settings.stray
    )
    return replace(problem, **_REAL_ARM) if real else problem


def assemble(
    container: Container | None,
    settings: RobotSettings,
    realtime: bool,
    connection: franky.Robot | None,
    traces: tuple[FilePath, FilePath],
    name: str,
) -> Rig:
    """Check everything, connect, and start the clock."""
    real = connection is not None or settings.host != "sim"
    if real and not realtime:
        raise InputError(
            "the virtual clock needs the simulated arm; a robot runs on the wall clock"
        )
    payload = Payload.of(container, tolerance=settings._errors)
    method = Method.named(settings.method, settings.solver)
    problem = stop_problem(settings, payload, real)
    _warm_up(problem, method, np.array(settings.joints, dtype=float))
    with contextlib.ExitStack() as undo:
        executor: Executor
        if real:
            from bt_estop.execution.playing.franka.connection import connect

            executor = arm = connect(settings, connection)
            undo.callback(arm.close)
            problem = replace(problem, carrier=replace(problem.carrier, limits=arm.limits))
        else:
            executor = SimulatedArm(Plan(0, np.array([settings.joints], dtype=float)), realtime)
        payload.require_upright(problem.carrier.poses(executor.initial_joints[None])[0])
        header = {"name": name, "model": settings.model, "method": settings.method, "arm": True}
        rig = Rig(executor, problem, payload, method, settings.tick_timeout, traces, header)
        undo.pop_all()
    rig.start()
    return rig


def _warm_up(problem: StopProblem, method: Method, joints: Array) -> None:
    """Compile, load and import everything now that would otherwise be done in mid-motion."""
    import scipy.ndimage
    import scipy.signal
    import scipy.spatial.transform  # noqa: F401

    still = np.tile(joints, (4, 1))
    poses = problem.carrier.poses(still)
    Route(np.zeros((2, 4)))(np.zeros(1))
    track(problem.carrier, joints, poses, TICK)
    replace(problem.carrier, cartesian=True).use(still, poses)
    start = Start.at_rest(problem.carrier, joints, problem.liquid.still(problem.carrier, joints))
    for planner in {method.backup, method.braking}:
        planner.plan(problem, start, None, Effort.QUICK)
