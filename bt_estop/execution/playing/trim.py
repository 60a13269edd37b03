"""The velocity that holds an arm on its plan when a load or a push makes its joints drift.

A servo with no position loop yields for as long as a force acts, and so tilts the container. The
trim cancels the drift's rate, and works off what has built up. No planner sees it, so it must raise
no waves of its own: dropping 25 mm/s at once, at the end of a stop, sloshes a cup by 3°.
"""

from __future__ import annotations

import threading

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.chain import Chain
from bt_estop.quantities import TICK, Array

# In a transport the trim takes effect at the committed horizon, a third of a second on, so it is
# slow. A push calls for a quicker answer, and a stop is re-planned often enough to give one.
_RATE_MEMORY, _RATE_MEMORY_IN_CONTACT = 0.6, 0.15  # s
_STRAY_MEMORY, _WORKED_OFF = 0.2, 1.3  # s
_MOST_TRIM = 0.05  # rad/s
# The part of the trim that moves the container changes so slowly that it leans the liquid by about
# 0.3°. The part that only turns it about the surface's centre hardly stirs the liquid, so that
# keeps it upright until the plan is almost over.
_MOVING_ACCELERATION, _TURNING_ACCELERATION = 0.05, 1.0  # rad/s²
_DAMPING = 0.01  # of the Jacobian's inverse, for postures near a singularity
_KEPT = 400  # rows; more than a plan can be ahead of the arm


class Trim:
    """Works against drift in one motion of the arm that carries the container as `chain` says."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._lock = chain, threading.RLock()
        self._ticks, self._sent = np.array([-1]), np.zeros((1, chain.size))
        self._last, self._stray, self._rate = np.zeros((3, chain.size))

    @property
    def wanted(self) -> Array:
        """The joint velocities that would hold the arm on its plan."""
        return np.clip(-self._rate - self._stray / _WORKED_OFF, -_MOST_TRIM, _MOST_TRIM)

    def see(self, tick: int, strays: Array, contact: bool) -> None:
        """Note how far the joints have strayed since the motion began, on ticks from `tick`."""
        span, memory = len(strays) * TICK, _RATE_MEMORY_IN_CONTACT if contact else _RATE_MEMORY
        rate, self._last = (strays[-1] - self._last) / span - self._held(tick), strays[-1]
        self._rate = self._rate + min(span / memory, 1.0) * (rate - self._rate)
        self._stray = self._stray + min(span / _STRAY_MEMORY, 1.0) * (self._last - self._stray)

    def velocities(self, ticks: NDArray[np.int_], joints: Array) -> Array:
        """Return the trim on each of a plan's `ticks`, shape (ticks, joints).

        It starts from what the arm already holds for the first tick, when the arm is at `joints`,
        moves toward `wanted`, and fades to zero by the last.
        """
        jacobian = self._chain.jacobian(joints)
        inverse = np.linalg.solve(jacobian @ jacobian.T + _DAMPING**2 * np.eye(6), jacobian).T
        both, times = np.array([self._held(ticks[0]), self.wanted]), (ticks - ticks[0]) * TICK
        moving = both @ (inverse[:, :3] @ jacobian[:3]).T
        slow = _ramped(moving[0], moving[1], times, _MOVING_ACCELERATION)
        turning = both - moving
        return slow + _ramped(turning[0], turning[1], times, _TURNING_ACCELERATION)

    def sent(self, ticks: NDArray[np.int_], velocities: Array) -> None:
        """Note that the arm has taken what `velocities` returned for `ticks`."""
        with self._lock:
            last = int(np.searchsorted(self._ticks, ticks[0]))
            kept = slice(max(last - _KEPT, 0), last)
            self._ticks = np.concatenate([self._ticks[kept], ticks])
            self._sent = np.concatenate([self._sent[kept], velocities])

    def _held(self, tick: int) -> Array:
        with self._lock:
            return np.array([np.interp(tick, self._ticks, each) for each in self._sent.T])


def _ramped(held: Array, wanted: Array, times: Array, acceleration: float) -> Array:
    """Return velocities that go from `held` toward `wanted`, and are zero at the last of `times`.

    All joints are scaled alike, which keeps the direction of the container's motion. They change
    faster than `acceleration` only if there is too little time for `held` to fade at that rate.
    """
    times, tiny = times[:, None], 1e-12
    share = np.minimum(acceleration * times / (np.abs(wanted - held).max() + tiny), 1.0)
    rows = held + share * (wanted - held)
    most = max(acceleration, np.abs(held).max() / times[-1, 0]) * (times[-1] - times)
    return rows * np.minimum(most / (np.abs(rows).max(axis=1, keepdims=True) + tiny), 1.0)
