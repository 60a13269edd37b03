"""What a joint trajectory controller says of itself, and what follows from that about its speed.

Times are ticks, unless they are said to be nanoseconds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop.quantities import Array
from bt_estop.safety.plan import Plan

_SCALED = 0.005  # from full speed, or from a standstill
_SEARCHED, _AHEAD = 500, 20  # ticks of a plan's past and future in which a command is looked for
_ON_PLAN, _OFF_PLAN = 5e-5, 3e-4  # rad; the controller's splines stay within 2e-5 of a plan
# A plan falls behind from each message to the next, so this shows scaling to about 95 % or less.
LEAST_BEHIND = 4.0


class Status(NamedTuple):
    """One `controller_state` message, with the joints in the arm's order.

    Attributes:
        stamp: The time of the controller's cycle, in nanoseconds.
        command: The joint positions that it commands, which it calls its reference.
        feedback: The joint positions that it measures.
        playing: Whether its command has a velocity, as it keeps even while paused.
        scaling: The share of full speed at which it says that it plays.
    """

    stamp: int
    command: Array
    feedback: Array
    playing: bool = False
    scaling: float = 1.0


def is_full(scaling: float) -> bool:
    """Return whether a controller whose speed is scaled by this factor plays at full speed."""
    return abs(scaling - 1) < _SCALED


def is_paused(scaling: float) -> bool:
    """Return whether a controller whose speed is scaled by this factor stands still."""
    return scaling < _SCALED


def scaling_cause(scaling: float, by_driver: bool) -> str | None:
    """Say why the controller is not at full speed, in words that follow its name, or return None.

    A UR reports the product of its slider and its safety limiter, so those two are named together.

    Args:
        scaling: The share of full speed.
        by_driver: Whether the arm's driver reported it, rather than the controller alone.
    """
    if is_full(scaling):
        return None
    if is_paused(scaling):
        return (
            "is paused, with its speed scaled to 0%: the arm's program is paused or not running, "
            "or a safeguard has stopped it"
        )
    source = "the speed slider" if by_driver else "its speed_scaling_input, a speed slider"
    return (
        f"has its speed scaled to {scaling:.0%} by {source} or a safety limit, such as reduced "
        "mode: a stop only keeps the liquid in at 100%"
    )


def ticks_behind(plan: Plan, time: float, command: Array) -> float | None:
    """Return by how long `command`, which the controller gave at `time`, trails `plan`.

    The result is None if the command is nowhere on the plan's recent past.
    """
    first = math.floor(time) - _SEARCHED
    rows = plan.between(first, first + _SEARCHED + _AHEAD)
    before, after = rows[_SEARCHED : _SEARCHED + 2]
    if np.abs(before + time % 1 * (after - before) - command).max() < _OFF_PLAN:
        return 0.0
    steps, gaps = np.diff(rows, axis=0), command - rows[:-1]
    shares = np.clip((gaps * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-30), 0.0, 1.0)
    misses = np.abs(gaps - shares[:, None] * steps).max(axis=1)
    if not len(passes := np.flatnonzero(misses < _ON_PLAN)):
        return None
    # A plan may stand still or retrace its path, so the pass that is nearest in time counts.
    behind = time - (first + passes + shares[passes])
    return max(float(behind[np.abs(behind).argmin()]), 0.0)
