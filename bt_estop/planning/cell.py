"""What the cell asks of transports and their stops: to touch nothing, and to stop in time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bt_estop.arm.body import Body
from bt_estop.arm.obstacles import Obstacle
from bt_estop.errors import InputError
from bt_estop.quantities import Array


@dataclass(frozen=True, eq=False)
class Cell:
    """The arm and what it holds, among obstacles.

    Attributes:
        links: As a `Carrier`'s.
        max_stop_distance: How far the container may go from a hazard to rest.
        max_stop_time: How long that may take.
        tree_tick: Seconds between ticks of the tree, for which a hazard may go unseen.
        outline: The container's, or None for an empty hand.
    """

    links: Array
    obstacles: tuple[Obstacle, ...] = ()
    max_stop_distance: float = math.inf
    max_stop_time: float = math.inf
    tree_tick: float = 0.0
    outline: Mapping[str, Any] | None = None
    surface_depth: float = 0.0

    @cached_property
    def body(self) -> Body:
        """The solids."""
        return Body.of(self.links, self.outline, self.surface_depth, self.obstacles)

    def require_clear(self, joints: Array) -> None:
        """Raise `InputError` if the arm touches anything as it stands at `joints`."""
        if contact := self.body.contact(joints[None]):
            raise InputError(f"the arm starts with {contact[1]}")
