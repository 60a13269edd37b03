"""Joint positions over time, which is counted in ticks of one millisecond."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.quantities import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """Joint positions for every tick from `start`, shape (ticks, joints). The last row is held."""

    start: int
    joints: Array

    @property
    def end(self) -> int:
        """The tick of the last row."""
        return self.start + len(self.joints) - 1

    def between(self, first: int, last: int) -> Array:
        """Positions for ticks `first` to `last` inclusive, holding both ends."""
        return self.joints.take(np.arange(first, last + 1) - self.start, axis=0, mode="clip")

    def continued(self, since: int, first: int, joints: Array) -> Plan:
        """This plan from the tick `since`, with `joints` in its place from the tick `first`."""
        return Plan(since, np.concatenate([self.between(since, first - 1), joints]))
