"""One step toward a shorter stop: the QP that the linearisation leads to.

Acceleration limits and ending at rest are hard, and all else has a slack, so the QP always has an
answer.
"""

from __future__ import annotations

import numpy as np

from bt_estop.compiled import brief
from bt_estop.planning.qp import UNBOUNDED, CuttingPlanes, Solver
from bt_estop.planning.stop import cuts
from bt_estop.planning.stop.actuation import SHORTEST, linear_actuation
from bt_estop.planning.stop.braking import JERK_AIM, RAMP, Braking, Start
from bt_estop.planning.stop.constraints import KIND, SATURATING, TARGET, UNIT, Kind
from bt_estop.planning.stop.linearisation import Linearisation, linearise, predicted
from bt_estop.planning.stop.outputs import GAUGE, TWIST
from bt_estop.planning.stop.problem import CHANGE_WEIGHT, Stop, StopProblem
from bt_estop.quantities import Array

# Weights against a step's reward, the share of the duration that it saves. They were set by
# profiling stops along transports and from random states; halving or doubling any changes little.
_KNOT_DAMPING, _STRETCH_DAMPING = 0.015, 1.0
_SLOSH_CURVATURE, _SPILL_CURVATURE = 0.2, 6.0
_CURVATURES = {"stray": (0.08, 3), "lean": (0.6, 2)}  # beside that of the slosh; components
_GRIP_CURVATURE = 1.0
_RESTORING_HASTE = 0.1
# Of its excess, by which a step aims inside a constraint of each kind; and the most, in its unit.
_AIMED_DEEPER, _DEEPEST = 0.5 * np.isin(np.arange(len(Kind)), [Kind.SLOSH, Kind.TAME]), 0.04
_SHORTER, _LONGER = -0.25, 0.4  # the most that one step stretches a stop by

# A constraint gets a row once it is this near, in its unit; later passes add those still broken.
_CUT_THRESHOLDS = (-0.2, 0.025, 0.025)


def step(
    problem: StopProblem, start: Start, stop: Stop, solver: Solver, damping: float, restoring: bool
) -> Braking | None:
    """A better braking than that of `stop`, or None if the solver fails.

    A step that is `restoring` feasibility cares little for stopping sooner.
    """
    braking, limits = stop.braking, problem.chain.limits
    linear, table = linearise(problem, start, stop), stop.constraints.copy()
    # The further a step has to go, the less well it lands, so the deeper inside it aims.
    missed = np.minimum(stop.excess * _AIMED_DEEPER, _DEEPEST)
    table[:, TARGET] -= missed[table[:, KIND].astype(int)] * table[:, UNIT]
    hessian, gradient = _objective(problem, stop, linear, damping, restoring)
    box, stretches = problem.acceleration_box(start, braking), _stretches(problem, braking)
    given = braking.times, braking.accelerations, start.velocity, limits.acceleration
    lower, upper, rows, left = _hard(*given, *box, *stretches, len(gradient))
    program = CuttingPlanes(hessian, gradient, lower, upper)
    program.add(rows, left, equal=True)
    actuators = problem.actuators and linear_actuation(problem.actuators, limits, start, braking)
    residual = problem.slosh_share * problem.residual_limits, problem.residual_share

    for attempt, threshold in enumerate(_CUT_THRESHOLDS):
        values = predicted(linear, program.x) if attempt else linear.values
        program.add(*cuts.output_cuts(linear, table, values, program.x, threshold))
        program.add(*cuts.residual_cuts(linear, *residual, program.x, threshold))
        if limits.ramp > JERK_AIM * RAMP / 2:
            given = braking.times, braking.accelerations, limits.acceleration, limits.jerk
            program.add(*cuts.jerk_cuts(*given, program.x, threshold))
        if actuators:
            program.add(*actuators.cuts(program.x, threshold))
        if not program.solve(solver):
            if not attempt:
                return None
            break
    x = program.x
    accelerations = braking.accelerations.copy()
    accelerations[1:-1] += x[: linear.stretch].reshape(-1, problem.chain.size) * limits.acceleration
    change = min(max(float(x[linear.stretch]), stretches[0]), stretches[1])
    return Braking(braking.times, accelerations).stretched(change).fitted(start, *box)


def _stretches(problem: StopProblem, braking: Braking) -> tuple[float, float]:
    """The least and the most by which the inner spans may grow, as a share."""
    inner = braking.times[1:-1]
    spans, whole = inner[1:] - inner[:-1], float(inner[-1] - inner[0])
    least = max(RAMP / float(spans.min()) - 1, _SHORTER)
    if problem.actuators:
        least = max(least, min((SHORTEST - braking.duration) / whole, 0.0))
    return least, max(min((problem.longest - braking.duration) / whole, _LONGER), least + 1e-6)


