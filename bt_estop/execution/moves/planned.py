"""A planned move: the joints on every tick, and the stops that leave them.

A move's ticks count from 0, the last one on which the arm still stands at its start.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.arm.body import GAP
from bt_estop.planning.stop.braking import Braking, integrate
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.problem import Stop
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.planner import TransportPlanner
from bt_estop.planning.transport.reference import Reference, RouteReference
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import CornerState
from bt_estop.safety.gate import Gate
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

# Ticks. A move that is longer than this sets off with so much ready, and is planned on as it goes.
READY = 20_000


def reserve_of(rules: Rules) -> float:
    """Return the part of a move's slosh share that its stops are planned to leave unused.

    Half of it is for the search to miss its aim by, and half for the liquid to differ by.
    """
    return margins.REAL_ARM_RESERVE if rules.actuators else margins.EXACT_ARM_RESERVE


class StoredStop(NamedTuple):
    """What is kept of a `Stop`, whose attributes these are. Only a safe and tame one is kept."""

    braking: Braking
    corridor: Corridor
    distance: float
    stray: float
    safe: bool = True
    tame: bool = True

    @classmethod
    def of(cls, stop: Stop) -> StoredStop:
        """Return the part of `stop` that is needed to play it."""
        return cls(stop.braking, stop.corridor, stop.distance, stop.stray)

    def joints_after(self, start: Array) -> Array:
        """Return its joints on each tick after the middle one of the three rows `start`."""
        times = np.arange(1, math.ceil(self.braking.duration / TICK) + 2) * TICK
        velocity = (start[2] - start[0]) / (2 * TICK)
        knots, accelerations = self.braking.times, self.braking.accelerations
        return integrate(knots, accelerations, start[1], velocity, times).T


class Slice(NamedTuple):
    """A few ticks of a move, and the stop that leaves it after them.

    Attributes:
        first: The tick on which the slice before it ends.
        rows: Joint positions from that tick until the one after its `last`.
        stop: None for the slice in which the move arrives.
        progress: Where to take the path up again after that stop.
    """

    first: int
    rows: Array
    stop: StoredStop | None
    progress: float

    @classmethod
    def joined(cls, slices: Sequence[Slice]) -> Slice:
        """Return consecutive `slices` as one, which has only the last one's stop."""
        rows = np.concatenate([slices[0].rows, *(each.rows[2:] for each in slices[1:])])
        return slices[-1]._replace(first=slices[0].first, rows=rows)

    @property
    def last(self) -> int:
        """The last tick on which the arm follows the path."""
        return self.first + len(self.rows) - 2

    def until_rest(self) -> Array:
        """Return the joints on each tick after `first` until the arm is at rest, for the gate."""
        if self.stop is None:
            return self.rows[1:]
        return np.concatenate([self.rows[1:-1], self.stop.joints_after(self.rows[-3:])])


@dataclass(frozen=True, eq=False)
class PlannedMove:
    """A move whose slices have each passed the gate, for the liquid that was expected.

    Attributes:
        planner: The arm, the cell and the start for which it was planned.
        path: What to take up again after a stop.
        trial: Joints along all of it at full speed, `TRIAL_STEP` apart.
        slices: Those that are ready. A stream has none, since it is searched as it is played.
        liquid: The state that was expected on tick 0.
        slosh_share: The share of the slosh limit that the gate was expected to allow.
    """

    planner: TransportPlanner
    path: Path
    reference: Reference
    trial: Array
    slices: tuple[Slice, ...]
    liquid: CornerState
    slosh_share: float

    @property
    def streams(self) -> bool:
        """Whether its future is unknown."""
        return not isinstance(self.reference, RouteReference)

    @property
    def route(self) -> RouteReference:
        """Its reference, unless it `streams`."""
        assert isinstance(self.reference, RouteReference)
        return self.reference

    @property
    def whole(self) -> bool:
        """Whether it is ready up to its arrival."""
        return bool(self.slices) and self.slices[-1].stop is None

    @property
    def ready(self) -> int:
        """The last tick that is ready."""
        return self.slices[-1].last if self.slices else 0

    @property
    def standing(self) -> bool:
        """Whether the container may stand on an obstacle, as it does at one of the move's ends."""
        return self.reference.gap < GAP

    @cached_property
    def joints(self) -> Plan:
        """The joint positions on every tick that is ready, and on the one after."""
        return Plan(self.slices[0].first, Slice.joined(self.slices).rows)

    def index_at(self, tick: int) -> int:
        """Return the index of the first slice that begins on `tick` or later."""
        return bisect_left(self.slices, tick, key=attrgetter("first"))

    def holds(self, gate: Gate, tick: int) -> bool:
        """Return whether `gate` is sure to pass its slices, if it sets off on `tick`.

        That is so if the wave by which the liquid then differs from the forecast fits into the
        share of the slosh limit that the slices leave unused.
        """
        rules = gate.rules
        difference = rules.difference(self.planner.pose, gate.liquid_at(tick), self.liquid)
        used = self.slosh_share * (1 - reserve_of(rules) / 2)
        return used + difference <= gate.headroom.level_share(rules.slosh_share)

    def suits(self, cell: Cell | None) -> bool:
        """Return whether its stops were planned for these obstacles and this reaction time."""
        planned = self.planner.cell
        if cell is None or planned is None:
            return cell is planned
        prompt = cell.reaction <= planned.reaction + margins.REACTION_RESERVE
        return cell.obstacles == planned.obstacles and (prompt or not cell.limited)
