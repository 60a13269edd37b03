"""A stop's constraints as linear functions of a change to it.

The variables are the changes in the inner knots' accelerations, as shares of their limits, then
the relative change in duration. Values come from the tick-by-tick check and only the slopes from
a coarser grid, so the iteration settles on a stop that passes the check itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bt_estop.compiled import compiled, dot, load, scaled
from bt_estop.planning.braking import Braking, Start, integrate
from bt_estop.planning.channels import differentiate, measure, resample
from bt_estop.planning.problem import Kind, Stop, StopProblem
from bt_estop.quantities import TICK, Array

_LONGEST_STEP = 0.015  # s
_MARGIN, _KINDS = int(Kind.MARGIN), len(Kind)


def stretched(braking: Braking, change: float) -> Braking:
    """`braking` with all but its first and last spans longer by the share `change`."""
    spans = np.diff(braking.times)
    spans[1:-1] *= 1.0 + change
    return Braking(np.append(0.0, np.cumsum(spans)), braking.accelerations)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Channels and ringing at a stop, and their slopes with the variable as first index."""

    problem: StopProblem
    values: Array
    hidden: Array
    value_slopes: Array
    ringing: Array
    ringing_slopes: Array

    @classmethod
    def about(cls, problem: StopProblem, start: Start, stop: Stop) -> Linearisation:
        """Linearise, keeping the coupling to vertical acceleration and to the tilt."""
        braking, carrier = stop.braking, problem.carrier
        spans = np.diff(braking.times)
        step = min(_LONGEST_STEP, 0.35 / max(problem.liquid.frequency, 1.0))
        parts = np.clip(np.ceil(spans / step), 2, 8).astype(int)
        places = np.append(0.0, np.cumsum(np.repeat(1 / parts, parts)))
        liquid = problem.liquid.for_step(float((spans / parts).max()))
        tables = (liquid.pendulums, liquid.waves, *problem.tables[2:])

        def sampled(braking: Braking) -> tuple[Array, ...]:
            inner = np.interp(places, np.arange(len(braking.times)), braking.times)
            times = np.concatenate([[-TICK], inner, [braking.duration + TICK]])
            joints, state = braking.positions(start, times), start.liquid.copy()
            poses, jacobians = carrier.kinematics(joints)
            values, ringing = problem.blank(len(times))
            measure(times, joints, poses, tables, state.swings, state.slopes, values, ringing)
            return times, joints, poses, jacobians, values, ringing

        times, joints, poses, jacobians, values, ringing = sampled(braking)
        knots = len(braking.times) - 2
        shapes, rest = np.empty((len(times), knots)), np.zeros(knots)
        integrate(braking.times, np.eye(knots + 2, knots, -1), rest, rest, times, shapes)
        value_slopes, ringing_slopes = problem.blank(len(times), knots * carrier.size + 1)
        differentiate(
            times, joints, poses, jacobians, shapes, carrier.limits.acceleration, tables,
            start.liquid.swings, start.liquid.slopes, values, ringing, value_slopes, ringing_slopes,
        )  # fmt: skip
        nudge = 1e-6
        *_, longer_values, longer_ringing = sampled(stretched(braking, nudge))
        value_slopes[-1] = (longer_values - values) / nudge
        ringing_slopes[-1] = (longer_ringing - ringing) / nudge

        hidden = np.zeros(values.shape[:2])
        resample(stop.values, problem.bounds.sign, times[1:-1], values, hidden)
        return cls(problem, values, hidden, value_slopes, stop.ringing, ringing_slopes)

    def cuts(self, x: Array, threshold: float) -> tuple[Array, Array]:
        """Tangent planes, rows · x ≤ upper, of the bounds whose excess at `x` is over `threshold`.

        `x` ends with a slack for each kind of bound. The bounds are cones, and cutting them where
        they are touched holds the true angle with far fewer rows than a fixed polygon.
        """
        bounds, limits = self.problem.bounds, self.problem.ringing_limits
        room = self.hidden.size + len(limits)
        rows, upper = np.empty((room, len(x))), np.empty(room)
        count = _cut_channels(
            self.values, self.hidden, self.value_slopes, bounds.sign, bounds.target, bounds.unit,
            bounds.kind, len(self.problem.liquid.pendulums), x, threshold, rows, upper,
        )  # fmt: skip
        count += _cut_ringing(
            self.ringing,
            self.ringing_slopes,
            limits,
            self.problem.ring_share,
            x,
            threshold,
            rows[count:],
            upper[count:],
        )
        return rows[:count], upper[:count]

    def curvature(self, of_slosh: float, of_ringing: float) -> Array:
        """A weighted Gauss-Newton stand-in for the cones' curvature, which cuts cannot show.

        Without it a step swings the slosh sideways out of its cone, and cuts chase it round.
        """
        out, problem = np.zeros((len(self.value_slopes),) * 2), self.problem
        if not problem.liquid.gauges:
            return out
        gauges = self.values[:, 1 : 1 + problem.liquid.gauges]
        peaks = np.hypot(gauges[..., 0], gauges[..., 1]).max(axis=0) / problem.slosh_limits
        for index in _telling(peaks):
            weight = math.sqrt(of_slosh / len(gauges)) / problem.slosh_limits[index]
            _add_gram(weight * self.value_slopes[:, :, 1 + index, :2].reshape(len(out), -1), out)
        lengths = np.linalg.norm(self.ringing, axis=2) / problem.ringing_limits[:, None]
        for index in _telling(lengths.sum(axis=1)):
            weights = np.sqrt(of_ringing / (lengths[index] + 0.05)) / problem.ringing_limits[index]
            _add_gram((self.ringing_slopes[:, index] * weights[:, None]).reshape(len(out), -1), out)
        return out


