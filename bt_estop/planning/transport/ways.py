"""Ways: how the heading and the posture change along a path, from the arm's now to one at its goal.

A way is geometry alone, with the container upright. `timing` then says how fast it is gone along.
No way crosses a singularity: there the least error in the hand's pose swings the joints, so that
they break their jerk limits between any two samples. Nor does a way wind a joint round.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.singularities import crossing
from bt_estop.arm.tracking import reach, swivel_of, track, track_swivel
from bt_estop.planning.transport.poses import poses_at
from bt_estop.planning.transport.postures import discomfort
from bt_estop.planning.transport.targets import JOINTS, LEAN, PLACE, YAW, YAW_RADIUS, interpolated
from bt_estop.planning.transport.trial import Blocked, blockage, where
from bt_estop.quantities import Array

_STATION = 0.015  # m between the rows at which the joints are solved for
_DRIFT_STEP = 0.03  # s that `track` takes a station to last
_YAW_BULGES = (0.0, 0.6, -0.6, 1.2, -1.2)  # rad, half-way along
_SWIVEL_BULGES = (0.0, 0.7, -0.7)
_MOST_POSTURES, _WAYS_A_POSTURE = 10, 2
_NO_WORSE = 0.5  # of discomfort on the way, beyond that at its ends, for which no other is sought
_TRAVEL = 0.4  # the cost of a radian of the fastest joint; one of heading or swivel costs 1


class Way(NamedTuple):
    """Whole targets, and the path's progress at each."""

    targets: Array
    progress: Array


@dataclass(frozen=True, eq=False)
class Sketch:
    """What a path lays down.

    Attributes:
        targets: Rows without joints, the first where the container is, as yet with no turn of ours.
        shares: How much of any turn is done at each.
        progress: The path's at each.
        turns: Whether the container may be turned on the way.
    """

    targets: Array
    shares: Array
    progress: Array
    turns: bool

    @cached_property
    def marks(self) -> Array:
        """Metres along it, with room for a turn, so that they rise wherever a joint may move."""
        steps = np.linalg.norm(np.diff(self.targets[:, PLACE], axis=0), axis=1)
        steps += YAW_RADIUS * (np.abs(np.diff(self.targets[:, YAW])) + np.diff(self.shares))
        steps += YAW_RADIUS * np.linalg.norm(np.diff(self.targets[:, LEAN], axis=0), axis=1)
        return np.append(0.0, np.cumsum(steps))


