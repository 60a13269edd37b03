"""The stop of Hynninen and Kyrki, and their baseline, as references for the default planner.

A task-space program (program.py) is solved once a re-plan, and mapped to joints by resolved
acceleration control (rac.py). docs/paper.md lists the changes from the printed method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bt_estop.arm.geometry import X_AXIS, Y_AXIS, Z_AXIS
from bt_estop.liquid.groups import DEPTH, RATE, STIFFNESS, VALUE, LiquidState
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.paper import program, rac
from bt_estop.planning.paper.program import STEP, SWING, SWING_RATE, TILT, TWIST, Solution, Swing
from bt_estop.planning.stop.braking import RAMP, Braking, Start
from bt_estop.planning.stop.problem import Effort, Stop, StopProblem
from bt_estop.quantities import REST_SPEED, REST_SPIN, Array

_FIRST_ROUNDS = 3  # linearisations for a plan that is made before it is needed
_CREEP = 0.5 * np.array([REST_SPEED, REST_SPIN])
_JOINT_CREEP = 0.02  # rad/s
_FADE = 0.3  # s in which the last of the creep is taken out
_EXTRA_STEPS = 40  # past the horizon, for joints that fell behind the Cartesian plan
_LONGEST = 6.0  # s of re-planning, after which the running plan is played to its end


@dataclass(frozen=True, eq=False)
class Receding(Braking):
    """A braking that carries the program's solution on to the next re-plan.

    Attributes:
        solution: What it was mapped from.
        age: Seconds since that was solved.
        spent: Seconds since the stop's first plan.
    """

    solution: Solution
    age: float = 0.0
    spent: float = 0.0

    def after(self, elapsed: float) -> Braking | None:
        """What remains after `elapsed` seconds, or None once only the fade to rest does."""
        rest = super().after(elapsed)
        if rest is None or self.spent + elapsed > _LONGEST:
            return None
        return replace(
            self, times=rest.times, accelerations=rest.accelerations,
            age=self.age + elapsed, spent=self.spent + elapsed,
        )  # fmt: skip


@dataclass(frozen=True)
class PaperPlanner:
    """Plans `steps` steps of 50 ms ahead. It knows one pendulum, no walls and no direction.

    Attributes:
        slosh_aware: False gives the baseline: the same cost, with no liquid in the model.
    """

    slosh_aware: bool
    steps: int = 40

    def plan(
        self, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
    ) -> Stop:
        """The checked stop, linearised about the solution that `guess` carries."""
        chain = problem.chain
        pose = chain.poses(start.joints[1:2])[0]
        jacobian, drift = rac.differential(chain, start.joints[1], start.velocity)
        twist, axes = jacobian @ start.velocity, _task_axes(pose, problem.liquid.nominal.turns)
        control = axes @ (jacobian @ start.acceleration + drift)

        state, swing = np.zeros(program.STATES), None
        state[TWIST], state[TILT] = axes @ twist, _tilt(axes[:3, :3] @ pose[Z_AXIS])
        if self.slosh_aware and problem.liquid.gauges:
            swing, normal, rate = _first_mode(
                problem.liquid.nominal, start.liquid.liquid, pose, twist[3:]
            )
            swing = replace(swing, allowed=problem.slosh_share * swing.allowed)
            state[SWING], state[SWING_RATE] = _tilt(axes[:3, :3] @ normal), axes[:2, :3] @ rate
        # Ramping from one control to the next delays each by half a ramp.
        a, b, c = program.discretise(swing, control[2:3].clip(-9.0), state[None, SWING], RAMP / 2)
        state = a[0] @ state + b[0] @ control + c[0]

        solution, spent = None, 0.0
        if isinstance(guess, Receding):
            solution, spent = guess.solution.shifted(round(guess.age / STEP)), guess.spent
        limits = chain.limits.cartesian
        for _ in range(_FIRST_ROUNDS if swing and effort is Effort.THOROUGH else 1):
            solution = program.solve(state, control, swing, limits, self.steps, solution)
        assert solution is not None
        twists = state[TWIST] + STEP * np.cumsum(solution.controls, axis=0)
        times, accelerations = _in_joints(problem, start, twists @ axes)
        return problem.check(start, Receding(times, accelerations, solution, spent=spent))


def _task_axes(pose: Array, turns: bool) -> Array:
    """The orthogonal matrix from a world twist to the program's. A box gets its own heading."""
    heading = math.atan2(pose[X_AXIS, 1], pose[X_AXIS, 0]) if turns else 0.0
    cos, sin = math.cos(heading), math.sin(heading)
    axes = np.eye(6)
    axes[:2, :2] = [[cos, sin], [-sin, cos]]
    axes[3:5, 3:5] = [[-sin, cos], [-cos, -sin]]
    return axes


