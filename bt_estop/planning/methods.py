"""The ways of stopping that a user can choose between."""

from __future__ import annotations

from dataclasses import dataclass

from bt_estop.planning.qp import SOLVERS
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.stop.problem import StopPlanner


@dataclass(frozen=True)
class Method:
    """Who plans the stops, and how often.

    Attributes:
        backup: Plans the stops that are queued behind a transport. Always the default planner.
        braking: Plans and re-plans the stop once a hazard has fired.
        period: Ticks between re-plans while braking.
        latency: Ticks that the virtual clock charges for a solve; above the measured median.
        guarded: Whether a re-plan must beat the running plan on the nonlinear model. The
            reference methods are played as they come, spills and all.
    """

    backup: StopPlanner
    braking: StopPlanner
    period: int = 20
    latency: int = 10
    guarded: bool = True

    @classmethod
    def named(cls, name: str, solver: str = "daqp") -> Method:
        """The method `default`, `paper` or `baseline`, with `solver` behind the default's stops."""
        planner = MinimumTime()  # OSQP cannot renew the queued stop as fast as the arm uses it up
        if name == "default":
            return cls(
                planner, MinimumTime(SOLVERS[solver]), latency=10 if solver == "daqp" else 60
            )
        from bt_estop.planning.paper.planner import PaperPlanner

        reference = PaperPlanner(slosh_aware=name == "paper")
        return cls(planner, reference, period=50, latency=30, guarded=False)