@dataclass(eq=False)
class Ways:
    """Finds the ways along `sketch` for an arm at `joints`.

    Attributes:
        refusals: What has blocked those that were given up, the most natural first.
    """

    chain: Chain
    body: Body | None
    mass_depth: float
    joints: Array
    sketch: Sketch
    refusals: list[Blocked] = field(default_factory=list)

    @cached_property
    def _swept(self) -> Array:
        """The angle by which each row has gone round the vertical through the arm's base."""
        x, y, _ = (self.sketch.targets[:, PLACE] - self.chain.links[0, :3, 3]).T
        bearings = np.unwrap(np.arctan2(y, x))
        return bearings - bearings[0]

    def resumed(self, way: Way) -> Iterator[Way]:
        """What is left of `way`, joined from where a stop has left the arm."""
        old = interpolated(self.sketch.progress, way.progress, way.targets)
        old[-1], fading = way.targets[-1], 1 - self.sketch.shares
        behind = self.sketch.targets[0, YAW] - old[0, YAW]
        off = math.remainder(behind, math.tau)
        yaws = old[:, YAW] + behind - off + fading * off
        swivels = swivel_of(self.chain, old[:, JOINTS])
        swivels = swivels + fading * (swivel_of(self.chain, self.joints) - swivels[0])
        yield from self._clear([self._followed(yaws, swivels, old[-1])])

    def to(self, goals: Iterable[Array]) -> Iterator[Way]:
        """The best few to each of the targets `goals` in turn."""
        for goal in itertools.islice(goals, _MOST_POSTURES):
            yield from itertools.islice(self._clear(self._ranked(goal)), _WAYS_A_POSTURE)

    def drifting(self, yaw: float | None) -> Iterator[Way]:
        """Those on which the spare joint goes where it will, and which end at `yaw` if given.

        They pass where holding the swivel is singular, and they say why a path cannot be followed.
        """
        sketch = self.sketch
        turns: list[Array] = [0 * sketch.shares]
        turns += [self._swept + n * math.pi / 4 * sketch.shares for n in (0, 1, -1, 2, -2, 4, -4)]
        for turn in turns if yaw is None else self._turns(yaw):
            stations, poses = self._stations(sketch.targets[:, YAW] + turn)
            joints = np.vstack([self.joints, track(self.chain, self.joints, poses, _DRIFT_STEP)])
            found = blockage(self.chain, self.body, joints, poses), self._fault(joints, poses)
            if any(found):
                self.refusals.append(min(filter(None, found), key=lambda it: it.share))
            else:
                yield self._way(sketch.targets[:, YAW] + turn, stations, joints)

    def _turns(self, yaw: float) -> list[Array]:
        """Ways to turn to `yaw`: the short way, as the base does, and the long way."""
        sketch = self.sketch
        short = math.remainder(yaw - sketch.targets[-1, YAW], math.tau)
        beyond_base = math.remainder(short - self._swept[-1], math.tau)
        long = short - math.copysign(math.tau, short)
        turns = short * sketch.shares, self._swept + beyond_base * sketch.shares
        return [*turns, long * sketch.shares][: 3 if sketch.turns else 1]

    def _ranked(self, goal: Array) -> Iterator[Way | None]:
        """Even changes of heading and swivel if they will do; else all that bulge, best first."""
        sketch = self.sketch
        first, last = swivel_of(self.chain, np.array([self.joints, goal[JOINTS]]))
        bulge, even = np.sin(np.pi * sketch.shares), first + (last - first) * sketch.shares
        tried = (
            self._followed(sketch.targets[:, YAW] + turn + yaw * bulge, even + swivel * bulge, goal)
            for turn in self._turns(goal[YAW])
            for yaw in (_YAW_BULGES if sketch.turns else (0.0,))
            for swivel in (_SWIVEL_BULGES if self.chain.swivel >= 0 else (0.0,))
        )
        rest = [plain := next(tried)]
        if plain:
            strain = discomfort(self.chain, plain.targets[:, JOINTS])
            if strain.max() <= strain[[0, -1]].max() + _NO_WORSE:
                yield rest.pop()
        yield from sorted(filter(None, [*rest, *tried]), key=self._cost)

    def _cost(self, way: Way) -> float:
        rows = way.targets[:: len(way.targets) // 200 + 1]
        changes = np.abs(np.diff(rows, axis=0))
        turning = changes[:, YAW].sum() + swivel_of(self.chain, changes[:, JOINTS]).sum()
        strain = discomfort(self.chain, rows[:, JOINTS])
        travel = _TRAVEL * changes[:, JOINTS].max(axis=1).sum()
        return float(turning + travel + strain.max() + strain.mean())

    def _followed(self, yaws: Array, swivels: Array, goal: Array) -> Way | None:
        """The way with these on each row, if the arm can follow it to the posture of `goal`."""
        stations, poses = self._stations(yaws)
        held = np.interp(stations, self.sketch.marks, swivels)
        joints = np.vstack([self.joints, track_swivel(self.chain, self.joints, poses, held)])
        if len(joints) < len(poses) or np.abs(joints[-1] - goal[JOINTS]).max() > 1e-6:
            return None
        return None if self._fault(joints, poses) else self._way(yaws, stations, joints)

    def _fault(self, joints: Array, poses: Array) -> Blocked | None:
        """Return the refusal for `joints` that cross a singularity or wind round, if they do.

        A joint never needs a whole turn to keep clear of its end, since it passes the same angle
        on the way. It may turn farther only if the path itself goes round, or turns the container.
        """
        # The first row is the arm as it stands, which a stop may have left tilted.
        if found := crossing(self.chain, joints[1:]):
            row, singularity = found[0] + 1, found[1]
            message = f"the path crosses a singularity at {where(poses[row])}: {singularity}"
            return Blocked(message, row / len(poses))
        asked = float(np.ptp(self._swept) + np.ptp(self.sketch.targets[:, YAW]))
        turned = np.maximum.accumulate(joints) - np.minimum.accumulate(joints)
        for row, joint in np.argwhere(turned > math.pi + max(math.pi, asked)):
            message = f"the path winds joint {joint + 1} past a whole turn at {where(poses[row])}"
            return Blocked(message, row / len(poses))
        return None

    def _stations(self, yaws: Array) -> tuple[Array, Array]:
        """The marks at which to solve, and the poses there. The first comes twice."""
        marks, targets = self.sketch.marks, self.sketch.targets.copy()
        targets[:, YAW] = yaws
        travel = marks + YAW_RADIUS / 4 * np.append(0.0, np.cumsum(np.abs(np.diff(yaws))))
        even = np.interp(np.arange(0.0, travel[-1], _STATION), travel, marks)
        stations = np.concatenate([[0.0], even, marks[-1:]])
        return stations, poses_at(interpolated(stations, marks, targets), self.mass_depth)

    def _way(self, yaws: Array, stations: Array, joints: Array) -> Way:
        sketch = self.sketch
        targets = np.hstack([sketch.targets, interpolated(sketch.marks, stations[1:], joints[1:])])
        targets[:, YAW] = yaws
        return Way(targets, sketch.progress)

    def _clear(self, ways: Iterable[Way | None]) -> Iterator[Way]:
        return (way for way in ways if way and not self._touches(way))

    def _touches(self, way: Way) -> bool:
        joints = way.targets[:, JOINTS]
        if not (self.body and self.body.contact(joints, PRECISION)):
            return False
        # Joints between two stations are interpolated, and may miss the path by more than the room
        # that a close fit leaves. The arm will follow the path itself.
        exact = reach(self.chain, joints, poses_at(way.targets, self.mass_depth), self.joints)
        return bool(self.body.contact(np.where(np.isnan(exact), joints, exact), PRECISION))
