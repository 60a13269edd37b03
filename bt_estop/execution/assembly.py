"""From a user's settings to a running rig."""

from __future__ import annotations

import contextlib
import logging
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from bt_estop.arm.chain import Chain
from bt_estop.arm.obstacles import Obstacle
from bt_estop.arm.reflex import Reflex
from bt_estop.arm.start import upright_start
from bt_estop.errors import InputError
from bt_estop.execution.adapting import adapted
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.controller.node import require_controller_messages
from bt_estop.execution.playing.executor import Abilities, Executor
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.playing.franka.connection import connect
from bt_estop.execution.playing.franka.description import model_of
from bt_estop.execution.playing.real_arm import CONTROLLER, FRANKY, RealArm
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.execution.recording.outputs import Outputs
from bt_estop.execution.rig import Rig
from bt_estop.execution.settings import Assumed, RobotSettings
from bt_estop.execution.warm_up import warm_up
from bt_estop.liquid.tray import Held
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import Cell
from bt_estop.safety.plan import Plan

if TYPE_CHECKING:
    import franky

    from bt_estop.execution.playing.controller.executor import ControlledArm
    from bt_estop.execution.playing.franka.executor import FrankaArm

logger = logging.getLogger(__name__)


def ideal_problem(settings: RobotSettings, payload: Payload) -> StopProblem:
    """What every stop must respect, on an arm that does exactly what it is told."""
    chain = Chain.arm(settings._arm, settings.mount, settings.base_tilt)
    holds = settings.gives_way == "slosh"
    walls = tuple(settings.walls)
    return StopProblem(chain, payload.planned, walls, walls_hold=holds, stray=settings.stray)


def expected_arm(settings: RobotSettings, real: bool) -> RealArm | None:
    """The real arm, or the one that the simulated arm plays. None for an exact one."""
    calibration = settings.calibrated
    if not (real or calibration):
        return None
    through_ros = settings.host == "ros" or settings.urdf or (calibration and calibration.ros)
    return RealArm.expected(settings._arm, calibration, CONTROLLER if through_ros else FRANKY)


def stop_problem(settings: RobotSettings, payload: Payload, real: bool) -> StopProblem:
    """The same for this arm, as far as it is known without connecting to it."""
    return adapted(ideal_problem(settings, payload), expected_arm(settings, real))


def connected(
    settings: RobotSettings, connection: franky.Robot | None
) -> tuple[FrankaArm | ControlledArm, RobotSettings]:
    """An executor for the robot, and `settings` with the model that it says it is."""
    if connection is not None and (settings.urdf or settings.host == "ros"):
        raise InputError("a connection is franky's, so it goes with neither a urdf nor 'ros'")
    if settings.host == "ros":
        require_controller_messages()
        from bt_estop.execution.playing.controller.executor import ControlledArm

        arm = RealArm.expected(settings._arm, settings.calibrated, CONTROLLER)
        return ControlledArm(arm, settings.controller, settings.joint_states), settings
    connection = connect(settings, connection)
    from bt_estop.execution.playing.franka.executor import FrankaArm

    found = model_of(connection) or _unreported(settings)
    if found != settings.model and not isinstance(settings.model, Assumed):
        raise InputError(
            f"the model is set to {settings.model}, but the robot says that it is the {found}: "
            "correct the setting, or leave it out"
        )
    settings = replace(settings, model=str(found))  # type: ignore[arg-type]
    chain = Chain.arm(settings.model, settings.mount, settings.base_tilt)
    reflex = settings.reflex or Reflex()
    return FrankaArm(connection, settings.model, settings.calibrated, chain, reflex), settings


def _unreported(settings: RobotSettings) -> str:
    """The model of a robot that is too old to say. A Panda's limits would abort an FR3's stop."""
    advice = "set the robot's 'model', or pass --arm, as panda or fr3"
    if isinstance(settings.model, Assumed):
        if not settings.calibrated:
            raise InputError(f"this robot does not say which model it is: {advice}")
        logger.warning(
            "this robot does not say which model it is, and is taken for the calibration's %s: %s",
            settings.model, advice,
        )  # fmt: skip
    return settings.model


def obstacles_of(settings: RobotSettings, chain: Chain) -> tuple[Obstacle, ...]:
    """The links of the cell that the arm's URDF includes, then the obstacles of `settings`."""
    links = (Obstacle._of_link(each, chain.base) for each in settings._arm.fixtures)
    return (*links, *(each._around(chain.links[0, :3, 3]) for each in settings.obstacles))


def outset(
    container: Held | None, settings: RobotSettings, real: bool
) -> tuple[StopProblem, Payload, Array]:
    """The arm in its cell, what it holds at first, and where the simulated one starts."""
    payload = Payload.of(container, tolerance=settings._errors)
    problem = stop_problem(settings, payload, real)
    limits = settings.max_stop_time or math.inf, settings.max_stop_distance or math.inf
    arm = expected_arm(settings, real)
    waits = 1 / settings.tick_rate, Abilities.of(arm).answer_time if arm else TICK
    payload = payload.within(
        Cell(problem.chain, obstacles_of(settings, problem.chain), limits, *waits)
    )
    joints = settings._start
    return (
        problem,
        payload,
        upright_start(problem.chain, payload.body) if joints is None else joints,
    )


def assemble(
    container: Held | None,
    settings: RobotSettings,
    realtime: bool,
    connection: franky.Robot | None,
    outputs: Outputs,
    name: str,
) -> tuple[Rig, RobotSettings]:
    """Check everything, connect, and start the clock. The settings get the robot's model."""
    real = connection is not None or settings.host != "sim"
    if real and not realtime:
        raise InputError(
            "the virtual clock needs the simulated arm; a robot runs on the wall clock"
        )
    problem, payload, joints = outset(container, settings, real)
    method = Method.named(settings.method, settings.solver)
    warm_up(problem, method, payload, joints)
    with contextlib.ExitStack() as undo, contextlib.ExitStack() as threads:
        executor: Executor
        if real:
            executor, settings = connected(settings, connection)
            undo.callback(executor.close)
            threads.enter_context(priority.inherited(priority.WORKERS))
            problem = adapted(ideal_problem(settings, payload), executor.abilities().real)
            assert payload.cell is not None
            delay = max(payload.cell.delay, executor.abilities().answer_time)
            payload = payload.within(replace(payload.cell, delay=delay))
        else:
            executor = SimulatedArm(Plan(0, joints[None]), realtime, expected_arm(settings, False))
        payload.require_upright(problem.chain.poses(executor.initial_joints[None])[0])
        payload.body.require_clear(executor.initial_joints)
        model = settings._arm.name
        header = {"name": name, "model": model, "method": settings.method, "arm": True}
        rig = Rig(executor, problem, payload, method, settings.tick_timeout, outputs, header)
        undo.pop_all()
        rig.note_cell()
        rig.start()
    if real and not settings.calibrated:
        logger.warning(
            "this arm is not calibrated, so it moves and stops gently: for full speed, run "
            "'bt-estop calibrate' and give its file as the robot's calibration"
        )
    return rig, settings
