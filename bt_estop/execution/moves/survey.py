"""Measures each stop of a planned move, for its envelope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.arm.body import Stance
from bt_estop.arm.chain import Chain
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.quantities import Array
from bt_estop.safety.corners import Corners, CornerState

_RING_DOWN = 400  # ticks
_TURNS = np.radians(np.arange(0, 360, 5))
BEARINGS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


@dataclass(frozen=True, eq=False)
class Probe:
    """The stop from one tick of a move.

    Attributes:
        slosh: An angle, by the richer model; `worst_slosh` is that over the tolerances.
        travel: How far it takes each part of the body, from where that was at the hazard.
        footprint: How far each part then reaches along each of `BEARINGS`, shape (parts, bearings).
    """

    tick: int
    speed: float
    duration: float
    distance: float
    slosh: float
    stray: float
    worst_slosh: float
    travel: Array
    footprint: Array


def slosh_of(models: Corners, chain: Chain, joints: Array, state: CornerState) -> Array:
    """Return the nominal and the worst angle of a stop and its ring-down.

    `joints` begin on the tick before the stop does, and `state` is the liquid at its start.
    """
    held = np.pad(joints, ((0, _RING_DOWN), (0, 0)), mode="edge")
    response = models.run(chain, held, state)[1]
    cups = models.stated(chain.poses(held[1:-1]), response)
    peaks = [(it.angle.max(), models.worst(response, cup).max()) for cup, it in enumerate(cups)]
    # On a tray, a bare pendulum stands for an empty cup.
    dry = [len(models.stands) and not len(it.waves) for it in models.models[:: models.per_cup]]
    return np.max(peaks * ~np.array(dry, bool)[:, None], axis=0)


@dataclass(frozen=True, eq=False)
class Survey:
    """The work for one move, which can be sent to another process.

    Attributes:
        move: It is whole, and was planned for still liquid.
        judged_by: Models with more modes than the planner's.
        wait: Ticks from a hazard until its stop begins.
    """

    move: PlannedMove
    judged_by: Corners
    wait: int

    def run(self) -> list[Probe]:
        """Return the figures of each stop."""
        models, played, planner = self.judged_by, self.move.joints, self.move.planner
        chain, body, probes = planner.chain, planner.body, []
        assert body is not None
        state = models.still(chain, planner.joints)
        for each in self.move.slices:
            if (stop := each.stop) is None:
                break
            state = models.run(chain, played.between(each.first - 1, each.last), state)[0]
            joints = np.vstack([each.rows[-3:-1], stop.joints_after(each.rows[-3:])])
            (before,) = played.between(each.last - self.wait, each.last - self.wait)
            slosh, worst = slosh_of(models, chain, joints, state).tolist()
            figures = float(stop.corridor.speeds[0]), stop.braking.duration, stop.distance, slosh
            travel, footprint = Stance(body, before, [joints]).travel, body.reach(before, BEARINGS)
            probes.append(Probe(each.last, *figures, stop.stray, worst, travel, footprint))
        return probes
