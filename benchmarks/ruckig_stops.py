"""Ruckig's stop, at full braking and slowed until it spills nothing.

Only its state-to-state interface is used, which runs locally. Its intermediate waypoints call a
web service.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from benchmarks.cases import scenario_start
from benchmarks.trials import Stressed, stopped
from bt_estop.execution.single_stop import Scenario
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import Braking, Start
from bt_estop.planning.stop.constraints import Kind
from bt_estop.planning.stop.problem import Effort, Stop, StopProblem
from bt_estop.quantities import TICK, Array

_NEVER = 10**6  # ticks
_FULL = 0.98  # of each limit, to leave room for sampling on ticks
_LONGEST = 1.5  # s
_NEARLY = 0.3  # an excess in the product's check that the judge might still pass


@dataclass(frozen=True)
class RuckigPlanner:
    """Brings an arm's joints to rest together, or a free container's speed and spin apart.

    Attributes:
        share: Of the acceleration limits.
        ramp: Seconds in which acceleration builds up. The least is what the jerk limits allow.
        spin_share: Of a free container's limit on spin-up.
    """

    share: float = _FULL
    ramp: float = 0.002
    spin_share: float = _FULL

    def braking(self, problem: StopProblem, start: Start) -> Braking:
        """Ruckig's accelerations, a knot on each tick."""
        import ruckig

        size, limits = problem.chain.size, problem.chain.limits
        request, trajectory = ruckig.InputParameter(size), ruckig.Trajectory(size)
        most, request.synchronization = (
            self.share * limits.acceleration,
            ruckig.Synchronization.Time,
        )
        if problem.chain.cartesian:
            most = self._along_the_motion(start.velocity) * limits.acceleration
            request.synchronization = ruckig.Synchronization.No
        request.control_interface = ruckig.ControlInterface.Velocity
        request.current_position = start.joints[1].tolist()
        request.current_velocity = start.velocity.tolist()
        request.current_acceleration = start.acceleration.tolist()
        request.target_velocity = request.target_acceleration = [0.0] * size
        request.max_acceleration, request.max_jerk = most.tolist(), (most / self.ramp).tolist()
        result = ruckig.Ruckig(size).calculate(request, trajectory)
        if result != ruckig.Result.Working:
            raise RuntimeError(f"Ruckig reports {result}")
        times = np.arange(math.ceil(trajectory.duration / TICK) + 1) * TICK
        sampled = np.array([trajectory.at_time(time)[2] for time in times])
        most = np.tile(limits.acceleration, (len(times) - 2, 1))
        return Braking(times, sampled).fitted(start, -most, most)

    def plan(
        self, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
    ) -> Stop:
        """The checked stop."""
        return problem.check(start, self.braking(problem, start))

    @property
    def method(self) -> Method:
        """To play it once, with no re-plan."""
        return Method(self, self, _NEVER, _NEVER, guarded=False)

    def verdict(self, scenario: Scenario) -> Stressed:
        """Play it, and judge the trace."""
        with stopped(scenario, self.method) as trial:
            return trial.stressed()

    def _along_the_motion(self, twist: Array) -> Array:
        """Each axis's share. Ruckig bounds axes, whereas the Cartesian limits bound norms."""
        parts = np.abs(twist).reshape(2, 3) + 1e-3
        parts /= np.linalg.norm(parts, axis=1, keepdims=True)
        return (parts * [[self.share], [self.spin_share]]).ravel()


def fastest_passing(scenario: Scenario, planners: Iterable[RuckigPlanner]) -> RuckigPlanner | None:
    """The quickest of `planners` that the judge passes. The product's check sifts them first."""
    problem, start = scenario_start(scenario)
    brakings = [(planner.braking(problem, start), planner) for planner in planners]
    for braking, planner in sorted(brakings, key=lambda pair: pair[0].duration):
        if braking.duration > _LONGEST:
            break
        hopeful = problem.check(start, braking).excess[: Kind.MARGIN].max() < _NEARLY
        if hopeful and not planner.verdict(scenario).faults:
            return planner
    return None
