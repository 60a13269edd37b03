"""Planning a stop for a motion that the user's own code commands through franky.

Its future is unknown, so no stop can be queued behind it. The solver keeps a stop from the present
state warm instead, and a hazard has it fitted to the newest state and sent at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bt_estop.execution.observer import Estimate
from bt_estop.planning.braking import Start
from bt_estop.planning.problem import PLANNER_MODES, StopProblem
from bt_estop.quantities import TICK

# The position modes follow a plan only roughly, so theirs is slower still.
_SLOSH_SHARES = {"JointVelocities": 1.0, "CartesianVelocities": 1.0}
_ROUGH_SLOSH_SHARE = 0.6


def foreign_problem(problem: StopProblem, mode: str) -> StopProblem:
    """`problem` for a stop in the control mode `mode`."""
    carrier = replace(problem.carrier, cartesian=mode.startswith("Cartesian"))
    share = problem.slosh_share * _SLOSH_SHARES.get(mode, _ROUGH_SLOSH_SHARE)
    return replace(problem, carrier=carrier, slosh_share=share)


def present_state(problem: StopProblem, estimate: Estimate) -> Start:
    """The state now, with velocity and acceleration fitted to the recent commands."""
    times = np.arange(1.0 - len(estimate.trail), 1.0) * TICK
    _, velocity, half = np.polynomial.polynomial.polyfit(times, estimate.trail, 2)
    limit = problem.acceleration_share * problem.carrier.limits.acceleration / 2
    around = np.array([[-TICK], [0.0], [TICK]])
    joints = estimate.joints + velocity * around + np.clip(half, -limit, limit) * around**2
    return Start(joints, estimate.liquid.lowest(PLANNER_MODES))
