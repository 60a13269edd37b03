"""Separates the lag that all of an arm's joints share from what they do beyond their commands.

The shared lag is modelled as a delay and then a first-order lag of time constant τ. It cannot raise
the peak slosh, so it is left out of the slosh estimate, and so is jitter in the stamps of the joint
states. Times are ticks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.arm.servo import smoothed
from bt_estop.quantities import TICK, Array
from bt_estop.safety.plan import Plan

LONGEST_LAG = 300
_LOWEST = np.array([-10.0, 0.0])  # some controllers command a cycle ahead of their stamps
_HIGHEST = np.array([LONGEST_LAG, 100.0**2 / 2])
_PRIOR = np.diag(1 / np.array([100.0, 1000.0]) ** 2)  # the inverse variances of a first guess
_PAST = 900  # ticks of commands that still show in the joints
_NOISE = 1e-4  # rad, of a joint state
_MEMORY = 2000.0  # ticks of motion over which the fit fades
_STIRRED, _MOVED = 0.002, 0.02  # rad of travel after which the fit is kept, and is believed
_CREEP = 0.05 * TICK  # rad a tick, below which a state's place does not tell its time
_MOST_JITTER, _JITTER_STATES = 60.0, 100
_MOST_STEPS = 6
_REFIT_EVERY = 45.0  # ticks, once the lag is known; fitting more often would slow the solver


class Residuals(NamedTuple):
    """How far joint states are from the lagged commands, and how fast those move in rad a tick."""

    errors: Array
    velocities: Array


class SharedLag:
    """Fits the shared lag while the arm moves, by recursive least squares.

    The unknowns are the whole lag and τ²/2. The joints fall behind by the first times their
    velocity, and run ahead of that by the second times their acceleration.

    Attributes:
        frozen: Set this to stop learning, once the arm no longer plays what it was sent.
    """

    def __init__(self, joints: Array) -> None:
        """The arm stands at `joints`, shape (joints,)."""
        self.frozen = False
        self._start, self._travel, self._time = joints, 0.0, 0.0
        self._fit, self._information = np.zeros(2), np.zeros((2, 2))
        self._lateness: Array = np.zeros(2)
        _Model(joints[None], self._fit)  # so that SciPy is not imported while the arm moves

    @property
    def ticks(self) -> float:
        """The whole lag. Until it is `known`, this is only what the arm has shown so far."""
        return float(self._fit[0])

    @property
    def known(self) -> bool:
        """Whether the arm has followed a plan far enough to show its lag."""
        return self._travel > _MOVED

    def residuals(self, plan: Plan, times: Array, joints: Array) -> Residuals:
        """Learn from the `joints` at a few more `times`, and return what the lag leaves of them."""
        first = math.floor(times[0]) - _PAST
        commands = plan.between(first, math.ceil(times[-1] + _MOST_JITTER - _LOWEST[0]) + 3)
        elapsed, since_first = times[-1] - self._time, times - first
        if (commands == commands[0]).all():
            self._start, self._time = self._start if self._travel else joints[-1], times[-1]
            return Residuals(joints - commands[0], np.zeros_like(joints))
        model = _Model(commands, self._fit)
        lead = model.lead(since_first, joints)
        jitter = self._jitter(self.ticks - lead)
        if not self.frozen and (elapsed >= _REFIT_EVERY or not self.known):
            self._travel = max(self._travel, float(np.abs(joints - self._start).max()))
            self._information *= math.exp(-elapsed / _MEMORY)
            model = self._refitted(model, commands, since_first, joints, jitter.max())
            lead, self._time = model.lead(since_first, joints), times[-1]
        places, velocities, _ = model.at(since_first + np.clip(lead, -jitter, jitter))
        return Residuals(joints - places, velocities)

    def _jitter(self, lateness: Array) -> Array:
        """Return how far off the stamp of each new state may be, given how late each state is.

        Real motion is smooth from one state to the next, and jitter is not. So this is the second
        difference of the lateness: a state's own, or that which is usual of late.
        """
        recent = np.append(self._lateness, lateness)
        self._lateness, roughness = recent[-_JITTER_STATES:], np.abs(np.diff(recent, 2))
        usual = 0.8 * np.sort(roughness)[int(0.9 * len(roughness))]
        return np.clip(roughness[-len(lateness) :], min(usual, _MOST_JITTER), _MOST_JITTER)

    def _refitted(
        self, model: _Model, commands: Array, times: Array, joints: Array, jitter: float
    ) -> _Model:
        """Update the fit by Gauss-Newton steps, and return the model that goes with it."""
        before, stirred = self._fit, self._travel > _STIRRED
        for _ in range(_MOST_STEPS):
            places, velocities, accelerations = model.at(times)
            weights = _weights(velocities, jitter)
            columns = np.array([-velocities, stirred * accelerations, joints - places])
            weighted = np.einsum("tij,ctj->cti", weights, columns).reshape(3, -1)
            slopes, misses = weighted[:2], weighted[2] + (self._fit - before) @ weighted[:2]
            information = self._information + slopes @ slopes.T
            fit = before + np.linalg.solve(information + _PRIOR, slopes @ misses)
            fit = np.clip(fit, _LOWEST, _HIGHEST)
            step, self._fit, model = fit[0] - self.ticks, fit, _Model(commands, fit)
            if abs(step) < 1:
                break
        self._information = stirred * information
        return model


def _weights(velocities: Array, jitter: float) -> Array:
    """Return a matrix for each state that divides its error by the noise in each direction.

    A stamp's jitter only adds noise along the path, in proportion to the speed.
    """
    speeds = np.linalg.norm(velocities, axis=1)[:, None, None]
    along = velocities[:, :, None] * velocities[:, None, :] / (speeds**2 + 1e-30)
    across = np.eye(velocities.shape[1]) - along
    return across / _NOISE + along / np.hypot(_NOISE, jitter / 4 * speeds)


class _Model:
    """Joints that follow `commands` with a fitted lag. Times count from the first command."""

    def __init__(self, commands: Array, fit: Array) -> None:
        smoothing = math.sqrt(2 * fit[1])
        self._rows = commands[0] + smoothed(commands - commands[0], smoothing * TICK)
        self._delay = fit[0] - smoothing

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """Return the positions, velocities and accelerations, each of shape (times, joints)."""
        rows = np.clip(np.rint(times - self._delay).astype(int), 1, len(self._rows) - 2)
        before, here, after = (self._rows[rows + step] for step in (-1, 0, 1))
        velocities = (after - before) / 2
        places = here + (times - self._delay - rows)[:, None] * velocities
        return places, velocities, after - 2 * here + before

    def lead(self, times: Array, joints: Array) -> Array:
        """Return the ticks by which each row of `joints` is ahead of the model, along its path."""
        lead = np.zeros(len(times))
        for _ in range(2):
            places, velocities, _ = self.at(times + lead)
            along = ((joints - places) * velocities).sum(axis=1)
            lead += along / ((velocities**2).sum(axis=1) + _CREEP**2)
            lead = np.clip(lead, -_MOST_JITTER, _MOST_JITTER)
        return lead
