"""Fits a servo to what an arm did, and measures what the fit leaves unexplained."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.signal import butter, detrend, lfilter, sosfiltfilt

from bt_estop.arm.chain import Chain
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.geometry import POSITION, Z_AXIS
from bt_estop.arm.servo import Servo, delayed, relaxed, smoothed, strains
from bt_estop.calibration.file import FREQUENCIES, LONGEST_CONTROLLER_DELAY, LONGEST_DELAY
from bt_estop.quantities import GRAVITY, TICK, Array

# Above any slosh that matters, and below the encoders' noise and the gears' own ringing.
_BAND = butter(4, 25.0, fs=1 / TICK, output="sos")
_EVERY = 6  # ticks; there is nothing between them in that band
_COARSE = 8  # values for each one that a search tries first
_DELAYS = np.arange(0.0, LONGEST_DELAY, TICK / 4)
_RECOVERIES = (0.0, *np.geomspace(1.0, 200.0, 24))  # 1/s
# A ripple looks like a little of every term, so each is believed only if it leaves no more than
# this share of the squared error. The recovery counts as two.
_WORTH = 0.88
# rad/s rms that are added to what is left. It is a tenth of a real arm's ripple, and keeps the
# terms from being fitted to the rounding of an arm that has none.
_NOISE = 1e-3
_SUBSETS = np.array(list(itertools.product((0.0, 1.0), repeat=4)))


@dataclass(frozen=True, eq=False)
class Record:
    """One motion, with some rest on both sides: joints asked for and measured, for each tick."""

    asked: Array
    measured: Array

    def expected(self, servo: Servo) -> Array:
        """Where joints with nothing but its delay and its smoothing would be."""
        asked = smoothed(self.asked - self.asked[0], servo.smoothing)
        return delayed(asked, servo.delay) + self.measured[0]

    def error(self, servo: Servo) -> Array:
        """How far the joints were from that, without noise and steady drift."""
        return detrend(_in_band(self.measured - self.expected(servo)), axis=0)


def _in_band(rows: Array) -> Array:
    return sosfiltfilt(_BAND, rows, axis=0)


def _rate(rows: Array) -> Array:
    return np.gradient(rows, TICK, axis=0)


def fit(records: Sequence[Record], dynamics: Dynamics) -> Servo:
    """The servo that best explains the error in velocity, which is what kicks a liquid.

    Given the delay and a joint's recovery, the rest is linear least squares. No term is negative,
    since each only ever holds a joint back: one that ran ahead could cancel a delay that is false.
    """
    causes, asked, made = [], [], []
    for record in records:
        joints = _in_band(record.measured)
        causes.append(strains(dynamics, joints, _rate(joints), _rate(_rate(joints))))
        asked.append(_rate(_in_band(smoothed(record.asked - record.asked[0]))))
        made.append(_rate(joints)[::_EVERY])
    errors = np.array(
        [np.vstack([delayed(a, delay)[::_EVERY] for a in asked]) for delay in _DELAYS]
    )
    errors -= np.vstack(made)
    errors -= errors.mean(axis=1, keepdims=True)  # a steady drift is trimmed away in use

    size = dynamics.model.size
    costs = np.empty((size, len(_RECOVERIES), len(_DELAYS)))
    terms = np.empty((size, len(_RECOVERIES), 4, len(_DELAYS)))
    for joint in range(size):
        wanted = np.ascontiguousarray(errors[:, :, joint].T)
        for index, recovery in enumerate(_RECOVERIES):
            each = (relaxed(cause[:, :, joint], recovery, TICK)[0] for cause in causes)
            rows = np.hstack([part[:, ::_EVERY] for part in each])
            rows -= rows.mean(axis=1, keepdims=True)
            terms[joint, index], costs[joint, index] = _sparse_fit(rows, wanted)
    costs[:, 1:] /= _WORTH**2
    # By ratios, so that a chattering joint does not outvote the others.
    delay = int(np.log(costs.min(axis=1)).sum(axis=0).argmin())
    best = costs[:, :, delay].argmin(axis=1)
    softness, lag, friction, drag = terms[np.arange(size), best, :, delay].T
    return Servo(float(_DELAYS[delay]), softness, lag, friction, drag, np.take(_RECOVERIES, best))


def fit_even(records: Sequence[Record]) -> Servo:
    """The delay and the first-order lag, shared by all joints, that best explain their velocity."""
    made = np.vstack([_rate(_in_band(each.measured))[::_EVERY] for each in records])
    delays = np.arange(0.0, LONGEST_CONTROLLER_DELAY, TICK / 2).tolist()

    @cache
    def best(smoothing: float) -> tuple[float, float]:
        """Return the least cost with this smoothing, and the delay that has it."""
        asked = [_rate(_in_band(smoothed(it.asked - it.asked[0], smoothing))) for it in records]

        def cost(delay: float) -> float:
            return float(
                np.abs(np.vstack([delayed(a, delay)[::_EVERY] for a in asked]) - made).sum()
            )

        delay = _least(delays, cost)
        return cost(delay), delay

    smoothings = np.arange(0.0, LONGEST_CONTROLLER_DELAY / 2, TICK).tolist()
    smoothing = _least(smoothings, lambda each: best(each)[0])
    return Servo.even(made.shape[1], best(smoothing)[1], smoothing)


def _least(values: list[float], cost: Callable[[float], float]) -> float:
    """Return the one of these rising values that costs least, by a coarse and a fine search."""
    roughly = min(range(0, len(values), _COARSE), key=lambda index: cost(values[index]))
    return min(values[max(roughly - _COARSE, 0) : roughly + _COARSE], key=cost)


def _sparse_fit(rows: Array, wanted: Array) -> tuple[Array, Array]:
    """For each column of `wanted`, the weights of the best subset of `rows`, and its cost.

    The weights are not negative.
    """
    gram, kept = rows @ rows.T, _SUBSETS[:, :, None]
    moments = kept * (rows @ wanted)
    found = np.linalg.solve(kept * gram * _SUBSETS[:, None] + 1e-9 * np.eye(4), moments)
    left = np.sum(wanted**2, axis=0) - np.sum(found * moments, axis=1)
    costs = (left + len(wanted) * _NOISE**2) / _WORTH ** kept.sum(axis=1)
    costs[(found < 0).any(axis=1)] = np.inf
    return found[costs.argmin(axis=0), :, np.arange(wanted.shape[1])].T, costs.min(axis=0)


def scatter(records: Sequence[Record], servo: Servo) -> Array:
    """Each joint's rms error."""
    return np.sqrt(np.mean(np.vstack([each.error(servo) for each in records]) ** 2, axis=0))


def leftover(records: Sequence[Record], servo: Servo, chain: Chain) -> Array:
    """The peak slosh that one motion's error adds, for each of `FREQUENCIES`: the median.

    A pendulum of frequency ω whose pivot strays by x leans by θ, where θ̈ + ω² θ = ω² ẍ / g. The
    slosh is that, less the container's own error of tilt.
    """
    peaks = np.empty((len(records), len(FREQUENCIES)))
    for row, record in enumerate(records):
        expected = record.expected(servo)
        error = _in_band(record.measured - expected)
        stray = chain.poses(expected + error) - chain.poses(expected)
        felt = _rate(_rate(stray[:, POSITION, :2])) / GRAVITY
        for column, frequency in enumerate(FREQUENCIES):
            cos = np.cos(2 * np.pi * frequency * TICK)
            lean = lfilter([0.0, 2 - 2 * cos], [1.0, -2 * cos, 1.0], felt, axis=0)
            peaks[row, column] = np.linalg.norm(lean - stray[:, Z_AXIS, :2], axis=1).max()
    return np.median(peaks, axis=0)
