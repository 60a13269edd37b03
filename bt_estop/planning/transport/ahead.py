"""A transport that is planned before its turn, so that the arm need not stand while it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from bt_estop.planning.stop.braking import Braking
from bt_estop.planning.stop.problem import StopPlanner
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.options import Path, Started
from bt_estop.planning.transport.planner import WORST_SHARE, TransportPlanner
from bt_estop.planning.transport.reference import Reference, RouteReference, Stream
from bt_estop.planning.transport.survey import stops_along
from bt_estop.planning.transport.targets import JOINTS
from bt_estop.quantities import Array

_NEAR, _NEAR_JOINTS, _NEAR_ANCHOR = 5e-4, 3e-3, 0.01  # m or rad by which a start may be off
_STILL_SHARE = 0.85  # of the slosh for its first stops, which will find waves from the last move


def shape_of(path: Path, progress: float = 0.0) -> tuple[Hashable, ...]:
    """What tells one path from another, apart from where it starts."""
    assert not isinstance(path, Stream)
    path = path.path if isinstance(path, Started) else path
    if isinstance(path, Lines):
        ahead = path.after(progress) if path.joints is None else path.joints
        return ahead.tobytes(), path.speed, path.blend, path.yaw
    return path.points.tobytes(), round(progress, 1)


def opening_stops(
    planner: TransportPlanner, reference: Reference, stops: StopPlanner, ticks: range
) -> dict[int, Braking]:
    """Guesses for the stops from a transport's first `ticks`, where they change fastest."""
    joints = np.vstack([planner.joints, planner.follow(reference, planner.joints, 0, ticks.stop)])
    problem = planner.problem.at_share(_STILL_SHARE * planner.problem.slosh_share)
    given = replace(planner, problem=problem), reference, joints, ticks, reference.gap
    return {tick: stop.braking for tick, _, stop in stops_along(stops, *given, False, False)}


@dataclass(frozen=True, eq=False)
class Ahead:
    """A guess at what will be asked for. The gate judges it like any other when its turn comes.

    Attributes:
        planner: The start that was expected.
        trial: Joints along it, `TRIAL_STEP` apart.
        opening: Its `opening_stops`.
    """

    planner: TransportPlanner
    path: Path
    reference: RouteReference
    trial: Array
    opening: dict[int, Braking]

    @classmethod
    def of(cls, planner: TransportPlanner, path: Path, stops: StopPlanner, ticks: range) -> Ahead:
        """Time `path`, and plan the stops from `ticks`. Raises `InputError` as `reference` does."""
        reference, path = planner.reference(path)
        assert isinstance(reference, RouteReference)
        opening = opening_stops(planner, reference, stops, ticks)
        return cls(planner, path, reference, planner.trial(reference), opening)

    def taken_up(self, now: TransportPlanner, path: Path) -> RouteReference | None:
        """Its reference from where the arm really stands, if all else is as was expected."""
        then = self.planner
        if isinstance(path, Stream | Started) or not (then.cell and now.cell):
            return None
        off = now.target - then.target
        alike = (
            shape_of(path) == shape_of(self.path)
            and (now.chain is then.chain and now.problem.actuators is then.problem.actuators)
            and now.cell.setting == then.cell.setting
            and np.array_equal(now.problem.liquid.whole.waves, then.problem.liquid.whole.waves)
            and np.array_equal(
                now.problem.liquid.whole.pendulums, then.problem.liquid.whole.pendulums
            )
            and np.array_equal(now.problem.liquid.stands, then.problem.liquid.stands)
            and now.spare >= WORST_SHARE
            and (then.stirred >= now.stirred or not now.cell.limited)
            and np.abs(off[: JOINTS.start]).max() < _NEAR
            and np.abs(off[JOINTS]).max() < _NEAR_JOINTS
            and np.abs(now.anchor - then.anchor).max() < _NEAR_ANCHOR
        )
        return self.reference.begun_off(off) if alike else None