def _tilt(direction: Array) -> Array:
    return np.arctan2(direction[:2], direction[2])


def _first_mode(
    liquid: LiquidModel, state: LiquidState, pose: Array, spin: Array
) -> tuple[Swing, Array, Array]:
    """The nominal first mode as a pendulum, with its direction and that direction's rate."""
    if len(liquid.pendulums):
        stiffness, hinge = np.tile(liquid.pendulums[0, :2], (2, 1)).T
        swing = Swing(1 / stiffness, hinge, liquid.allowed_slosh)
        return swing, state.swings[0, VALUE], state.swings[0, RATE]
    # A box has no pendulum, but a first mode along each side, measured from its own axis.
    modes, slopes = liquid.waves[0, :, 0], state.slopes[0, :, 0]
    rod, across = 1 / modes[:, STIFFNESS], pose[X_AXIS : Y_AXIS + 1]
    normal = pose[Z_AXIS] + slopes[:, VALUE] @ across
    rate = np.cross(spin, normal) + slopes[:, RATE] @ across
    return Swing(rod, modes[:, DEPTH] - rod, liquid.allowed_slosh), normal, rate


def _creeping(twist: Array) -> bool:
    """Whether a twist is well below the thresholds of rest."""
    return bool((np.linalg.norm(twist.reshape(2, 3), axis=1) < _CREEP).all())


def _in_joints(problem: StopProblem, start: Start, twists: Array) -> tuple[Array, Array]:
    """Knots that reach each of `twists` a step after the last, until only creep is left.

    Each step has a knot at either end, since the Jacobian changes under a control that is held.
    """
    chain, share = problem.chain, problem.acceleration_share
    needed = 1 + len(np.trim_zeros([not _creeping(twist) for twist in twists], "b"))
    joints, velocity = start.joints[1], start.velocity
    times, knots = [0.0], [start.acceleration]

    def ahead(span: float, last: Array) -> tuple[Array, Array]:
        return (
            joints + span * (velocity + span * (2 * knots[-1] + last) / 6),
            velocity + span * (knots[-1] + last) / 2,
        )

    def add(span: float, knot: Array) -> None:
        nonlocal joints, velocity
        joints, velocity = ahead(span, knot)
        times.append(times[-1] + span)
        knots.append(knot)

    for index in range(len(twists) + _EXTRA_STEPS):
        there, speed = ahead(RAMP / 2, knots[-1])
        jacobian, drift = rac.differential(chain, there, speed)
        twist = jacobian @ speed
        if index >= needed and _creeping(twist) and np.abs(speed).max() < _JOINT_CREEP:
            break
        # The program's control, unless RAC's slack has left the arm behind the plan.
        control = ((twists[index] if index < len(twists) else 0.0) - twist) / STEP
        box = rac.acceleration_box(chain, there, speed, STEP, share)
        add(RAMP, rac.resolve(jacobian, control - drift, speed, box, STEP))
        jacobian, drift = rac.differential(chain, *ahead(STEP - RAMP, knots[-1]))
        add(STEP - RAMP, rac.resolve(jacobian, control - drift, speed, box, STEP))

    still = np.zeros(chain.size)
    add(RAMP, still)
    add(_FADE / 2, -2 * velocity / _FADE)
    add(_FADE / 2, still)
    return np.array(times), np.array(knots)
