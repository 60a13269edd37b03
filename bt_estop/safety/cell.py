"""The arm among its obstacles, and how short its stops must be."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.obstacles import Obstacle

STOP_LIMITS = ("max_stop_time", "max_stop_distance")
_ALIKE_UNSEEN = 0.02  # s within which the jitter of the tree's ticks is no reason to plan again


@dataclass(frozen=True, eq=False)
class Cell:
    """The arm and what it holds, among obstacles.

    Attributes:
        chain: The arm.
        limits: The most seconds and metres from a hazard to rest, as `STOP_LIMITS` names them.
        unseen: Seconds for which a hazard may go unseen: the gap between the tree's ticks.
        delay: Seconds that the arm takes to follow a new plan.
        outline: The container's, or None for an empty hand.
    """

    chain: Chain
    obstacles: tuple[Obstacle, ...] = ()
    limits: tuple[float, float] = (math.inf, math.inf)
    unseen: float = 0.0
    delay: float = 0.0
    outline: Mapping[str, Any] | None = None
    surface_depth: float = 0.0

    @cached_property
    def body(self) -> Body:
        """The solids."""
        return Body.of(self.chain, self.outline, self.surface_depth, self.obstacles)

    @cached_property
    def setting(self) -> Hashable:
        """What can change as a tree runs."""
        return repr(self.outline), self.surface_depth, self.obstacles, self.unseen // _ALIKE_UNSEEN

    def reacting_in(self, unseen: float, delay: float) -> Cell:
        """Return this cell with other reaction times. Its solids are not built again."""
        cell = replace(self, unseen=unseen, delay=delay)
        vars(cell)["body"] = self.body
        return cell

    @property
    def reaction(self) -> float:
        """Seconds from a hazard until the arm can follow a stop that is ready."""
        return self.unseen + self.delay

    @property
    def limited(self) -> bool:
        """Whether a stop's time or its distance has a limit."""
        return math.isfinite(min(self.limits))
