"""Targets: the rows in which a transport's geometry is written.

A target is the container at rest, and the posture that holds it there:

    PLACE   where the centre of the liquid surface would be, were the container upright
    YAW     the heading of its x axis
    LEAN    its axis less the vertical, which is zero but after a stop or at given joints
    JOINTS  the posture, which settles the arm's spare freedom; a stream has none
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.quantities import Array

PLACE, YAW, LEAN, JOINTS = slice(0, 3), 3, slice(4, 7), slice(7, None)
YAW_RADIUS = 0.5  # m of travel that a radian of yaw counts as


def tilt_of(target: Array) -> float:
    """The angle from the container's axis to the vertical."""
    return 2 * math.asin(min(float(np.linalg.norm(target[LEAN])) / 2, 1.0))


def interpolated(wanted: Array, marks: Array, rows: Array) -> Array:
    """`rows`, which stand at the rising `marks`, at `wanted`."""
    return np.column_stack([np.interp(wanted, marks, column) for column in rows.T])
