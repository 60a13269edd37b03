"""The arm, its hand and its container as solids, among obstacles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bt_estop.arm.distance import PRECISION, separation
from bt_estop.arm.geometry import franka_links
from bt_estop.arm.obstacles import Obstacle
from bt_estop.arm.solids import MAY_MEET, PARTS, container_solid, link_solids
from bt_estop.compiled import Vector, compiled, dot, load, shifted
from bt_estop.errors import InputError
from bt_estop.margins import RESTING
from bt_estop.quantities import Array

Indices = np.ndarray[Any, np.dtype[np.int64]]
GAP = RESTING + PRECISION  # m between solids, below which the things themselves may touch
_STRIDE = 40  # ticks between the rows of a stop that are looked at


@dataclass(frozen=True, eq=False)
class Body:
    """Solids that are each the convex hull of some balls: the moving parts, then the obstacles.

    Attributes:
        links: As a `Carrier`'s.
        names: What messages call each solid.
        parts: How many of the solids belong to the arm.
        balls: Rows x, y, z, radius, each in its solid's frame.
        starts: The row at which each solid begins, and lastly the number of rows.
        frames: Each solid's frame: 0 for the world, a joint's number, or 8 for the container.
        pairs: The solids that must not touch, shape (pairs, 2).
        levers: The most that a radian of each joint can close each pair's gap, shape (pairs, 7).
    """

    links: Array
    names: tuple[str, ...]
    parts: int
    balls: Array
    starts: Indices
    frames: Indices
    pairs: Indices
    levers: Array

    @classmethod
    def of(
        cls,
        links: Array,
        outline: Mapping[str, Any] | None = None,
        surface_depth: float = 0.0,
        obstacles: Sequence[Obstacle] = (),
    ) -> Body:
        """A Franka that holds the container with this `Container.outline`, or nothing."""
        solids = link_solids()
        base = links[0] @ np.linalg.inv(franka_links()[0])  # it may not be level
        solids[0][:, :3] = solids[0][:, :3] @ base[:3, :3].T + base[:3, 3]
        solids += [] if outline is None else [container_solid(outline, surface_depth)]
        parts = len(solids)
        names, frames = [*PARTS][:parts], [*PARTS.values()][:parts]
        pairs = [pair for pair in MAY_MEET if pair[1] < parts]
        for obstacle in obstacles:
            pairs += [(len(solids), part) for part in range(1, parts)]  # the base does not move
            solids.append(np.pad(obstacle.corners, ((0, 0), (0, 1))))
            names.append(obstacle.name)
            frames.append(0)
        lengths, levers = np.linalg.norm(links[:, :3, 3], axis=1), np.zeros((len(pairs), 7))
        for row, (inner, outer) in zip(levers, pairs, strict=True):
            size = np.linalg.norm(solids[outer][:, :3], axis=1).max()
            for joint in range(frames[inner], min(frames[outer], 7)):
                row[joint] = lengths[joint + 1 : frames[outer]].sum() + size
        starts = np.cumsum([0, *map(len, solids)])
        tables = np.vstack(solids), starts, np.array(frames), np.array(pairs), levers
        return cls(links, tuple(names), parts, *tables)

    def placed(self, joints: Array) -> Array:
        """The arm's balls in the world for each row of `joints`, shape (rows, balls, 4)."""
        out = np.empty((len(joints), self.starts[self.parts], 4))
        _place_rows(
            self.links, self.balls, self.starts, self.frames[: self.parts], _plain(joints), out
        )
        return out

    def travel(self, joints: Array) -> Array:
        """How far each part gets from where it is in the first row of `joints`, shape (parts,)."""
        out = np.zeros(self.parts)
        _travel(self.placed(joints), self.starts, out)
        return out

    def reach(self, joints: Array, bearings: Array) -> Array:
        """How far each part reaches along horizontal unit vectors, shape (parts, bearings)."""
        balls = self.placed(joints[None])[0]
        along = balls[:, :2] @ bearings.T + balls[:, 3:]
        return np.maximum.reduceat(along, self.starts[: self.parts])

    def near(self, joints: Array, turn: float = 0.0) -> Indices:
        """The rows of `joints` in which two solids touch, or might if each joint did `turn`."""
        margins = PRECISION + turn * self.levers.sum(axis=1)
        return np.flatnonzero(self._sweep(joints, margins, False) >= 0)

    def contact(self, joints: Array, margin: float = GAP) -> tuple[int, str] | None:
        """The first row of `joints` in which two solids touch, and which they are."""
        found = self._sweep(joints, np.full(len(self.pairs), margin), True)
        for row in np.flatnonzero(found >= 0):
            inner, outer = self.pairs[found[row]]
            return int(row), f"{self.names[outer]} against {self.names[inner]}"
        return None

    def gap_for(self, ends: Array, within: float) -> float:
        """The margin for `contact` in a motion between the postures `ends`.

        If the container is `within` so much of standing on an obstacle at one, it may do so.
        """
        return PRECISION if self.contact(ends, GAP + within) else GAP

    def clearance(self, joints: Array) -> float:
        """The least gap between an obstacle and a part that moves, over the rows of `joints`."""
        boxes, still = self.balls[self.starts[self.parts] :].reshape(-1, 8, 4), np.zeros(self.parts)
        rows = self.placed(joints) if len(boxes) else ()
        return min(
            (_nearest(row, self.starts, boxes, still, 1)[1] for row in rows), default=math.inf
        )

    def require_clear(self, joints: Array) -> None:
        """Raise `InputError` if the arm touches anything as it stands at `joints`."""
        if contact := self.contact(joints[None], PRECISION):
            raise InputError(f"the arm starts with {contact[1]}")

    def _sweep(self, joints: Array, margins: Array, first_only: bool) -> Indices:
        found = np.full(len(joints), -1)
        tables = self.links, self.balls, self.starts, self.frames, self.pairs, self.levers
        _sweep(*tables, _plain(joints), margins, first_only, found)
        return found


