"""How much of its joints' limits a motion uses."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.compiled import compiled
from bt_estop.quantities import TICK, Array

_ORDERS = ("position", "velocity", "acceleration", "jerk")


def joint_use(limits: Limits, joints: Array, step: float = TICK) -> dict[str, Array]:
    """Share of each kind of limit in use by the worst joint, row by row.

    `joints` has shape (rows, joints) and is differenced, so each order is one row shorter.
    """
    bounds = limits.low, limits.high, limits.velocity, limits.acceleration, limits.jerk
    shares = _use(np.array(joints, float, order="C"), step, *bounds, limits.full_taper)
    return {name: shares[order, order:] for order, name in enumerate(_ORDERS)}


@compiled
def _use(
    joints: Array,
    step: float,
    low: Array,
    high: Array,
    speed: Array,
    acceleration: Array,
    jerk: Array,
    taper: Array,
) -> Array:
    """A row for each order, whose differences end on each row of `joints`. NaN is passed on."""
    out = np.zeros((4, len(joints)))
    for joint in range(joints.shape[1]):
        offset, gain, lowest, highest = taper[:, joint]
        middle, reach = (high[joint] + low[joint]) / 2, (high[joint] - low[joint]) / 2
        place = rate = change = 0.0
        for row in range(len(joints)):
            before, place = (place, rate, change), joints[row, joint]
            rate = (place - before[0]) / step
            change = (rate - before[1]) / step
            room = max(highest - place if rate > 0 else place - lowest, 0.0)
            allowed = min(max(math.sqrt(gain * room) - offset, 1e-3), speed[joint])
            shares = (
                (place - middle) / reach,
                rate / allowed,
                change / acceleration[joint],
                (change - before[2]) / (step * jerk[joint]),
            )
            for order in range(4):
                out[order, row] = np.maximum(out[order, row], abs(shares[order]))
    return out
