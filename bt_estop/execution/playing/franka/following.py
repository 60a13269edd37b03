"""Notices when an arm no longer follows its plans as it did when it was calibrated."""

from __future__ import annotations

from collections import deque

import numpy as np

from bt_estop.quantities import TICK, Array

_BLOCK = 100  # ticks over which errors are averaged, which leaves the band that transports move in
_BLOCKS = 8
# What is let pass: so many times the calibration's scatter, a creep, and a lag between joints
# that the default tolerance covers.
_SCATTERS, _CREEP, _LAG = 1.5, 0.002, 0.0012  # -, rad/s, s
_LEEWAY = np.array([1, 1, 1, 1, 1, 1, 6])  # the last joint has next to no lever to the container
_LADEN = [1, 3]  # the shoulder and the elbow, which bear a load's weight
_MOST_SAG = 0.007  # rad/s


class Following:
    """Watches one motion. `scatter` is the calibration's."""

    def __init__(self, scatter: Array) -> None:
        self._noise = _CREEP + _SCATTERS * scatter / (2 * _BLOCK * TICK)
        self._sum, self._count = np.zeros((2, 7)), 0
        self._means: deque[Array] = deque(maxlen=_BLOCKS + 2)

    def complaint(self, expected: Array, measured: Array, trim: Array) -> str | None:
        """Take in a few more ticks, and say what is wrong, if that is now clear."""
        self._sum += expected.sum(axis=0), measured.sum(axis=0)
        self._count += len(expected)
        if self._count < _BLOCK:
            return None
        if (sag := np.abs(trim[_LADEN]) > _MOST_SAG + self._noise[_LADEN]).any():
            joint = _LADEN[sag.argmax()]
            return f"joint {joint + 1} sags by {abs(trim[joint]):.3f} rad/s"
        self._means.append(np.append(self._sum / self._count, self._count * TICK))
        self._sum, self._count = np.zeros((2, 7)), 0
        if len(self._means) < _BLOCKS + 2:
            return None
        means = np.array(self._means)
        times = np.cumsum(means[:, -1]) - means[:, -1] / 2
        velocity = np.gradient(means[:, :7], times, axis=0)
        acceleration = np.gradient(velocity, times, axis=0)[1:-1]
        error = np.gradient(means[:, 7:14] - means[:, :7], times, axis=0)[1:-1]
        error -= error.mean(axis=0)
        acceleration -= acceleration.mean(axis=0)
        # A delay that all joints share does no harm.
        error -= acceleration * np.sum(error * acceleration) / (np.sum(acceleration**2) + 1e-9)
        found = np.sqrt(np.mean(error**2, axis=0))
        allowed = self._noise + _LAG * np.sqrt(np.mean(acceleration**2, axis=0)).max()
        allowed *= _LEEWAY
        joint = int((found / allowed).argmax())
        if found[joint] <= allowed[joint]:
            return None
        return (
            f"joint {joint + 1} is off by {found[joint]:.3f} rad/s, where "
            f"{allowed[joint]:.3f} would pass"
        )