@dataclass(frozen=True, eq=False)
class Stance:
    """The body as it stands at `joints`, and the stops, as joint positions, that it may make."""

    body: Body
    joints: Array
    stops: Sequence[Array] = ()

    @cached_property
    def travel(self) -> Array:
        """How far a stop may take each part."""
        rows = [self.joints[None], *(stop[::-_STRIDE] for stop in self.stops)]
        return self.body.travel(np.vstack(rows))

    def nearest(self, solids: Array, base_too: bool = True) -> tuple[str, float, float, Vector]:
        """The part that its stop could bring nearest to any of `solids`, shape (solids, balls, 4).

        Returns its name, its gap now, its travel, and the way from it to that solid.
        """
        placed = self.body.placed(self.joints[None])[0]
        part, gap, way = _nearest(placed, self.body.starts, solids, self.travel, int(not base_too))
        return self.body.names[part], gap, float(self.travel[part]), way


def _plain(joints: Array) -> Array:
    """Any other kind of array would be compiled for afresh, in mid-motion."""
    return np.require(joints, float, ["C", "W"])


@compiled
def _place(
    links: Array, balls: Array, starts: Indices, frames: Indices, joints: Array, out: Array
) -> None:
    """Fill `out` with the balls of the solids that `frames` covers, in the world frame."""
    chain = np.zeros((len(links) + 1, 3, 4))
    chain[0, 0, 0] = chain[0, 1, 1] = chain[0, 2, 2] = 1.0
    for link in range(len(links)):
        angle = joints[link] if link < len(joints) else 0.0
        cos, sin, frame = math.cos(angle), math.sin(angle), chain[link + 1]
        for i in range(3):
            frame[i, 3] = chain[link, i, 3]
            for j in range(4):
                for k in range(3):
                    frame[i, j] += chain[link, i, k] * links[link, k, j]
            x, y = frame[i, 0], frame[i, 1]
            frame[i, 0], frame[i, 1] = cos * x + sin * y, cos * y - sin * x
    for solid in range(len(frames)):
        frame = chain[frames[solid]]
        for ball in range(starts[solid], starts[solid + 1]):
            x, y, z, out[ball, 3] = balls[ball, 0], balls[ball, 1], balls[ball, 2], balls[ball, 3]
            for i in range(3):
                out[ball, i] = frame[i, 0] * x + frame[i, 1] * y + frame[i, 2] * z + frame[i, 3]


@compiled
def _place_rows(
    links: Array, balls: Array, starts: Indices, frames: Indices, joints: Array, out: Array
) -> None:
    for row in range(len(joints)):
        _place(links, balls, starts, frames, joints[row], out[row])


@compiled
def _travel(placed: Array, starts: Indices, out: Array) -> None:
    for row in range(1, len(placed)):
        for part in range(len(out)):
            for ball in range(starts[part], starts[part + 1]):
                moved = shifted(load(placed, row, ball), load(placed, 0, ball), -1.0)
                out[part] = max(out[part], math.sqrt(dot(moved, moved)))


@compiled
def _nearest(
    placed: Array, starts: Indices, solids: Array, travel: Array, first: int
) -> tuple[int, float, Vector]:
    least, best = math.inf, (0, 0.0, (0.0, 0.0, 0.0))
    for solid in solids:
        for part in range(len(travel) - 1, first - 1, -1):
            balls = placed[starts[part] : starts[part + 1]]
            gap, way = separation(balls, solid, least + travel[part])
            if gap - travel[part] < least:
                least, best = gap - travel[part], (part, gap, way)
    return best


@compiled
def _sweep(
    links: Array,
    balls: Array,
    starts: Indices,
    frames: Indices,
    pairs: Indices,
    levers: Array,
    joints: Array,
    margins: Array,
    first_only: bool,
    found: Indices,
) -> None:
    """A pair is measured again only once the joints have turned enough to use up its gap."""
    room, placed = np.zeros(len(pairs)), np.empty_like(balls)
    for row in range(len(joints)):
        for joint in range(joints.shape[1] if row else 0):
            turn = abs(joints[row, joint] - joints[row - 1, joint])
            for pair in range(len(pairs)):
                room[pair] -= turn * levers[pair, joint]
        stale = True
        for pair in range(len(pairs)):
            if room[pair] > 0:
                continue
            if stale:
                _place(links, balls, starts, frames, joints[row], placed)
                stale = False
            inner, outer = pairs[pair, 0], pairs[pair, 1]
            one = placed[starts[inner] : starts[inner + 1]]
            other = placed[starts[outer] : starts[outer + 1]]
            room[pair] = separation(one, other, 2 * margins[pair])[0] - margins[pair]
            if not room[pair] > 0:
                found[row] = pair
                if first_only:
                    return
