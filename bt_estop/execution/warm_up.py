"""Compiles, loads and imports at the outset what would otherwise be done in mid-motion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bt_estop.arm.body import Stance
from bt_estop.arm.tracking import track
from bt_estop.execution.payload import Payload
from bt_estop.planning.methods import Method
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.corridor import off_path
from bt_estop.planning.stop.problem import Effort, StopProblem
from bt_estop.planning.transport.route import Route
from bt_estop.quantities import TICK, Array


def warm_up(problem: StopProblem, method: Method, payload: Payload, joints: Array) -> None:
    """Call each compiled function once, for an arm that stands at `joints`."""
    import scipy.interpolate
    import scipy.ndimage
    import scipy.signal
    import scipy.spatial.transform  # noqa: F401

    chain, still = problem.chain, np.tile(joints, (4, 1))
    Stance(payload.body, joints).nearest(np.zeros((1, 2, 4)))
    payload.body.contact(still)
    poses = chain.poses(still)
    Route(payload.planner(problem, joints, joints).target[None])(np.zeros(1))
    track(chain, joints, poses, TICK)
    replace(chain, cartesian=True).use(still, poses)
    start = Start.at_rest(chain, joints, problem.liquid.still(chain, joints))
    problem.slosh(problem.liquid.follow(chain, still, start.liquid)[1])
    off_path(start.corridor.path, 0, (0.0, 0.0, 0.0))
    for planner in {method.backup, method.braking}:
        planner.plan(problem, start, None, Effort.QUICK)
