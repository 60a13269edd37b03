"""The bounds on a stop's channels, and the order in which they give way."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bt_estop.quantities import Array


class Kind(IntEnum):
    """Kinds of bound. The bounds of one kind give way together."""

    ARM = 0
    SEATING = 1
    SLOSH = 2
    WALL = 3
    TAME = 4  # stray and speeds: given up only for the kinds above
    MARGIN = 5  # ringing, lean, unloading and displacement: wanted, but not owed
    APPROACH = 6


class Bound(NamedTuple):
    """On one channel: size ≤ `target` is aimed for, and size ≤ `accepted` passes the check.

    The gap between the two absorbs linearisation error. Excess is counted in `unit`s.
    """

    kind: Kind
    form: int
    target: float
    accepted: float
    unit: float


class Bounds(NamedTuple):
    """Every `Bound`'s fields as arrays, and the ringing that may be left.

    Attributes:
        ringing: The accepted slosh for each row of `ring_down`.
        ring_share: The share of it that is aimed for.
    """

    kind: Array
    form: Array
    target: Array
    accepted: Array
    unit: Array
    ringing: Array
    ring_share: float

    @classmethod
    def of(cls, channels: Sequence[Bound], ringing: Array, ring_share: float) -> Bounds:
        """From a bound for each channel, in order."""
        kind, form, target, accepted, unit = np.array(channels, dtype=float).T.copy()
        return cls(kind, form, target, accepted, unit, ringing, ring_share)
