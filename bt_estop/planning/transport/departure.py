"""When to set off, in liquid that still has waves from the last move or stop.

A move leaves a small wave of its own. Whether that adds to what is there or takes away from it
depends on the moment at which it starts, so the best moment within one period keeps waves from
piling up, however many moves follow each other and however little the liquid is damped.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.trial import TRIAL_STEP
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState

# Of a move's share of the slosh limit, for old waves and its own. The rest is kept for its stops.
CEILING = 0.88
# Shares of the slosh limit.
LEAST_SPARE = 0.06  # below which the transport waits rather than crawl
_CALM = 0.45  # of waves on arrival, to lessen which it is not worth waiting
_WORTHWHILE = 0.03  # of calm that waiting a whole period must gain
_MOMENTS = 8
_LONGEST_DELAY, _FORESEEN = 1.0, 6.0  # s; later, the phase of a real wave is long lost


def delay(problem: StopProblem, joints: Array, state: CornerState, ceiling: float) -> int | None:
    """Ticks to wait before a transport, given as `joints` that are `TRIAL_STEP` apart.

    `state` is the liquid at its earliest start. None if every moment would take it past `ceiling`.
    """
    chain, liquid = problem.chain, problem.liquid
    end = chain.poses(joints[-1:])[0]
    whole, coarse = len(joints) * TRIAL_STEP <= _FORESEEN, liquid.for_step(TRIAL_STEP)
    joints = joints[: round(_FORESEEN / TRIAL_STEP)]
    ticks = math.ceil(min(problem.period, _LONGEST_DELAY) / _MOMENTS / TICK)
    costs = np.full(_MOMENTS, math.inf)
    for moment in range(_MOMENTS):
        after, response = coarse.follow(chain, joints, state, TRIAL_STEP)
        if (peak := problem.slosh(response)) <= ceiling:
            left = problem.residual(end, after) if whole else peak
            if left <= _CALM * ceiling / CEILING:
                return moment * ticks
            costs[moment] = left + _WORTHWHILE * moment / _MOMENTS
        state = liquid.follow(chain, np.tile(joints[0], (ticks + 2, 1)), state)[0]
    return int(costs.argmin()) * ticks if costs.min() < math.inf else None
