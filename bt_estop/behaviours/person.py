"""A simulated person, for trying the `person` hazard without a sensor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Access, Status

from bt_estop.behaviours.node import require_list
from bt_estop.errors import InputError
from bt_estop.hazards.reading import Reading, require_key
from bt_estop.quantities import Delay, Point, Ref, Speed, require_number, require_vector


class SimulatedPerson(Behaviour):
    """Publishes a person who walks through waypoints in robot time, then stands. Always RUNNING.

    Put it first in a Parallel, so that the position is there when the task is ticked.

    Args:
        name: The node's name.
        key: The blackboard key to write.
        waypoints: World positions. The person starts at the first.
        speed: Walking speed.
        delay: How long the person stands before setting off.
        pauses: How long the person stands at each waypoint, one value for each.
    """

    def __init__(
        self,
        name: str,
        key: str | Ref,
        waypoints: Sequence[Point],
        speed: Speed = 1.0,
        delay: Delay = 0.0,
        pauses: Sequence[Delay] | None = None,
    ) -> None:
        super().__init__(name)
        points = [
            require_vector(f"waypoints[{index}]", point)
            for index, point in enumerate(require_list("waypoints", waypoints))
        ]
        stays = [0.0] * len(points) if pauses is None else require_list("pauses", pauses)
        if len(stays) != len(points):
            raise InputError(
                f"pauses must have one value for each of the {len(points)} waypoints, "
                f"not {len(stays)}"
            )
        # Each waypoint has two knots, arrival and departure; these are the times between knots.
        spans = np.empty(2 * len(points))
        spans[0] = require_number("delay", delay, "non-negative")
        spans[1::2] = [require_number("a pause", stay, "non-negative") for stay in stays]
        spans[2::2] = np.linalg.norm(np.diff(points, axis=0), axis=1)
        spans[2::2] /= require_number("speed", speed, "positive")
        self._times = np.cumsum(spans)
        self._knots = np.repeat(points, 2, axis=0)
        self.key = Blackboard.absolute_name(Blackboard.separator, require_key(key))
        if "." in self.key:
            raise InputError(f"key must name a whole variable, with no '.', not {self.key!r}")
        self._blackboard = self.attach_blackboard_client()
        self._blackboard.register_key(self.key, Access.WRITE)
        self._robot: Any = None
        self._started = 0.0

    def setup(self, **kwargs: Any) -> None:
        """Take the clock from `robot`."""
        self._robot = kwargs.get("robot")
        self._now()

    def initialise(self) -> None:
        """Start the walk again."""
        self._started = self._now()

    def update(self) -> Status:
        """Publish where the person is now."""
        now = self._now()
        x, y, z = (float(np.interp(now - self._started, self._times, a)) for a in self._knots.T)
        self._blackboard.set(self.key, Reading((x, y, z), now))
        self.feedback_message = f"at ({x:.2f}, {y:.2f}, {z:.2f})"
        return Status.RUNNING

    def _now(self) -> float:
        if self._robot is None:
            raise InputError(f"'{self.name}' needs the robot: call tree.setup(robot=robot)")
        return self._robot.time
