"""The slosh of each container in a run, against that container's own limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bt_estop.quantities import SLOSH_TOLERANCE_DEG, TICK, Array
from bt_estop.reporting.events import Event
from bt_estop.reporting.motion import Motion

_MOST_DRAWN = 6  # cups with a panel of their own, unless more have spilled
_SLOPE_ROUNDING = 0.0005 * np.sqrt(2)  # the most that rounding adds to a slope in a `cups` event


@dataclass(frozen=True, eq=False)
class CupSlosh:
    """One cup's slosh on some rows of a trace.

    Attributes:
        name: The cup's name on a tray. Containers that the arm holds directly share the name "".
        rows: The rows on which the cup is held, in order.
        angle_deg: Its slosh on each of those rows.
        allowed_deg: Its limit on each of them, or NaN where that is unknown or nothing is held.
    """

    name: str
    rows: NDArray[np.intp]
    angle_deg: Array
    allowed_deg: Array

    @cached_property
    def share(self) -> Array:
        """The share of its limit that the slosh takes on each row, or -1 with no limit."""
        return np.nan_to_num(self.angle_deg / self.allowed_deg, nan=-1.0)

    @cached_property
    def peak(self) -> tuple[int, float, float]:
        """The trace's row, the angle and the limit where the slosh comes nearest to the limit.

        For a spill they are those of the greatest excess, and with no limit of the highest slosh.
        """
        if self.spilled:
            at = np.nanargmax(self.angle_deg - self.allowed_deg)
        else:
            at = (self.share if self.share.max() >= 0 else self.angle_deg).argmax()
        return int(self.rows[at]), float(self.angle_deg[at]), float(self.allowed_deg[at])

    @property
    def spilled(self) -> bool:
        """Whether the slosh passes the limit by more than a run tolerates."""
        return bool((self.angle_deg > self.allowed_deg + SLOSH_TOLERANCE_DEG).any())

    @property
    def label(self) -> str:
        """The peak against the limit, in words."""
        _, angle, allowed = self.peak
        limit = "" if np.isnan(allowed) else f" of {allowed:.3g}° allowed"
        return f"peak {angle:.2f}°{limit}"

    def on_every_row(self, count: int) -> tuple[Array, Array]:
        """The angle and the limit on all `count` rows, with NaN where the cup is not held."""
        angle, allowed = np.full((2, count), np.nan)
        angle[self.rows], allowed[self.rows] = self.angle_deg, self.allowed_deg
        return angle, allowed


def slosh_by_cup(
    motion: Motion, containers: list[Event], held: NDArray[np.intp], surfaces: list[Event]
) -> list[CupSlosh]:
    """Return each cup's slosh, in the order in which they are first held.

    Args:
        motion: The trace. A bare one has no slosh, and gives an empty list.
        containers: The `container` events, and `held` the index of the one in force on each row.
        surfaces: The `cups` events.
    """
    if motion.slosh_deg is None:
        return []
    noted = np.array([event["t"] for event in surfaces])
    pieces: dict[str, list[tuple[NDArray[np.intp], Array, Array]]] = {}
    for rows in np.split(np.arange(len(held)), np.flatnonzero(np.diff(held)) + 1):
        index = held[rows[0]]
        event: Event = containers[index] if index >= 0 else {"container": None}
        outline, highest = event["container"] or {}, motion.slosh_deg[rows]
        if "cups" in outline:
            cups, times = outline["cups"], motion.times[rows]
            first, last = np.searchsorted(noted, [event["t"], times[-1] + motion.step / 2])
            table = [_angles(each, len(cups)) for each in surfaces[first:last]]
            latest = np.searchsorted(noted[first:last], times + motion.step / 2)
            angles = np.array([np.zeros(len(cups)), *table])[latest].T
            # An event has each cup's peak over ten ticks, and a row has the highest cup on its own
            # tick. That sharpens the curves, unless rows are left out and so could miss a peak.
            if motion.step < 1.5 * TICK:
                angles = np.minimum(angles, highest)
            found = [(it["name"], angle, it) for it, angle in zip(cups, angles, strict=True)]
            found = [each for each in found if each[2]["allowed_slosh_deg"]]
        else:
            found = [("", highest, outline)]
        for name, angle, cup in found:
            allowed = np.full(len(rows), cup.get("allowed_slosh_deg") or np.nan)
            pieces.setdefault(name, []).append((rows, angle, allowed))
    cups = [
        CupSlosh(name, *map(np.concatenate, zip(*it, strict=True))) for name, it in pieces.items()
    ]
    # The empty hand between two trays is not worth a curve.
    return [cup for cup in cups if len(cups) == 1 or cup.share.max() >= 0 or cup.angle_deg.any()]


def nearest_to_limit(cups: list[CupSlosh], count: int) -> tuple[Array, Array]:
    """On each of `count` rows, the angle and the limit of the cup that is nearest to its limit."""
    angle, allowed, share = np.zeros(count), np.full(count, np.nan), np.full(count, -np.inf)
    for cup in cups:
        nearer = cup.share > share[cup.rows]
        rows = cup.rows[nearer]
        angle[rows], allowed[rows] = cup.angle_deg[nearer], cup.allowed_deg[nearer]
        share[rows] = cup.share[nearer]
    return angle, allowed


def worth_drawing(cups: list[CupSlosh]) -> list[CupSlosh]:
    """Every cup that spilled, and of the others those nearest to their limits, in their order."""
    nearest = sorted(cups, key=lambda cup: -cup.share.max())[:_MOST_DRAWN]
    return [cup for cup in cups if cup.spilled or cup in nearest]


def _angles(event: Event, cups: int) -> Array:
    """Each cup's slosh in degrees. Older files only have slopes, which give a lower bound."""
    angles = event["angles"]
    if angles is None:
        slopes = np.linalg.norm(np.reshape(event["slopes"], (-1, 2)), axis=1)
        angles = np.degrees(np.arctan(np.maximum(slopes - _SLOPE_ROUNDING, 0.0)))
    return np.asarray(angles, dtype=float) if len(angles) == cups else np.zeros(cups)
