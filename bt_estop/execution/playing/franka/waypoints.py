"""Plans as franky motions.

franky brings the acceleration back to zero at every waypoint that it reaches. So each waypoint
aims past where the plan will be and is cut off before it gets there, which leaves a steady
acceleration, and pulls back whatever error the one before left.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import franky
import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.execution.playing.drive import SPACING
from bt_estop.quantities import TICK, Array

_AIM = 20  # ticks; long enough that franky does not begin to ease off before the cut
# franky starts each motion from the acceleration that the robot reports, and late packets add
# jerk too, so it gets only a part of the limit.
_JERK_SHARE = 0.3
_DYNAMICS = franky.RelativeDynamicsFactor(1.0, 1.0, _JERK_SHARE)
# By position, which is far quicker: factor, minimum time, time to hold, and longest time.
_AIMING = franky.RelativeDynamicsFactor(1.0), *map(franky.Duration, (_AIM, 0, SPACING))


def aimed(velocities: Array, limits: Array, jerk_limits: Array) -> Array:
    """Targets that take a velocity through rows that are `SPACING` ticks apart."""
    acceleration = np.diff(velocities, axis=0) / (SPACING * TICK)
    easing_off = acceleration * np.abs(acceleration) / (2 * _JERK_SHARE * jerk_limits)
    targets = velocities[:-1] + acceleration * _AIM * TICK - easing_off
    return np.clip(targets, -0.999 * limits, 0.999 * limits)


def velocity_motion(
    waypoint: Callable[..., Any], motion: Callable[..., Any], targets: Any, rest: Any
) -> Any:
    """A motion of either velocity mode through `targets`, to `rest`."""
    waypoints = [waypoint(target, *_AIMING) for target in targets]
    return motion([*waypoints, waypoint(rest)], relative_dynamics_factor=_DYNAMICS)


def joint_velocity_motion(velocities: Array, limits: Limits) -> Any:
    """A motion through `velocities`, which are `SPACING` ticks apart, to rest."""
    targets = aimed(velocities, limits.velocity, limits.jerk)
    classes = franky.JointVelocityWaypoint, franky.JointVelocityWaypointMotion
    return velocity_motion(*classes, targets, np.zeros(7))


def standing_motion(ticks: int) -> Any:
    """Stand still in joint velocity control."""
    still = franky.JointVelocityWaypoint(np.zeros(7), hold_target_duration=franky.Duration(ticks))
    return franky.JointVelocityWaypointMotion([still])
