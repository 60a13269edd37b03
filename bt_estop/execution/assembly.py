"""From a user's settings to a running rig."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_estop.arm.body import Stance
from bt_estop.arm.carrier import Carrier
from bt_estop.arm.start import upright_start
from bt_estop.arm.tracking import track
from bt_estop.errors import InputError
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Executor, Plan
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.execution.recording.recorder import FilePath
from bt_estop.execution.rig import Rig
from bt_estop.execution.settings import HOME, RobotSettings
from bt_estop.liquid.container import Container
from bt_estop.planning.braking import Start
from bt_estop.planning.cell import Cell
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
_ARM_DELAY = {False: 0.001, True: 0.005}  # s in which a simulated or a real arm takes a new plan


def stop_problem(settings: RobotSettings, payload: Payload, real: bool) -> StopProblem:
    """What every stop of this arm must respect."""
    carrier = Carrier.arm(settings.model, settings.mount, settings.base_tilt)
    holds = settings.gives_way == "slosh"
    problem = StopProblem(
        carrier, payload.planned, tuple(settings.walls), holds, stray=settings.stray
    )
    return replace(problem, **_REAL_ARM) if real else problem


def outset(
    container: Container | None, settings: RobotSettings, real: bool
) -> tuple[StopProblem, Payload, Array]:
    """The arm in its cell, what it holds at first, and where the simulated one starts."""
    payload = Payload.of(container, tolerance=settings._errors)
    problem = stop_problem(settings, payload, real)
    limits = settings.max_stop_time or math.inf, settings.max_stop_distance or math.inf
    delay = 1 / settings.tick_rate + _ARM_DELAY[real]
    payload = payload.within(Cell(problem.carrier.links, tuple(settings.obstacles), limits, delay))
    joints = np.array(settings.joints, dtype=float)
    if tuple(settings.joints) == HOME:
        joints = upright_start(problem.carrier, payload.body, joints)
    return problem, payload, joints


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
    problem, payload, joints = outset(container, settings, real)
    method = Method.named(settings.method, settings.solver)
    _warm_up(problem, method, Stance(payload.body, joints))
    with contextlib.ExitStack() as undo:
        executor: Executor
        if real:
            from bt_estop.execution.playing.franka.connection import connect

            executor = arm = connect(settings, connection)
            undo.callback(arm.close)
            problem = replace(problem, carrier=replace(problem.carrier, limits=arm.limits))
        else:
            executor = SimulatedArm(Plan(0, joints[None]), realtime)
        payload.require_upright(problem.carrier.poses(executor.initial_joints[None])[0])
        payload.body.require_clear(executor.initial_joints)
        header = {"name": name, "model": settings.model, "method": settings.method, "arm": True}
        rig = Rig(executor, problem, payload, method, settings.tick_timeout, traces, header)
        undo.pop_all()
    rig.note("cell", **_drawing(problem.carrier, settings))
    rig.start()
    return rig


def _drawing(carrier: Carrier, settings: RobotSettings) -> dict[str, Any]:
    """What a report needs to draw the cell."""
    obstacles = [{"name": each.name, "corners": each.corners} for each in settings.obstacles]
    return {"base": carrier.links[0, :3, :3].tolist(), "obstacles": obstacles}


def _warm_up(problem: StopProblem, method: Method, stance: Stance) -> None:
    """Compile, load and import everything now that would otherwise be done in mid-motion."""
    import scipy.ndimage
    import scipy.signal
    import scipy.spatial.transform  # noqa: F401

    joints = stance.joints
    stance.nearest(np.zeros((1, 2, 4)))
    still = np.tile(joints, (4, 1))
    poses = problem.carrier.poses(still)
    Route(np.zeros((2, 4)))(np.zeros(1))
    track(problem.carrier, joints, poses, TICK)
    replace(problem.carrier, cartesian=True).use(still, poses)
    start = Start.at_rest(problem.carrier, joints, problem.liquid.still(problem.carrier, joints))
    for planner in {method.backup, method.braking}:
        planner.plan(problem, start, None, Effort.QUICK)
