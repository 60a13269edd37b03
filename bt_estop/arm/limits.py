"""The limits of an arm's joints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bt_estop.errors import InputError
from bt_estop.quantities import Array, require_vector

_PARKED = 0.05  # rad past the end of its range from which a joint may still be moved back
_HAIR = 1e-5  # rad, so that rounding does not put a parked joint outside


def _frozen(values: ArrayLike) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits per joint, each of shape (joints,), in SI units.

    Attributes:
        cartesian: Bounds on the norms of velocity, acceleration, spin and spin-up, shape (4,).
        taper: Rows offset, gain, low end and high end of the slow-down near the end stops:
            speed ≤ sqrt(gain · room) − offset. None where there is none.
    """

    low: Array
    high: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    cartesian: Array
    taper: Array | None = None

    def __post_init__(self) -> None:
        # Numba would compile again for a writable array, perhaps while the arm moves.
        for name, value in vars(self).items():
            object.__setattr__(self, name, None if value is None else _frozen(value))

    def within(self, velocity: Array, acceleration: Array, jerk: Array, cartesian: Array) -> Limits:
        """These limits, or those given where they are lower."""
        return replace(
            self,
            velocity=np.minimum(self.velocity, velocity),
            acceleration=np.minimum(self.acceleration, acceleration),
            jerk=np.minimum(self.jerk, jerk),
            cartesian=np.minimum(self.cartesian, cartesian),
        )

    def including(self, joints: Array) -> Limits:
        """Return these limits, with the ranges widened to an arm that is parked just past them.

        A motion from `joints` may then come back inside, but go no farther out.
        """
        room = self.room(joints)
        if not (parked := (room < 0) & (room >= -_PARKED)).any():
            return self
        low = np.where(parked, np.minimum(self.low, joints - _HAIR), self.low)
        high = np.where(parked, np.maximum(self.high, joints + _HAIR), self.high)
        return replace(self, low=low, high=high)

    @cached_property
    def ramp(self) -> float:
        """The most seconds that a joint takes to reach its full acceleration."""
        return float((self.acceleration / self.jerk).max())

    @cached_property
    def full_taper(self) -> Array:
        """`taper`, or else one that never binds."""
        never = np.outer([0.0, 1e3, -1e6, 1e6], np.ones(len(self.low)))
        return _frozen(never) if self.taper is None else self.taper

    @cached_property
    def table(self) -> Array:
        """For each joint: low, high, velocity, acceleration, jerk, and the four of `full_taper`."""
        own = self.low, self.high, self.velocity, self.acceleration, self.jerk
        return np.column_stack([*own, *self.full_taper])

    def require_inside(self, joints: object) -> Array:
        """Return `joints` as an angle for each joint, within its range, or raise `InputError`."""
        angles = require_vector("joints", joints, len(self.low))
        for index in np.flatnonzero(self.room(angles) < 0):
            raise InputError(
                f"joint {index + 1} is to be at {angles[index]:g} rad, outside its limits of "
                f"{self.low[index]:g} to {self.high[index]:g} rad: correct `joints`"
            )
        return angles

    def room(self, joints: Array) -> Array:
        """How far each of `joints` is from its nearer end; negative past it."""
        return np.minimum(joints - self.low, self.high - joints)

    def allowed_speed(self, joints: Array, velocity: Array) -> Array:
        """Speed that each joint may have at `joints`, in the direction of `velocity`."""
        offset, gain, low, high = self.full_taper
        room = np.maximum(np.where(velocity > 0, high - joints, joints - low), 0.0)
        return np.clip(np.sqrt(gain * room) - offset, 1e-3, self.velocity)
