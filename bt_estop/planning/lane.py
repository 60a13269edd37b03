"""What makes a stop tame: the path that it keeps to, and the speeds that it keeps under."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.carrier import Carrier
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST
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


@dataclass(frozen=True, eq=False)
class Lane:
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
    def of(cls, carrier: Carrier, joints: Array, points: Array | None = None) -> Lane:
        """The lane from the middle of three ticks. Without `points`, a line at steady speed."""
        poses = carrier.kinematics(joints, limbs=True)[0][:, [POSITION, ELBOW, WRIST]]
        velocity = (poses[2] - poses[0]) / (2 * TICK)
        if points is None:
            points = poses[1, 0] + np.outer(TIMES, velocity[0])
        return cls(points, np.linalg.norm(velocity, axis=1))

    def among(self, body: Body, joints: Array) -> Lane:
        """Narrowed to half the gap that `joints`, at `TIMES`, keep. Tilting takes the rest."""
        return replace(self, room=max(body.clearance(joints[::7]) / 2, _NARROWEST))

    def earlier(self, carrier: Carrier, joints: Array) -> Lane:
        """The lane from the second row of `joints`, which end a tick past this one's start."""
        before = carrier.poses(joints[1:-2])[:, POSITION]
        times = np.concatenate([np.arange(len(before)) * TICK, len(before) * TICK + TIMES])
        columns = [np.interp(TIMES, times, column) for column in np.vstack([before, self.points]).T]
        return replace(Lane.of(carrier, joints[:3], np.column_stack(columns)), room=self.room)

    @cached_property
    def top_speeds(self) -> Array:
        """The most that a tame stop lets the surface's centre, the elbow and the wrist have."""
        soon = max(self.speeds[0], self._steps[: round(_SOON / SPACING)].max() / SPACING)
        return np.append(soon + SPEED_GAIN, np.maximum(self.speeds[1:], soon) + LIMB_GAIN)

    @cached_property
    def path(self) -> Array:
        """`points` without those that crowd together near rest; at least two."""
        marks = np.floor(np.cumsum(self._steps[:-1]) / _FINEST)
        return self.points[np.concatenate([[True], np.diff(marks, prepend=0.0) > 0, [True]])]

    @cached_property
    def _steps(self) -> Array:
        return np.linalg.norm(np.diff(self.points, axis=0), axis=1)
