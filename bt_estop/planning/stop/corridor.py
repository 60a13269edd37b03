"""What makes a stop tame: the path that it keeps to, and the speeds that it keeps under."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST
from bt_estop.compiled import Vector, brief, dot, inlined, shifted
from bt_estop.quantities import TICK, Array

SPACING = 0.01  # s between the points of a path
TIMES = np.arange(71) * SPACING  # a stop covers about half as much path as its duration would
# Tilting about the liquid's hinge moves the surface, so it needs a little speed of its own.
SPEED_GAIN = 0.027  # m/s
LIMB_GAIN = 0.15  # m/s
# A stop may be queued a few ticks after its hazard, and must not reach past the next 0.2 s.
_SOON = 0.16  # s
_FINEST = 1e-3  # m between points that are told apart
_NARROWEST = 5e-4  # m
_TRACKED = np.array([POSITION, ELBOW, WRIST])


@dataclass(frozen=True, eq=False)
class Corridor:
    """Where the motion that a stop interrupts would have gone.

    Attributes:
        points: The surface's centre at `TIMES` from the stop's start.
        speeds: Of that centre, the elbow and the wrist at its start.
        room: Metres that the obstacles leave a stop to stray by.
    """

    points: Array
    speeds: Array
    room: float = math.inf

    @classmethod
    def of(cls, chain: Chain, joints: Array, points: Array | None = None) -> Corridor:
        """The corridor from the middle of three ticks. Without `points`, a line at steady speed."""
        poses = chain.poses(joints, limbs=True)[:, _TRACKED]
        velocity = (poses[2] - poses[0]) / (2 * TICK)
        if points is None:
            points = poses[1, 0] + np.outer(TIMES, velocity[0])
        return cls(points, np.sqrt((velocity**2).sum(axis=1)))

    def among(self, body: Body, joints: Array, stray: float) -> Corridor:
        """Narrowed from `stray` to half the gap that `joints` keep. Tilting takes the rest."""
        return replace(self, room=max(body.clearance(joints[::7], 2 * stray) / 2, _NARROWEST))

    def earlier(self, chain: Chain, joints: Array) -> Corridor:
        """The corridor from the second row of `joints`, which end a tick past this one's start."""
        before = chain.poses(joints[1:-2])[:, POSITION]
        times = np.concatenate([np.arange(len(before)) * TICK, len(before) * TICK + TIMES])
        columns = [np.interp(TIMES, times, column) for column in np.vstack([before, self.points]).T]
        return replace(Corridor.of(chain, joints[:3], np.column_stack(columns)), room=self.room)

    @cached_property
    def top_speeds(self) -> tuple[float, float, float]:
        """The most that a tame stop lets the surface's centre, the elbow and the wrist have."""
        own, elbow, wrist = self.speeds.tolist()
        soon = max(own, self._thinned[1])
        return soon + SPEED_GAIN, max(elbow, soon) + LIMB_GAIN, max(wrist, soon) + LIMB_GAIN

    @property
    def path(self) -> Array:
        """`points` without those that crowd together near rest; at least two."""
        return self._thinned[0]

    @cached_property
    def _thinned(self) -> tuple[Array, float]:
        return _thinned(np.ascontiguousarray(self.points))


@brief
def _thinned(points: Array) -> tuple[Array, float]:
    """`Corridor.path`, and the highest speed that is to come soon."""
    path, count, length, fastest = points.copy(), 1, 0.0, 0.0
    for row in range(1, len(points)):
        step = shifted(_point(points, row), _point(points, row - 1), -1.0)
        before, length = length, length + math.sqrt(dot(step, step))
        if row <= round(_SOON / SPACING):
            fastest = max(fastest, (length - before) / SPACING)
        if length // _FINEST > before // _FINEST or row == len(points) - 1:
            (path[count, 0], path[count, 1], path[count, 2]), count = _point(points, row), count + 1
    return path[:count], fastest


@inlined
def _point(path: Array, index: int) -> Vector:
    return path[index, 0], path[index, 1], path[index, 2]


@inlined
def _off_segment(path: Array, index: int, point: Vector) -> Vector:
    first = _point(path, index)
    along, offset = shifted(_point(path, index + 1), first, -1.0), shifted(point, first, -1.0)
    share = dot(offset, along) / (dot(along, along) + 1e-18)
    return shifted(offset, along, -min(max(share, 0.0), 1.0))


@brief
def off_path(path: Array, index: int, point: Vector) -> tuple[Vector, int]:
    """From `path` to `point`, and the nearest segment.

    The search goes on from the segment `index`, so a path that crosses itself offers no short cut.
    """
    best = _off_segment(path, index, point)
    for direction in (1, -1):
        while 0 <= index + direction < len(path) - 1:
            offset = _off_segment(path, index + direction, point)
            if not dot(offset, offset) < dot(best, best):
                break
            best, index = offset, index + direction
    return best, index