def _telling(peaks: Array) -> set[int]:
    """The models that stand for the rest: the first, the last and the worst."""
    return {0, len(peaks) - 1, int(peaks.argmax())}


@compiled
def _add_gram(slopes: Array, out: Array) -> None:
    """out += slopes · slopesᵀ, without waking a BLAS thread pool."""
    for i in range(len(out)):
        for j in range(i + 1):
            total = 0.0
            for column in range(slopes.shape[1]):
                total += slopes[i, column] * slopes[j, column]
            out[i, j] += total
            out[j, i] = out[i, j]


@compiled
def _predicted(values: Array, slopes: Array, x: Array) -> Array:
    out = values.copy()
    flat = out.ravel()
    for variable in range(len(slopes)):
        slope, factor = slopes[variable].ravel(), x[variable]
        if factor != 0.0:
            for index in range(len(flat)):
                flat[index] += factor * slope[index]
    return out


@compiled
def _cut_channels(
    values: Array,
    hidden: Array,
    slopes: Array,
    signs: Array,
    targets: Array,
    units: Array,
    kinds: Array,
    pendulums: int,
    x: Array,
    threshold: float,
    rows: Array,
    upper: Array,
) -> int:
    predicted, variables, count = _predicted(values, slopes, x), len(slopes), 0
    for row in range(1, len(values)):  # nothing can change the first row
        for channel in range(len(signs)):
            vector, slack = load(predicted, row, channel), variables + int(kinds[channel])
            normal = (signs[channel], 0.0, 0.0)
            if signs[channel] == 0:
                normal = scaled(vector, 1.0 / math.sqrt(dot(vector, vector) + 1e-18))
            target = targets[channel] - hidden[row, channel]
            if not (dot(normal, vector) - target) / units[channel] - x[slack] > threshold:
                continue
            if 1 < channel < pendulums:  # along a range of rods, only a local peak is worth a row
                before, after = load(predicted, row, channel - 1), load(predicted, row, channel + 1)
                if dot(vector, vector) < max(dot(before, before), dot(after, after)):
                    continue
            for variable in range(variables):
                slope = load(slopes[variable], row, channel)
                rows[count, variable] = dot(normal, slope) / units[channel]
            for kind in range(_KINDS):
                rows[count, variables + kind] = -1.0 if variables + kind == slack else 0.0
            upper[count] = (target - dot(normal, load(values, row, channel))) / units[channel]
            count += 1
    return count


@compiled
def _cut_ringing(
    ringing: Array,
    slopes: Array,
    limits: Array,
    share: float,
    x: Array,
    threshold: float,
    rows: Array,
    upper: Array,
) -> int:
    predicted, variables, count = _predicted(ringing, slopes, x), len(slopes), 0
    for index in range(len(limits)):
        for column in range(len(x)):
            rows[count, column] = -1.0 if column == variables + _MARGIN else 0.0
        upper[count], total = share, 0.0
        for term in range(ringing.shape[1]):
            length = 1e-18
            for part in range(4):
                length += predicted[index, term, part] ** 2
            length = math.sqrt(length)
            total += length / limits[index]
            for part in range(4):
                weight = predicted[index, term, part] / length / limits[index]
                upper[count] -= weight * ringing[index, term, part]
                for variable in range(variables):
                    rows[count, variable] += weight * slopes[variable, index, term, part]
        if total - share - x[variables + _MARGIN] > threshold:
            count += 1
    return count
