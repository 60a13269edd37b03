"""One step toward a shorter stop: the QP that the linearisation leads to.

Its variables are those of `Linearisation`, then one slack for each kind of bound. Acceleration
limits and ending at rest are hard, so the QP always has an answer.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.planning.actuation import SHORTEST, linear_actuation
from bt_estop.planning.bounds import SATURATING, Bounds, Kind
from bt_estop.planning.braking import RAMP, Braking, Start
from bt_estop.planning.channels import LEAN, STRAY
from bt_estop.planning.cuts import add_channel_curvature, add_ringing_curvature, cuts
from bt_estop.planning.linearisation import Linearisation, linearise
from bt_estop.planning.problem import Stop, StopProblem, roughness_matrix
from bt_estop.planning.qp import Program, Solver
from bt_estop.quantities import Array

# Weights against a step's reward, the share of the duration that it saves. They were set by
# profiling stops along transports and from random states; halving or doubling any changes little.
_DAMPING, _STRETCH_DAMPING = 0.015, 1.0
_CONE_CURVATURE, _SPILL_CURVATURE = 0.2, 6.0
_MENDING_HASTE = 0.1
# Of its excess, by which a step aims inside a bound of each kind; and the most, in its unit.
_AIMED_DEEPER, _DEEPEST = 0.5 * np.isin(np.arange(len(Kind)), [Kind.SLOSH, Kind.TAME]), 0.04
_STRAY_CURVATURE, _LEAN_CURVATURE = 0.08, 0.6  # beside that of the slosh

# A bound gets a row once it is this near, in its unit; later passes add those still broken.
_CUT_THRESHOLDS = (-0.15, 0.012, 0.012)


def step(
    problem: StopProblem, start: Start, stop: Stop, solver: Solver, caution: float, mending: bool
) -> Braking | None:
    """A better braking than that of `stop`, or None if the solver fails.

    `caution` scales the damping of the step. A `mending` step cares little for stopping sooner,
    and puts right what the check found.
    """
    braking, scale = stop.braking, problem.carrier.limits.acceleration
    linear, bounds = linearise(problem, start, stop), problem.bounds_in(start.lane)
    # The further a step has to go, the less well it lands, so the deeper inside it aims.
    missed = np.minimum(stop.excess * _AIMED_DEEPER, _DEEPEST)[bounds.kind.astype(int)]
    bounds = bounds._replace(target=bounds.target - missed * bounds.unit)
    hessian, gradient = _objective(problem, stop, linear, bounds, caution, mending)
    low, high = problem.acceleration_box(start, braking)
    inner, spans = braking.accelerations[1:-1], np.diff(braking.times)[1:-1]
    shorter = max(RAMP / spans.min() - 1, -0.25)
    if problem.actuators:
        shorter = max(shorter, min((SHORTEST - braking.duration) / spans.sum(), 0.0))
    longer = max(min((problem.longest - braking.duration) / spans.sum(), 0.4), shorter + 1e-6)
    rows, leftover = _rest(start, braking, scale)
    slacks = np.zeros(len(Kind))
    lower = np.concatenate([((low - inner) / scale).ravel(), [shorter], slacks, leftover])
    upper = np.concatenate([((high - inner) / scale).ravel(), [longer], slacks + np.inf, leftover])

    drives = problem.actuators and linear_actuation(
        problem.actuators, problem.carrier.limits, start, braking
    )
    x: Array = np.zeros(len(gradient))
    multipliers = None
    for attempt, threshold in enumerate(_CUT_THRESHOLDS):
        more, limits = cuts(linear, bounds, x, threshold)
        if drives:
            theirs, bounded = drives.cuts(x, threshold)
            more, limits = np.concatenate([more, theirs]), np.concatenate([limits, bounded])
        if attempt and not len(more):
            break
        rows, upper = np.concatenate([rows, more]), np.concatenate([upper, limits])
        lower = np.concatenate([lower, np.full(len(more), -np.inf)])
        if multipliers is not None:
            multipliers = np.concatenate([multipliers, np.zeros(len(more))])
        solution = solver(Program(hessian, gradient, rows, lower, upper), multipliers)
        if solution is None:
            if not attempt:
                return None
            break
        x, multipliers = solution
    accelerations = braking.accelerations.copy()
    accelerations[1:-1] += x[: inner.size].reshape(inner.shape) * scale
    change = min(max(float(x[inner.size]), shorter), longer)
    return Braking(braking.times, accelerations).stretched(change).fitted(start, low, high)


def _objective(
    problem: StopProblem,
    stop: Stop,
    linear: Linearisation,
    bounds: Bounds,
    caution: float,
    mending: bool,
) -> tuple[Array, Array]:
    """Duration and the price of slack, both as shares of the duration, plus a little smoothing."""
    braking = stop.braking
    shares = braking.accelerations / problem.carrier.limits.acceleration
    size, count = shares.shape[1], shares[1:-1].size
    smoothing = problem.gentleness * roughness_matrix(len(shares))[1:-1]
    prices = problem.prices / braking.duration / (1 + SATURATING * stop.excess)
    # While slosh is over the limit its slack is dear, and its cones are as curved as they are dear.
    over = float(stop.excess[Kind.SLOSH]) if mending else 0.0
    haste = _MENDING_HASTE if mending else 1.0
    spilling = _SPILL_CURVATURE * min(over, 1.0) / (1 + over)

    prices[Kind.APPROACH] *= haste

    hessian = np.diag(
        np.concatenate([np.full(count, caution * _DAMPING), [caution * _STRETCH_DAMPING], prices])
    )
    hessian[: count + 1, : count + 1] += _curvature(
        problem, stop, linear, bounds, _CONE_CURVATURE * caution, spilling
    )
    for joint in range(size):
        hessian[joint:count:size, joint:count:size] += smoothing[:, 1:-1]
    slope = smoothing @ shares
    for knot, (twist, row) in enumerate(zip(*stop.twist, strict=True)):
        own = slice(knot * size, (knot + 1) * size)
        hessian[own, own] += np.outer(row, row)
        slope[knot] += twist * row
    stretchable = (braking.times[-2] - braking.times[1]) / braking.duration
    return hessian, np.concatenate([haste * slope.ravel(), [haste * stretchable], prices])


def _curvature(
    problem: StopProblem,
    stop: Stop,
    linear: Linearisation,
    bounds: Bounds,
    weight: float,
    spilling: float,
) -> Array:
    """A weighted Gauss-Newton stand-in for the cones' curvature, which cuts cannot show.

    Without it a step swings the slosh sideways out of its cone, and cuts chase it round. The
    worst model stands for the rest.
    """
    first = problem.motion_channels
    out = np.zeros((linear.gauge_slopes.shape[3],) * 2)
    if math.isfinite(bounds.target[STRAY]):
        add_channel_curvature(
            linear, STRAY, _STRAY_CURVATURE * weight / bounds.unit[STRAY] ** 2, out
        )
    if not problem.liquid.gauges:
        return out
    if math.isfinite(bounds.target[LEAN]):
        add_channel_curvature(linear, LEAN, _LEAN_CURVATURE * weight / bounds.unit[LEAN] ** 2, out)
    worst = first + int((stop.sizes[:, first:].max(axis=0) / bounds.unit[first:]).argmax())
    add_channel_curvature(linear, worst, (weight + spilling) / bounds.unit[worst] ** 2, out)
    worst = int((np.linalg.norm(stop.ringing, axis=2).sum(axis=1) / bounds.ringing).argmax())
    add_ringing_curvature(linear, worst, bounds.ringing[worst], weight + spilling / 10, out)
    return out


def _rest(start: Start, braking: Braking, scale: Array) -> tuple[Array, Array]:
    """Rows and values of the equalities that bring each joint's final velocity to zero."""
    weights, size = braking.weights(), len(scale)
    count = (len(weights) - 2) * size
    rows = np.zeros((size, count + 1 + len(Kind)))
    for joint in range(size):
        rows[joint, joint:count:size] = weights[1:-1]
    rows[:, count] = (braking.stretched(1.0).weights() - weights) @ braking.accelerations / scale
    leftover = -(start.velocity + weights @ braking.accelerations) / scale
    return rows / weights.max(), leftover / weights.max()
