"""Stops from points all along a transport, planned as a run would queue them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.arm.carrier import POSITION
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.braking import Start
from bt_estop.planning.problem import PLANNER_MODES, Effort, StopPlanner, StopProblem
from bt_estop.quantities import TICK, Array

_RUN_UP = 30  # stops planned before the first that counts, since each starts from the one before
_RING_DOWN = 1000  # ticks


@dataclass(frozen=True)
class Probe:
    """The stop from one tick of a transport. `slosh` is an angle, by the richer model."""

    tick: int
    speed: float
    duration: float
    distance: float
    slosh: float
    safe: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """A share of the work, which can be sent to another process.

    Attributes:
        joints: The transport from rest, at least one row past the last of `ticks`.
        judged_by: A model with more modes than the planner's.
        ticks: Where to stop from, evenly spaced and above 0.
    """

    planner: StopPlanner
    problem: StopProblem
    joints: Array
    judged_by: LiquidModel
    ticks: range

    def run(self) -> list[Probe]:
        """Plan and judge each stop."""
        model, carrier, step = self.judged_by, self.problem.carrier, self.ticks.step
        poses = carrier.poses(self.joints)
        first = self.ticks.start - step * min(_RUN_UP, (self.ticks.start - 1) // step)
        liquid, reached, guess, probes = model.still(poses[0]), 1, None, []
        for tick in range(first, self.ticks.stop, step):
            liquid, reached = model.run(poses[reached - 1 : tick + 1], liquid)[0], tick
            start = Start(self.joints[tick - 1 : tick + 2], liquid.lowest(PLANNER_MODES))
            effort = Effort.THOROUGH if guess is None else Effort.PERSISTENT
            stop = self.planner.plan(self.problem, start, guess, effort)
            if not stop.safe:  # a run would try again, and has the time to
                stop = self.planner.plan(self.problem, start, stop.braking, Effort.THOROUGH)
            guess = (guess or stop.braking).next_guess(stop.braking)
            if tick >= self.ticks.start:
                held = np.pad(stop.joints, ((0, _RING_DOWN), (0, 0)), mode="edge")
                gauges = model.run(carrier.poses(held), liquid)[1][:, 1:]
                moved = np.linalg.norm(poses[tick, POSITION] - poses[tick - 1, POSITION])
                slosh = float(model.angles(gauges).max(initial=0.0))
                figures = float(moved / TICK), stop.braking.duration, stop.distance, slosh
                probes.append(Probe(tick, *figures, stop.safe))
        return probes
