"""One closed-loop stop from a given twist, with the same planner and threads as a tree's."""

from __future__ import annotations

import contextlib
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION, X_AXIS, Z_AXIS, Mount
from bt_estop.errors import EstopError, InputError
from bt_estop.execution.assembly import obstacles_of
from bt_estop.execution.deciding.tasks import Snapshot
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.observer import Observer
from bt_estop.execution.playing.simulated import SimulatedArm
from bt_estop.execution.recording.outputs import Outputs, open_traces
from bt_estop.execution.recording.summary import Summary
from bt_estop.execution.rig import Rig
from bt_estop.execution.settings import RobotSettings
from bt_estop.files.output import FilePath
from bt_estop.liquid.tray import Held
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.problem import DETOUR_DISTANCE, DETOUR_TIME, Effort, Stop, StopProblem
from bt_estop.quantities import TICK, Array, require_direction, require_number, require_vector
from bt_estop.safety.cell import Cell
from bt_estop.safety.gate import Gate, Refused
from bt_estop.safety.plan import Plan
from bt_estop.safety.walls import Wall

# The first rows coast, so that differencing the trace gives back the twist and a liquid at rest.
_COAST = 2  # ticks
_HOPELESS = 3.0  # times a speed limit


class Unstoppable(EstopError):
    """No stop from this state keeps the arm's limits, so there is nothing to simulate."""


@dataclass(frozen=True)
class Scenario:
    """An upright container in motion, its liquid at rest in it, at the moment a hazard fires.

    Attributes:
        twist: Velocity and spin of the surface centre in the world frame.
        settings: The method, the solver, what gives way, and with `arm` the model and joints.
        arm: Whether an arm carries it. If not it is free, under the Cartesian limits.
        avoid: Points at the hazard.
        walls: Normals n and distances d of n · (position − start) ≤ d.
    """

    container: Held
    twist: tuple[float, ...]
    settings: RobotSettings
    arm: bool = False
    avoid: tuple[float, ...] | None = None
    walls: tuple[tuple[tuple[float, ...], float], ...] = ()

    def posed(self) -> tuple[StopProblem, Payload, Plan]:
        """The problem, and the motion up to the tick after the one from which it brakes."""
        chain, joints = self._chain()
        here = chain.poses(joints[None])[0, POSITION]
        walls = []
        for normal, distance in self.walls:
            unit = require_direction("a wall's normal", normal)
            point = here + require_number("a wall's distance", distance, "non-negative") * unit
            walls.append(Wall(tuple(point.tolist()), tuple(unit.tolist())))
        avoid = None if self.avoid is None else require_direction("avoid", self.avoid)
        if avoid is not None and self.settings.method != "default":
            raise InputError(f"the method '{self.settings.method}' cannot avoid a direction")
        errors = self.settings._errors
        if errors and not self.arm:  # there are no joints to lag
            errors = replace(errors, lag=0.0)
        payload = Payload.of(self.container, tolerance=errors)
        if self.arm and self.settings._arm.fixtures:
            # The mount here is a stand-in, so only the arm itself is checked against its cell.
            payload = replace(payload, cell=Cell(chain, obstacles_of(self.settings, chain)))
            payload.body.require_clear(joints)
        holds = self.settings.gives_way == "slosh"
        stray = self.settings.stray if avoid is None else math.inf  # a detour was asked for
        problem = StopProblem(
            chain, payload.planned, tuple(walls), walls_hold=holds, avoid=avoid, stray=stray
        )
        return problem, payload, _coasting(chain, joints, require_vector("twist", self.twist, 6))

    def _chain(self) -> tuple[Chain, Array]:
        if not self.arm:
            return Chain.free(self.settings.model), np.zeros(6)
        model, joints = self.settings._arm, np.array(self.settings.joints, dtype=float)
        flange = Chain.arm(model, Mount(axis=(0, 0, 1), side=(1, 0, 0))).poses(joints[None])[0]
        side, _, up = flange[X_AXIS : Z_AXIS + 1].T.tolist()  # the world's axes, seen from it
        return Chain.arm(model, Mount(axis=tuple(up), side=tuple(side))), joints


