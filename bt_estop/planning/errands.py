"""Errands: what a transport asks for, kept across the stops that interrupt it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from bt_estop.planning.course import Course, StreamCourse
from bt_estop.planning.route import Route
from bt_estop.quantities import Array

if TYPE_CHECKING:
    from bt_estop.planning.transport import Departure


class Errand(Protocol):
    """Something for the arm to do."""

    def course(self, departure: Departure, progress: float, pace: float) -> Course:
        """How to do what is left after `progress`, at the share `pace` of full speed."""


class RouteErrand:
    """Follow a route, which `lay_out` makes from where the errand first starts."""

    def __init__(self, lay_out: Callable[[Departure], Route]) -> None:
        self._lay_out = lay_out
        self._route: Route | None = None

    def course(self, departure: Departure, progress: float, pace: float) -> Course:
        """Rejoin the route at its nearest point within a stop's length past `progress`."""
        here = departure.target
        route = self._route or self._lay_out(departure)
        if progress > 0:
            times = np.minimum(progress + np.linspace(0.0, 0.5, 51), route.duration)
            progress = float(times[np.linalg.norm(route(times) - here, axis=1).argmin()])
        course = departure.timed(route, progress, pace)
        self._route = course.route  # `progress` counts in the time of the route as it was slowed
        return course


class StreamErrand:
    """Chase `set_point`, which another thread replaces, until `last` is set and it is reached."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self.set_point: Array | None = None
        self.last = False

    def course(self, departure: Departure, progress: float, pace: float) -> Course:
        """Start chasing from where the container is."""

        def newest() -> tuple[Array | None, bool]:
            last = self.last  # read first: once it is set, the set-point no longer changes
            return self.set_point, last

        return StreamCourse(newest, departure.target, departure.tilt, self._speed * pace)
