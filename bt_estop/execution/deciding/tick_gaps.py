"""Measures how long the tree really takes between its ticks, during which a hazard goes unseen."""

from __future__ import annotations

import heapq
from collections import deque

from bt_estop.quantities import TICK

_WINDOW = 10_000  # ticks of transport over which gaps are remembered


class TickGaps:
    """The gaps between the tree's recent ticks of a transport.

    The gap to expect is the longest that has come twice, so that a loop which is slow or uneven is
    allowed for, and a single hiccup slows nothing.

    Args:
        stated: The seconds between ticks that the settings give. No less is ever expected.

    Attributes:
        expected: The gap to allow for, in seconds.
    """

    def __init__(self, stated: float) -> None:
        self.expected = self._stated = stated
        self._count = self._elapsed = 0
        self._long: deque[tuple[int, float]] = deque()  # when each ended, and its seconds

    @property
    def known(self) -> bool:
        """Whether enough gaps have been measured for `expected` to be more than a guess."""
        return self._count >= 2

    def add(self, ticks: int) -> None:
        """Take in one gap, in ticks of the arm."""
        self._count, self._elapsed = self._count + (ticks > 0), self._elapsed + ticks
        if ticks * TICK > self._stated:
            self._long.append((self._elapsed, round(ticks * TICK, 6)))
        while self._long and self._long[0][0] < self._elapsed - _WINDOW:
            self._long.popleft()
        longest = heapq.nlargest(2, (seconds for _, seconds in self._long))
        self.expected = longest[1] if len(longest) == 2 else self._stated