def _coasting(chain: Chain, joints: Array, twist: Array) -> Plan:
    jacobian = chain.jacobian(joints)
    inverse = np.linalg.pinv(jacobian, rcond=1e-9)
    velocity = inverse @ twist
    needed = float(np.abs(velocity / chain.limits.velocity).max())
    if chain.cartesian:
        speeds = np.linalg.norm(twist.reshape(2, 3), axis=1)
        needed = float((speeds / chain.limits.cartesian[::2]).max())
    if not np.allclose(jacobian @ velocity, twist, atol=1e-6):
        raise InputError("the arm is in a singular posture, and cannot have this twist")
    if not needed <= _HOPELESS:
        raise InputError(f"this twist needs {needed:.3g} times the speed limit")
    acceleration = -inverse @ chain.drift(joints, velocity)
    acceleration /= max(1.0, np.abs(acceleration / chain.limits.acceleration).max() / 0.95)
    times = np.arange(-1, _COAST + 2)[:, None] * TICK
    return Plan(-1, joints + velocity * times + acceleration * times**2 / 2)


def _first_plan(method: Method, problem: StopProblem, start: Start, stray: float) -> Stop:
    """The plain stop, or with a direction the best detour from it that is short enough."""
    straight = replace(problem, avoid=None, stray=stray)
    plain = method.braking.plan(straight, start, None, Effort.THOROUGH)
    if problem.avoid is None:
        return plain
    for share in (1.0, 0.6, 0.3, 0.1):
        longest = plain.braking.duration + share * DETOUR_TIME
        bounded = problem.with_detour(longest, plain.distance, share * DETOUR_DISTANCE)
        stop = method.braking.plan(bounded, start, plain.braking, Effort.THOROUGH)
        if (
            stop.distance <= plain.distance + DETOUR_DISTANCE
            and stop.safe + stop.tame >= plain.safe + plain.tame
        ):
            return stop
    return plain


def simulate(
    scenario: Scenario, trace: FilePath | None = None, method: Method | None = None
) -> tuple[Summary, float]:
    """Run the stop. Also returns the milliseconds spent on the plan that is ready at the start."""
    problem, payload, coasting = scenario.posed()
    settings = scenario.settings
    method = method or Method.named(settings.method, settings.solver)
    header = {
        "name": "stop",
        "model": settings._arm.name,
        "method": settings.method,
        "arm": scenario.arm,
    }
    estimate = Observer(problem.chain, payload, coasting.between(-1, 1)).estimate
    gate = Gate(problem.plain(), payload.cell, coasting, 0, estimate.planned)
    start = Snapshot(problem, gate, estimate, estimate.joints).start(_COAST)
    began = time.perf_counter()
    stop = _first_plan(method, problem, start, settings.stray)
    try:
        gate.stop(_COAST, stop.joints[2:])
    except Refused as it:
        raise Unstoppable(
            f"no stop keeps the arm's limits: the best would {it.breach.text}"
        ) from it
    first_plan_ms = 1e3 * (time.perf_counter() - began)
    arm = SimulatedArm(coasting, realtime=False)
    with contextlib.ExitStack() as undo:
        outputs = Outputs(open_traces(trace, None, undo))
        rig = Rig(arm, problem, payload, method, settings.tick_timeout, outputs, header, coasting)
        undo.pop_all()
    owner = rig.owner
    if payload.cell:
        rig.note_cell()
    rig.start()
    try:
        queued = owner.snapshot().queued(_COAST, stop)
        owner.stop("hazard", problem.avoid)
        owner.answer(owner.motion.epoch, replace(queued, detour=(0.0, 0.0)).proposal)
    finally:
        rig.close()
    return rig.summary(), first_plan_ms
