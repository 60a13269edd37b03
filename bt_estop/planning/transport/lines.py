"""A path of straight lines through waypoints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.quantities import Array


@dataclass(frozen=True, eq=False)
class Lines:
    """A path through waypoints. Progress along it is the time that it would take at `speed`.

    Attributes:
        points: Where it first started, then the waypoints, shape (points, 3).
        speed: A cap on the speed.
        blend: How near a waypoint a right angle starts to be rounded. With 0 it rests at each.
        yaw: The heading at the end, if the user gave one.
        joints: The posture at the end, if the user gave that.
    """

    points: Array
    speed: float
    blend: float
    yaw: float | None = None
    joints: Array | None = None

    def after(self, progress: float) -> Array:
        """The waypoints that are left after `progress`; at least the last."""
        passed = np.searchsorted(marks_along(self.points), progress * self.speed, "right")
        return self.points[min(int(passed), len(self.points) - 1) :]


def marks_along(points: Array) -> Array:
    """Metres along the lines at each of `points`."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
