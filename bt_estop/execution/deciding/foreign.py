"""Watching and stopping a motion that the user's own code commands through franky.

Its future is unknown, so no stop can be queued behind it. The solver keeps a stop from the present
state warm instead, and a hazard has it solved once more and sent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bt_estop.execution.deciding.job import stalled
from bt_estop.execution.deciding.tasks import Snapshot
from bt_estop.execution.playing.executor import Plan
from bt_estop.planning.problem import PLANNER_MODES
from bt_estop.quantities import TICK

# The position modes follow a plan only roughly, so theirs is slower still.
_ROUGH_SLOSH_SHARE = 0.6
_MOST_TAKEN = 0.6  # of the slosh limit, so that some reserve is always left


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


def foreign_snapshot(snapshot: Snapshot, mode: str, ahead: int) -> Snapshot:
    """`snapshot` for a stop in the control mode `mode`, with a guess of the next `ahead` ticks.

    The guess keeps the acceleration that fits the recent commands.
    """
    problem, estimate = snapshot.problem, snapshot.estimate
    carrier = replace(problem.carrier, cartesian=mode.startswith("Cartesian"))
    share = problem.slosh_share * (1.0 if mode.endswith("Velocities") else _ROUGH_SLOSH_SHARE)
    # Nothing made this motion slosh-free, and fighting its ringing would take a rough stop.
    ringing = problem.liquid.ringing(estimate.poses[1], estimate.liquid.lowest(PLANNER_MODES))
    taken = min(problem.rung(ringing) * problem.slosh_share, _MOST_TAKEN)
    problem = replace(problem, carrier=carrier, slosh_share=share).given(taken)

    past = np.arange(1.0 - len(estimate.trail), 1.0) * TICK
    _, velocity, half = np.polynomial.polynomial.polyfit(past, estimate.trail, 2)
    most = problem.acceleration_share * carrier.limits.acceleration / 2
    times = np.arange(-1.0, ahead + 2)[:, None] * TICK
    joints = estimate.joints + velocity * times + np.clip(half, -most, most) * times**2
    return Snapshot(problem, Plan(estimate.tick - 1, joints), estimate)
