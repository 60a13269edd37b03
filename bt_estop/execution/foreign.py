"""Watching and stopping a motion that the user's own code commands through franky.

Its future is unknown, so no stop can be queued behind it. The solver keeps a stop from the present
state warm instead, and a hazard has it fitted to the newest state and sent at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bt_estop.execution.job import stalled
from bt_estop.execution.observer import Estimate
from bt_estop.planning.braking import Start
from bt_estop.planning.problem import PLANNER_MODES, StopProblem
from bt_estop.quantities import TICK

# The position modes follow a plan only roughly, so theirs is slower still.
_ROUGH_SLOSH_SHARE = 0.6


class ForeignWatch:
    """Knows whether a decorator answers for such a motion, and when it must be stopped.

    Attributes:
        guards: The tick on which each running decorator was last ticked.
        taking_over: Whether a stop has been called for.
    """

    def __init__(self) -> None:
        self.guards: dict[object, int] = {}
        self.taking_over = False
        self._mode: str | None = None

    def begins(self, mode: str | None) -> bool:
        """Note the control mode of the foreign motion, if any, and say whether that is new."""
        before, self._mode = self._mode, mode
        self.taking_over &= mode is not None
        return before is None and mode is not None

    def complaint(self, tick: int, patience: int) -> str | None:
        """Why the motion cannot be left to run."""
        ticked = list(self.guards.values())  # a copy, as the tree's thread changes it
        if self._mode is None or self.taking_over or not ticked:
            return None
        if self._mode == "Torques":
            return (
                "torque control cannot be guarded, as there is no spill-free stop in it: use a "
                "joint or Cartesian motion"
            )
        return stalled(tick - max(ticked)) if tick - max(ticked) > patience else None


def foreign_problem(problem: StopProblem, mode: str) -> StopProblem:
    """`problem` for a stop in the control mode `mode`."""
    carrier = replace(problem.carrier, cartesian=mode.startswith("Cartesian"))
    share = problem.slosh_share * (1.0 if mode.endswith("Velocities") else _ROUGH_SLOSH_SHARE)
    return replace(problem, carrier=carrier, slosh_share=share)


def present_state(problem: StopProblem, estimate: Estimate) -> Start:
    """The state now, with velocity and acceleration fitted to the recent commands."""
    times = np.arange(1.0 - len(estimate.trail), 1.0) * TICK
    _, velocity, half = np.polynomial.polynomial.polyfit(times, estimate.trail, 2)
    limit = problem.acceleration_share * problem.carrier.limits.acceleration / 2
    around = np.array([[-TICK], [0.0], [TICK]])
    joints = estimate.joints + velocity * around + np.clip(half, -limit, limit) * around**2
    return Start(joints, estimate.liquid.lowest(PLANNER_MODES))
