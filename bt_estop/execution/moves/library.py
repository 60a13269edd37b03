"""Moves that have been planned before. A move that comes again only has to be checked."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from bt_estop import margins
from bt_estop.execution.moves.planned import PlannedMove, Slice
from bt_estop.execution.moves.planning import Departure, MovePlanner
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.options import Path, Started
from bt_estop.planning.transport.planner import TransportPlanner
from bt_estop.planning.transport.reference import JOINING, Stream
from bt_estop.planning.transport.targets import JOINTS
from bt_estop.quantities import TICK

_NEAR, _NEAR_JOINTS, _NEAR_ANCHOR = 5e-4, 3e-3, 0.01  # m or rad by which a start may be off
_SAME = 1e-11  # rad; a larger step at the start would show as a jerk
_CALM = 0.4  # of the slosh share, below which waves leave a move its usual timing
_MOST_TICKS = 200_000  # of all the moves that are kept, which is about 50 MB


def shape_of(path: Path, progress: float = 0.0) -> tuple[Hashable, ...]:
    """Return what tells one path from another, apart from where it starts."""
    assert not isinstance(path, Stream)
    path = path.path if isinstance(path, Started) else path
    if isinstance(path, Lines):
        ahead = path.after(progress) if path.joints is None else path.joints
        return ahead.tobytes(), path.speed, path.blend, path.yaw
    return path.points.tobytes(), round(progress, 1)


class MoveLibrary:
    """Keeps the moves that were used most recently. Any thread may use it."""

    def __init__(self) -> None:
        self._moves: list[PlannedMove] = []
        self._lock = threading.Lock()

    def add(self, moves: Iterable[PlannedMove]) -> None:
        """Keep `moves`, which set off from their paths' starts. The first are kept longest."""
        with self._lock:
            every = list(dict.fromkeys([*moves, *self._moves]))
            kept = np.cumsum([each.ready for each in every]) <= _MOST_TICKS
            self._moves = every[: int(kept.sum())]

    def plan(
        self,
        mover: MovePlanner,
        path: Path,
        progress: float = 0.0,
        pace: float = 1.0,
        known: PlannedMove | None = None,
    ) -> Departure | None:
        """Return what `mover.plan` would, but try a `known` move first, or else one that is kept.

        A new move is kept, unless waves have slowed it.
        """
        from_start = (progress, pace) == (0, 1)
        known = known or (self.find(mover.planner, path) if from_start else None)
        if known and (again := mover.again(known)):
            return again
        found, calm = mover.plan(path, progress, pace), mover.waves < _CALM * mover.slosh_share
        if found and from_start and calm and not (known or found.move.streams):
            self.add([found.move])
        return found

    def find(self, planner: TransportPlanner, path: Path) -> PlannedMove | None:
        """Return a move along `path` from where the arm stands, if one is kept."""
        for move in self._moves:
            if fitted := fitted_to(move, planner, path):
                self.add([move])
                return fitted
        return None


def fitted_to(move: PlannedMove, now: TransportPlanner, path: Path) -> PlannedMove | None:
    """Return `move` from exactly where the arm stands, if it was planned for just such a case."""
    then = move.planner
    if isinstance(path, Stream | Started) or not (then.cell and now.cell):
        return None
    liquid, planned = now.problem.liquid, then.problem.liquid
    alike = (
        np.abs(now.joints - then.joints).max() < _NEAR_JOINTS
        and shape_of(path) == shape_of(move.path)
        and np.abs(now.target - then.target)[: JOINTS.start].max() < _NEAR
        and np.abs(now.anchor - then.anchor).max() < _NEAR_ANCHOR
        and now.chain is then.chain
        and now.problem.actuators is then.problem.actuators
        and now.cell.setting == then.cell.setting
        and move.suits(now.cell)
        and np.array_equal(liquid.whole.waves, planned.whole.waves)
        and np.array_equal(liquid.whole.pendulums, planned.whole.pendulums)
        and np.array_equal(liquid.limits, planned.limits)
        and np.array_equal(liquid.stands, planned.stands)
    )
    if not alike:
        return None
    if np.abs(now.joints - then.joints).max() < _SAME:
        return replace(move, planner=now)
    return _joined(move, now)


def _joined(move: PlannedMove, now: TransportPlanner) -> PlannedMove | None:
    """Return `move` with its first slices bent to a start that a real arm has drifted to."""
    count = move.index_at(round(JOINING / TICK) + margins.STOP_SPACING)
    if count >= len(move.slices):
        return None
    reference = move.route.begun_off(now.target - move.planner.target)
    later = now.follow(reference, now.joints, 1, move.slices[count].first + 1)
    joints = np.vstack([now.joints, now.joints, later])

    def bent(old: Slice) -> Slice:
        assert old.stop is not None
        rows, braking = joints[old.first : old.last + 2], old.stop.braking
        start = Start(rows[-3:], move.liquid, old.stop.corridor)
        braking = braking.fitted(start, *now.problem.acceleration_box(start, braking))
        return old._replace(rows=rows, stop=old.stop._replace(braking=braking))

    slices = (*map(bent, move.slices[:count]), *move.slices[count:])
    return replace(move, planner=now, reference=reference, slices=slices)
