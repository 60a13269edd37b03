"""What the cell asks of transports and their stops: to touch nothing, and to stop in time."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.obstacles import Obstacle
from bt_estop.planning.problem import Stop
from bt_estop.quantities import Array

if TYPE_CHECKING:
    from bt_estop.planning.transport.trial import Needs

STOP_LIMITS = ("max_stop_time", "max_stop_distance")
_FASTER_BEFORE = 0.05  # m/s that the container may have had more, just before a stop's start


@dataclass(frozen=True, eq=False)
class Cell:
    """The arm and what it holds, among obstacles.

    Attributes:
        links: As a `Carrier`'s.
        limits: The most seconds and metres from a hazard to rest, as `STOP_LIMITS` names them.
        unseen: Seconds for which a hazard may go unseen: a tick of the tree.
        delay: Seconds that the arm takes to follow a new plan.
        outline: The container's, or None for an empty hand.
        vetted: What `vet` found lately, so that a rehearsed transport starts at once.
    """

    links: Array
    obstacles: tuple[Obstacle, ...] = ()
    limits: tuple[float, float] = (math.inf, math.inf)
    unseen: float = 0.0
    delay: float = 0.0
    outline: Mapping[str, Any] | None = None
    surface_depth: float = 0.0
    vetted: dict[Hashable, Needs] = field(default_factory=dict)

    @cached_property
    def body(self) -> Body:
        """The solids."""
        return Body.of(self.links, self.outline, self.surface_depth, self.obstacles)

    @property
    def limited(self) -> bool:
        """Whether a stop's time or its distance has a limit."""
        return math.isfinite(min(self.limits))

    @property
    def stream_speed(self) -> float:
        """A speed at which stops are likely to keep the limits, for a path that cannot be tried."""
        time, distance = self.limits
        wait = self.unseen + self.delay
        return min(0.5 * ((time - wait) / 0.75) ** 2, distance / (0.4 + wait))

    def taken(self, stop: Stop, wait: float) -> Array:
        """Seconds and metres from a hazard to rest, if `stop` begins `wait` seconds after it."""
        wait += self.unseen + self.delay
        before = wait * min(stop.lane.speeds[0] + _FASTER_BEFORE, 2 * stop.lane.speeds[0])
        return np.array([wait + stop.braking.duration, before + stop.distance])

    def objection(self, stop: Stop, wait: float, gap: float) -> str | None:
        """What is wrong with a stop that must keep `gap`, and that a hazard may `wait` for."""
        if contact := self.body.contact(stop.joints, gap):
            return f"a stop from the path ahead would bring {contact[1]}"
        for index in np.flatnonzero(self.taken(stop, wait) > self.limits):
            return f"a stop from the path ahead would exceed {STOP_LIMITS[index]}"
        return None
