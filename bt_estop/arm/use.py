"""How much of its joints' limits a motion uses."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.compiled import brief, inlined, plain
from bt_estop.quantities import TICK, Array
from bt_estop.signals import PAD, signals_of
from bt_estop.simd import WIDTH, Quad, by_sign, get, put

_ORDERS = ("position", "velocity", "acceleration", "jerk")


def joint_use(limits: Limits, joints: Array, step: float = TICK) -> dict[str, Array]:
    """Share of each kind of limit in use by the worst joint, row by row.

    `joints` has shape (rows, joints) and is differenced, so each order is one row shorter.
    """
    shares = joint_shares(signals_of(plain(joints)), step, limits.table)
    return {name: shares[n, : max(len(joints) - n, 0)] for n, name in enumerate(_ORDERS)}


@brief
def joint_shares(joints: Array, step: float, table: Array) -> Array:
    """Signals of the four orders, whose differences begin on each row. NaN is passed on.

    `joints` are signals, and `table` is `Limits.table`.
    """
    out, count = np.zeros((4, joints.shape[1])), joints.shape[1] - PAD
    rates = np.empty(joints.shape[1])
    for joint in range(len(joints)):
        low, high, speed, acceleration, jerk, offset, gain, lowest, highest = table[joint]
        for row in range(0, count, WIDTH):
            place = get(joints, (joint, row))
            _raise(out, 0, row, (place - (high + low) / 2) / ((high - low) / 2))
        for row in range(0, count - 1, WIDTH):
            place = get(joints, (joint, row + 1))
            rate = (place - get(joints, (joint, row))) * (1 / step)
            room = max(by_sign(-rate, highest - place, place - lowest), 0.0)
            _raise(out, 1, row, rate / min(max(math.sqrt(gain * room) - offset, 1e-3), speed))
            put(rates, (row,), rate)
        for order, limit in ((2, acceleration), (3, jerk)):
            for row in range(0, count - order, WIDTH):
                rate = (get(rates, (row + 1,)) - get(rates, (row,))) * (1 / step)
                _raise(out, order, row, rate * (1 / limit))
                put(rates, (row,), rate)
    return out


@inlined
def _raise(out: Array, order: int, row: int, share: Quad) -> None:
    put(out, (order, row), max(get(out, (order, row)), abs(share)))
