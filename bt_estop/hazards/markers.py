"""RViz's markers, by their fields: which ones stand, and where they are drawn."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from bt_estop.quantities import Array

ADD, _DELETE, _DELETE_ALL = 0, 2, 3  # actions
# Types: those that are drawn at the marker's pose, those drawn through its points, and either.
SOLIDS, LISTS, ARROW = (1, 2, 3, 9, 10), (4, 5, 6, 7, 8, 11, 12), 0


class Scene:
    """A marker is an edit to a scene, so a tracker may send each person in a message of their own.

    Each stands until it is deleted or replaced, or has gone unrenewed for its lifetime. Only one
    thread may edit a scene.
    """

    def __init__(self) -> None:
        self._standing: dict[tuple[str, Hashable], tuple[float, Any]] = {}

    def edit(self, markers: Iterable[Any], now: float, usual_lifetime: float) -> list[Any]:
        """Apply one message's markers, and return all that stand at `now`."""
        standing = {name: each for name, each in self._standing.items() if each[0] >= now}
        added: list[Any] = []
        for marker in markers:
            name = getattr(marker, "ns", ""), getattr(marker, "id", None)
            if marker.action == _DELETE_ALL:
                # As in RViz, it clears only its own namespace if it names one.
                standing = {it: each for it, each in standing.items() if name[0] not in ("", it[0])}
            elif marker.action == _DELETE:
                standing.pop(name, None)
            else:
                standing[name] = now + (_lifetime(marker) or usual_lifetime), marker
                added.append(marker)  # a tracker may give everyone the same id
        self._standing = standing
        return list({id(it): it for it in (*added, *(it for _, it in standing.values()))}.values())


def _lifetime(marker: Any) -> float:
    lifetime = getattr(marker, "lifetime", None)
    return getattr(lifetime, "sec", 0) + 1e-9 * getattr(lifetime, "nanosec", 0)


def rotated(points: Array, quaternion: Any) -> Array:
    """Points (n, 3) turned by it. As in RViz, one of all zeros is no turn."""
    if quaternion is None:
        return points
    axis, w = np.array([quaternion.x, quaternion.y, quaternion.z]), quaternion.w
    across = np.cross(axis, points)
    return points + 2 * (w * across + np.cross(axis, across)) / (axis @ axis + w * w or 1.0)