@brief
def _hard(
    times: Array,
    accelerations: Array,
    velocity: Array,
    scale: Array,
    low: Array,
    high: Array,
    shorter: float,
    longer: float,
    variables: int,
) -> tuple[Array, Array, Array, Array]:
    """The variables' lower and upper bounds, and rows · x = values that end each joint at rest."""
    size, stretch, last = len(scale), low.size, len(times) - 1
    rows, per_span = np.zeros((size, variables)), last / times[-1]
    lower, upper = np.zeros(variables), np.empty(variables)
    values, upper[:] = np.empty(size), UNBOUNDED
    lower[stretch], upper[stretch] = shorter, longer
    for joint in range(size):
        left = velocity[joint]
        for knot in range(last):
            span = times[knot + 1] - times[knot]
            gained = span * (accelerations[knot, joint] + accelerations[knot + 1, joint]) / 2
            left += gained
            rows[joint, stretch] += per_span * gained / scale[joint] * (0 < knot < last - 1)
            if knot:
                variable, now = (knot - 1) * size + joint, accelerations[knot, joint]
                rows[joint, variable] = per_span * (times[knot + 1] - times[knot - 1]) / 2
                lower[variable] = (low[knot - 1, joint] - now) / scale[joint]
                upper[variable] = (high[knot - 1, joint] - now) / scale[joint]
        values[joint] = -per_span * left / scale[joint]
    return lower, upper, rows, values


def _objective(
    problem: StopProblem, stop: Stop, linear: Linearisation, damping: float, restoring: bool
) -> tuple[Array, Array]:
    """Duration and the price of slack, both as shares of the duration, plus a little smoothing.

    Cuts cannot show the cones' curvature, and without it a step swings the slosh sideways out of
    its cone while cuts chase it round. Mean squares stand in for it, the worst model for the rest.
    """
    braking, variables = stop.braking, linear.residual_slopes.shape[3]
    haste = _RESTORING_HASTE if restoring else 1.0
    # While slosh is over the limit its slack is dear, and its cones are as curved as they are dear.
    over = float(stop.excess[Kind.SLOSH]) if restoring else 0.0
    curved, spilling = _SLOSH_CURVATURE * damping, _SPILL_CURVATURE * min(over, 1.0) / (1 + over)
    squares = [(TWIST, problem.twist_weight)] if problem.twist_weight else []
    named = stop.named
    for name, (weight, parts) in _CURVATURES.items():
        if each := named.get(name):
            squares += [(each.output + n, weight * curved / each.unit**2) for n in range(parts)]
    if len(problem.liquid.stands):
        grips = [
            (over, it.output)
            for it, over in zip(named.values(), stop.over, strict=True)
            if it.name.startswith("grip")
        ]
        squares += [(max(grips)[1] + n, _GRIP_CURVATURE * curved) for n in range(3)]
    hessian, gradient = np.zeros((variables, variables)), np.zeros(variables)
    if worst := stop.worst(GAUGE):
        squares += [(worst.output + n, (curved + spilling) / worst.unit**2) for n in range(2)]
        model = int(problem.residual_shares(stop.residual).argmax())
        limit = problem.slosh_share * problem.residual_limits[model]
        cuts.add_residual_curvature(linear, model, limit, curved + spilling / 10, hessian)
    cuts.add_mean_squares(linear, np.array(squares, float).reshape(-1, 2), hessian, gradient)

    shares = braking.accelerations / problem.chain.limits.acceleration
    _add_smoothing(shares, problem.gentleness, damping * _KNOT_DAMPING, hessian, gradient)
    stretch, diagonal = linear.stretch, hessian.ravel()[:: variables + 1]
    gradient[stretch] += (braking.times[-2] - braking.times[1]) / braking.duration
    gradient *= haste
    prices = problem.prices / braking.duration / (1 + stop.excess * SATURATING)
    prices[Kind.APPROACH] *= haste
    diagonal[stretch] += damping * _STRETCH_DAMPING
    diagonal[stretch + 1 :] = 1.0  # for those that only fill the last quad
    slacks = slice(stretch + 1, stretch + 1 + len(Kind))
    diagonal[slacks] = gradient[slacks] = prices
    return hessian, gradient


@brief
def _add_smoothing(
    shares: Array, weight: float, damping: float, hessian: Array, gradient: Array
) -> None:
    """Add the derivatives of `weight` times half the `roughness`, and damp the knots."""
    size, pull = shares.shape[1], weight * CHANGE_WEIGHT
    for knot in range(1, len(shares) - 1):
        for joint in range(size):
            at, now = (knot - 1) * size + joint, shares[knot, joint]
            bend = 2 * now - shares[knot - 1, joint] - shares[knot + 1, joint]
            gradient[at] += weight * now + pull * bend
            hessian[at, at] += weight + 2 * pull + damping
            if knot > 1:
                hessian[at - size, at] -= pull
