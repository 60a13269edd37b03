"""Finds where hazards are certain to stop a planned motion, whatever any sensor says.

Only a keep-out zone can be known beforehand. The zone itself is asked about each posture with the
arm at rest, which is the least that it can see: a predicted stop only makes it fire sooner.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bt_estop.arm.body import Body, Stance
from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.hazards.answers import is_stop
from bt_estop.hazards.base import is_quick
from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Hysteresis
from bt_estop.hazards.protocol import Hazard, Situation
from bt_estop.hazards.proximity import KeepOut
from bt_estop.quantities import TICK, Array

_STRIDE = 10  # ticks between the postures that are looked at


def certain_stop(
    hazards: Sequence[Hazard], chain: Chain, body: Body, joints: Array
) -> tuple[int, str] | None:
    """Return the first tick by which a keep-out zone must have stopped a motion, and its name.

    Args:
        hazards: Any of these stops the arm.
        chain: The arm.
        body: Its solids, with those of what it holds.
        joints: The motion's joint positions on every tick, shape (ticks, joints).
    """
    ticks = [*range(0, len(joints) - 1, _STRIDE), len(joints) - 1]
    still, positions = np.zeros(3), chain.poses(joints[ticks])[:, POSITION]
    situations = [
        Situation(
            time=tick * TICK, elapsed=tick * TICK, position=position, velocity=still,
            stop_time=0.0, stop_distance=0.0, force=still, contact=False, state_age=0.0,
            read=dict[str, object]().__getitem__, _stance=Stance(body, joints[tick]),
        )
        for tick, position in zip(ticks, positions, strict=True)
    ]  # fmt: skip
    zones = _firing(AnyOf(hazards), situations) if hazards else []
    return next(((tick, zone) for tick, zone in zip(ticks, zones, strict=False) if zone), None)


def _firing(hazard: Hazard, situations: Sequence[Situation]) -> list[str]:
    """For each situation, name the zone that makes `hazard` certain to fire, or give ""."""
    if not is_quick(hazard):  # a user's own `check` may switch it off
        return [""] * len(situations)
    if isinstance(hazard, KeepOut):
        return [hazard.name if is_stop(hazard._evaluate(each)) else "" for each in situations]
    if isinstance(hazard, AnyOf | AllOf):
        parts = zip(*(_firing(part, situations) for part in hazard.hazards), strict=True)
        fires = any if isinstance(hazard, AnyOf) else all
        return [" and ".join(filter(None, zones)) if fires(zones) else "" for zones in parts]
    if isinstance(hazard, Hysteresis):
        return _firing(hazard.hazards[0], situations)
    if isinstance(hazard, Debounce):
        since, lasting = math.inf, []
        for each, zone in zip(situations, _firing(hazard.hazards[0], situations), strict=True):
            since = min(since, each.time) if zone else math.inf
            lasting.append(zone if each.time - since >= hazard.duration else "")
        return lasting
    return [""] * len(situations)
