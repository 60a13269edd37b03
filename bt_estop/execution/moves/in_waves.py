"""How much longer than in still liquid a stop may be when the liquid swings.

`envelope` plans a tree's moves in still liquid, and adds this allowance to their stops. A run slows
a move whose stops would need more.
"""

from __future__ import annotations

import numpy as np

from bt_estop.execution.moves.planned import PlannedMove, Slice
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.minimum_time import rescue_time
from bt_estop.planning.stop.problem import Effort, StopPlanner
from bt_estop.quantities import TICK, Array

_LONGER, FARTHER = 1.2, 1.26  # factors on a stop's time and distance
# Waves may leave no stop quicker than the liquid's swing. The slower kind is found from
# `rescue_time`, and may outlast it by this factor.
_SLOWER_KIND = 1.1
_MEAN_SPEED = 0.55  # of that at its start, at which a stop goes on if it lasts longer
# The search first tries a much shorter stop, since no small step leads out of the slower kind.
_LEAPS, _ROUNDS = (-0.2, 0.0), 8


def allowed_in_waves(duration: float, distance: float, speed: float, period: float) -> Array:
    """Return the most seconds and metres for a stop that takes those given in still liquid."""
    extra = max(_SLOWER_KIND * rescue_time(duration, period) - duration, 0.0)
    time = max(_LONGER * duration, duration + extra)
    return np.array([time, max(FARTHER * distance, distance + _MEAN_SPEED * extra * speed)])


def allowed_for(optimiser: StopPlanner, move: PlannedMove) -> Array:
    """Return the most seconds and metres for any stop of a move that was planned in waves.

    Only its longest stop and its farthest are found again for still liquid, since a move's bound is
    that of its worst stop.
    """
    stopping = [(each, each.stop) for each in move.slices if each.stop]
    longest = max(stopping, key=lambda pair: pair[1].braking.duration)[0]
    farthest = max(stopping, key=lambda pair: pair[1].distance)[0]
    worst = [longest] if longest is farthest else [longest, farthest]
    return np.max([_allowed(optimiser, move, each) for each in worst], axis=0)


def _allowed(optimiser: StopPlanner, move: PlannedMove, worst: Slice) -> Array:
    assert worst.stop is not None
    planner, stored = move.planner, worst.stop
    problem = planner.problem.rough
    still = problem.liquid.still(planner.chain, planner.joints)
    liquid = problem.forecast(move.joints.between(-1, worst.last), still)
    start = Start(worst.rows[-3:], liquid, stored.corridor)
    duration, distance, braking = stored.braking.duration, stored.distance, stored.braking
    for leap in _LEAPS:
        for _ in range(_ROUNDS):
            stop = optimiser.plan(problem, start, braking.stretched(leap), Effort.QUICK)
            if not stop.tame or stop.braking.duration > duration - 5 * TICK:
                break
            duration, distance, braking = stop.braking.duration, stop.distance, stop.braking
    return allowed_in_waves(duration, distance, float(stored.corridor.speeds[0]), problem.period)
