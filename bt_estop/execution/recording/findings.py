"""The worst that was seen in some span of a run, and the faults that this amounts to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bt_estop import margins
from bt_estop.planning.stop.corridor import SPEED_GAIN
from bt_estop.quantities import MIN_SEATING, SLOSH_TOLERANCE_DEG

# How far past a bound a figure may read before it is a fault.
_LIMIT_TOLERANCE = 1.005
_SLOSH_TOLERANCE = math.radians(SLOSH_TOLERANCE_DEG)
_WALL_TOLERANCE = 2 * margins.WALL_TOLERANCE
_SPEED_TOLERANCE = 0.003  # m/s

Peak = tuple[float, float, str]  # a slosh angle, its limit, and the cup's name on a tray


@dataclass
class Findings:
    """In radians, metres and seconds.

    Attributes:
        use: The largest share of each of the arm's limits.
        peak: The highest slosh. `spill` is the one most over its limit, if any is, and `cup` that
            on a tray which came nearest to its own.
        worst_slosh: The highest at any corner of the tolerance.
        seating: The least force along a container's axis, in g.
        grip: The largest share of a cup's grip on a tray.
        intrusion: The farthest past a wall.
        stray: The farthest that a stop left its path, and `speed_gain` the most that one sped up
            beyond what is tame.
    """

    use: dict[str, float] = field(default_factory=dict)
    peak: Peak = (0.0, math.inf, "")
    spill: Peak | None = None
    cup: Peak | None = None
    worst_slosh: float = 0.0
    seating: float = math.inf
    grip: float = 0.0
    intrusion: float = 0.0
    stray: float = 0.0
    speed_gain: float = 0.0

    def add(self, later: Findings) -> None:
        """Take in the findings of another span."""
        for name, share in later.use.items():
            self.use[name] = max(share, self.use.get(name, 0.0))
        for peak in filter(None, (later.spill, later.cup, later.peak)):
            self.add_slosh(*peak)
        self.seating = min(self.seating, later.seating)
        for name in ("worst_slosh", "grip", "intrusion", "stray", "speed_gain"):
            setattr(self, name, max(getattr(self, name), getattr(later, name)))

    def add_slosh(self, angle: float, limit: float, cup: str) -> None:
        """Take in a peak of slosh."""
        if math.isinf(limit):
            return
        if angle >= self.peak[0]:
            self.peak = angle, limit, cup
        excess = self.spill[0] - self.spill[1] if self.spill else _SLOSH_TOLERANCE
        if not angle - limit <= excess:
            self.spill = angle, limit, cup
        if cup and (self.cup is None or angle / limit >= self.cup[0] / self.cup[1]):
            self.cup = angle, limit, cup

    @property
    def worst_cup(self) -> dict[str, Any] | None:
        """As `Summary` has it."""
        if self.cup is None:
            return None
        angle, limit = map(math.degrees, self.cup[:2])
        return {"name": self.cup[2], "peak_slosh_deg": angle, "max_slosh_deg": limit}

    def warnings(self, most_stray: float) -> list[str]:
        """How stops have fallen short of being tame."""
        found = []
        if self.stray > most_stray:
            found.append(f"strayed {1e3 * self.stray:.0f} mm from the path")
        if self.speed_gain > _SPEED_TOLERANCE:
            found.append(f"sped up by {self.speed_gain + SPEED_GAIN:.2f} m/s")
        return [f"the stop was not tame: it {' and '.join(found)}"] if found else []

    def faults(self) -> list[str]:
        """What was wrong."""
        found = [
            f"{name} reached {share:.1%} of its limit"
            for name, share in self.use.items()
            if not share <= (1.0 if name == "joint position" else _LIMIT_TOLERANCE)
        ]
        if self.spill:
            peak, limit = np.degrees(self.spill[:2])
            where = f" in {self.spill[2]}" if self.spill[2] else ""
            found.append(f"slosh reached {peak:.2f}°{where}, over the limit of {limit:.2f}°")
        if self.grip > 1:
            found.append(f"a cup needed {self.grip:.0%} of its grip, and may have slid or tipped")
        if self.seating < MIN_SEATING / _LIMIT_TOLERANCE:
            found.append(f"only {self.seating:.2f} g held the liquid in")
        if self.intrusion > _WALL_TOLERANCE:
            found.append(f"a wall was crossed by {1e3 * self.intrusion:.1f} mm")
        return found
