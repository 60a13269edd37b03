"""The arm, its hand and its container as solids, among obstacles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION, moved, place, separation
from bt_estop.arm.model import WRIST_JOINTS
from bt_estop.arm.obstacles import Obstacle
from bt_estop.arm.shape import Indices, Shape, joined
from bt_estop.arm.shape_distance import gap_between
from bt_estop.arm.solids import held_parts
from bt_estop.compiled import Vector, brief, inlined, plain
from bt_estop.errors import InputError
from bt_estop.margins import RESTING
from bt_estop.quantities import Array

GAP = RESTING + PRECISION  # m between solids, below which the things themselves may touch
_BEYOND = 0.25  # m past the reach of the balls' centres, from where an obstacle is left out
_CLOSE = 0.02  # m between two solids' bounds, within which they are measured themselves
_VERY_CLOSE = 0.005  # m between two solids, within which their true shapes are measured
_STRIDE = 40  # ticks between the rows of a stop that are looked at


@dataclass(frozen=True, eq=False)
class Body:
    """Solids that are each the convex hull of some balls.

    First come the arm's parts, then the capsules that its controller keeps apart, and then the
    obstacles in reach. A solid from a URDF, or round a round container, only encloses its true
    shape, which has the last word on any contact.

    Attributes:
        links: As a `Chain`'s.
        names: What messages call each solid.
        parts: How many of the solids are parts of the arm, or its container.
        own: How many are those or capsules.
        balls: Rows x, y, z, radius, each in its solid's frame.
        starts: The row at which each solid begins, and lastly the number of rows.
        frames: Each solid's: 0 for the world, a joint's number, or the next for the container.
        pairs: The solids that must not touch, shape (pairs, 2).
        levers: How much a joint's radian can close a pair's gap, shape (pairs, joints).
        bounds: Round each solid, a box with round edges: its centre, half sizes and radius.
        shapes: The true shapes, and `roots` each solid's node there, or −1 if it has none.
        base: The frame of the arm's root link, in which those that stay put are given.
    """

    links: Array
    names: tuple[str, ...]
    parts: int
    own: int
    balls: Array
    starts: Indices
    frames: Indices
    pairs: Indices
    levers: Array
    bounds: Array
    shapes: Shape
    roots: Indices
    base: Array

    @classmethod
    def of(
        cls,
        chain: Chain,
        outline: Mapping[str, Any] | None = None,
        surface_depth: float = 0.0,
        obstacles: Sequence[Obstacle] = (),
    ) -> Body:
        """An arm that holds the container with this `Container.outline`, or nothing."""
        model, links, size = chain.model, chain.links, chain.size
        assert model is not None
        members = list(model.parts)
        pairs = list(model.may_meet)
        # What is held cannot be hit by the last two links.
        hitting = [index for index, part in enumerate(members) if part.frame <= size - 2]
        for held in held_parts(outline, surface_depth, size + 1) if outline else ():
            pairs += [(index, len(members)) for index in hitting]
            members.append(held)
        parts = len(members)
        pairs += [(parts + inner, parts + outer) for inner, outer in model.kept_apart]
        members += model.volumes
        names, frames = [part.name for part in members], [part.frame for part in members]
        solids, shapes = [part.balls for part in members], [part.shape for part in members]
        own, moving = len(solids), [index for index in range(parts) if frames[index]]
        for index in (index for index in range(own) if not frames[index]):  # it may not be level
            solids[index] = np.hstack([solids[index][:, :3] @ chain.base.T, solids[index][:, 3:]])
        lengths = np.linalg.norm(links[:, :3, 3], axis=1)
        sizes = [np.linalg.norm(solid[:, :3], axis=1).max() for solid in solids]
        reach = lengths[1:].sum() + max(sizes[index] for index in moving) + _BEYOND
        shoulder = links[0, :3, 3]
        for obstacle in obstacles:
            if math.dist(shoulder, shoulder.clip(*obstacle._bounds)) < reach:
                fixture, met = obstacle._fixture, moving  # the base stays put
                if fixture:
                    met = [*fixture.meets, *range(len(model.parts), parts)]
                pairs += [(len(solids), part) for part in met]
                shapes.append(fixture.part.shape if fixture else None)
                solids.append(np.array([(*corner, 0.0) for corner in obstacle.corners]))
                names.append(obstacle.name)
                frames.append(0)
        # From each joint's origin to the farthest ball of each part that the joint moves.
        arms = np.array([
            [(lengths[joint + 1 : frame].sum() + far) * (joint < frame) for joint in range(size)]
            for frame, far in zip(frames[:own], sizes, strict=True)
        ])  # fmt: skip
        table = np.array(pairs, np.int64).reshape(-1, 2)
        inner, outer = table.T
        levers = arms[outer] * (np.arange(size) >= np.array(frames)[inner, None])
        starts = np.cumsum([0, *map(len, solids)])
        bounds = np.array([*map(_bounds, solids, frames)])
        tables = np.vstack(solids), starts, np.array(frames), table, levers, bounds
        together, nodes = joined(tuple(filter(None, shapes)))
        roots = np.full(len(solids), -1)
        roots[[shape is not None for shape in shapes]] = nodes
        base = np.pad(chain.base, ((0, 0), (0, 1)))
        return cls(links, tuple(names), parts, own, *tables, together, roots, plain(base))

    @cached_property
    def moving(self) -> range:
        """The parts that the joints move, which are all but those of the base."""
        return range(int(np.argmax(self.frames > 0)), self.parts)

    @cached_property
    def held(self) -> range:
        """The parts that the hand holds: a container, a tray and its cups, or none."""
        return range(int((self.frames[: self.parts] < len(self.links)).sum()), self.parts)

    def placed(self, joints: Array) -> Array:
        """The arm's balls in the world for each row of `joints`, shape (rows, balls, 4)."""
        out = np.empty((len(joints), self.starts[self.parts], 4))
        _place_rows(
            self.links, self.balls, self.starts, self.frames[: self.parts], plain(joints), out
        )
        return out

    def travel(self, joints: Array) -> Array:
        """How far each part gets from where it is in the first row of `joints`, shape (parts,)."""
        out = np.zeros(self.parts)
        _travel(self.links, self.balls, self.starts, self.frames, plain(joints), out)
        return out

    def reach(self, joints: Array, bearings: Array) -> Array:
        """How far each part reaches along horizontal unit vectors, shape (parts, bearings)."""
        balls = self.placed(joints[None])[0]
        along = balls[:, :2] @ bearings.T + balls[:, 3:]
        return np.maximum.reduceat(along, self.starts[: self.parts])

    def near(self, joints: Array, turn: float = 0.0, tilt: float = 0.0) -> Indices:
        """The rows of `joints` in which two solids touch, or might if each joint did `turn`.

        The wrist may also `tilt`, which turns it far more, and brings it toward the forearm.
        """
        wrist = self.frames[self.pairs[:, 0]] == len(self.links) - 1 - WRIST_JOINTS
        margins = (
            PRECISION + turn * self.levers.sum(axis=1) + tilt * wrist * self.levers.max(axis=1)
        )
        return np.flatnonzero(self._sweep(joints, margins)[0] >= 0)

    def touching(self, joints: Array, margin: float) -> np.ndarray[Any, np.dtype[np.bool_]]:
        """For each row of `joints`, whether any two solids are within `margin` of each other."""
        return self._sweep(joints, np.full(len(self.pairs), margin))[0] >= 0

    def contact(self, joints: Array, margin: float = GAP) -> tuple[int, str] | None:
        """The first row of `joints` in which two solids touch, and which they are."""
        found = self._sweep(joints, np.full(len(self.pairs), margin), first_only=True)[0]
        for row in np.flatnonzero(found >= 0):
            inner, outer = self.pairs[found[row]]
            return int(row), f"{self.names[outer]} against {self.names[inner]}"
        return None

    def gap_for(self, ends: Array, within: float) -> float:
        """The margin for `contact` in a motion between the postures `ends`.

        If the container is `within` so much of standing on an obstacle at one, it may do so.
        """
        return PRECISION if self.contact(ends, GAP + within) else GAP

    def clearance(self, joints: Array, enough: float) -> float:
        """The least gap between an obstacle and a part that moves, or `enough` if that is less."""
        margins = np.where(self.pairs[:, 0] < self.own, -math.inf, enough)
        return min(self._sweep(joints, margins, exact=True)[1], enough)

    def require_clear(self, joints: Array) -> None:
        """Raise `InputError` if the arm touches anything as it stands at `joints`."""
        if contact := self.contact(joints[None], PRECISION):
            raise InputError(f"the arm starts with {contact[1]}")

    def _sweep(
        self, joints: Array, margins: Array, first_only: bool = False, exact: bool = False
    ) -> tuple[Indices, float]:
        solids = self.links, self.balls, self.starts, self.frames, self.bounds
        shapes = (self.shapes.balls, self.shapes.nodes, self.shapes.sizes), self.roots, self.base
        asked, found = (plain(joints), margins, first_only, exact), np.full(len(joints), -1)
        tables: tuple[Any, ...] = *solids, *shapes, self.pairs, self.levers, *asked, found
        return found, _sweep(*tables)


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

    @cached_property
    def _placed(self) -> Array:
        return self.body.placed(self.joints[None])[0]

    def nearest(
        self, solids: Array, first: int = 0, travel: Array | None = None
    ) -> tuple[str, float, float, Vector]:
        """Find the part that its travel could bring nearest to any of `solids`.

        Args:
            solids: Each is the convex hull of its balls, shape (solids, balls, 4).
            first: The parts before this one are left out.
            travel: How far each part may go, shape (parts,). By default, as far as in its stops.

        Returns:
            The part's name, its gap now, its travel, and the way from it to that solid.
        """
        travel = self.travel if travel is None else travel
        part, gap, way = _nearest(self._placed, self.body.starts, solids, travel, first)
        return self.body.names[part], gap, float(travel[part]), way


def _bounds(solid: Array, frame: int) -> list[float]:
    """A box along the world's axes for a solid that stays put, and else a ball."""
    centres, radii = solid[:, :3], solid[:, 3:]
    low, high = (centres - radii).min(axis=0), (centres + radii).max(axis=0)
    middle = (low + high) / 2
    if not frame:
        return [*middle, *(high - middle), 0.0]
    return [*middle, 0.0, 0.0, 0.0, (np.linalg.norm(centres - middle, axis=1) + radii.T).max()]


@inlined
def _chain_at(links: Array, joints: Array, chain: Array) -> None:
    """Fill `chain` with the world's frame, then each link's, shape (links + 1, 3, 4)."""
    for entry in range(12):
        chain[0, entry // 4, entry % 4] = entry % 5 == 0
    for link in range(len(links)):
        angle = joints[link] if link < len(joints) else 0.0
        cos, sin, frame = math.cos(angle), math.sin(angle), chain[link + 1]
        for i in range(3):
            for j in range(4):
                frame[i, j] = chain[link, i, 3] if j == 3 else 0.0
                for k in range(3):
                    frame[i, j] += chain[link, i, k] * links[link, k, j]
            x, y = frame[i, 0], frame[i, 1]
            frame[i, 0], frame[i, 1] = cos * x + sin * y, cos * y - sin * x


@brief
def _place_rows(
    links: Array, balls: Array, starts: Indices, frames: Indices, joints: Array, out: Array
) -> None:
    chains = np.empty((len(joints), len(links) + 1, 3, 4))
    for row in range(len(joints)):
        _chain_at(links, joints[row], chains[row])
        for solid in range(len(frames)):
            place(chains[row, frames[solid]], balls, starts[solid], starts[solid + 1], out[row])


@brief
def _travel(
    links: Array, balls: Array, starts: Indices, frames: Indices, joints: Array, out: Array
) -> None:
    """A ball moves by the difference of its two frames, so none has to be placed and stored."""
    first, change = np.empty((len(links) + 1, 3, 4)), np.empty((len(links) + 1, 3, 4))
    _chain_at(links, joints[0], first)
    for row in range(1, len(joints)):
        _chain_at(links, joints[row], change)
        change -= first
        for part in range(len(out)):
            frame, farthest = change[frames[part]], 0.0
            for ball in range(starts[part], starts[part + 1]):
                square = 0.0
                for axis in range(3):
                    square += moved(frame, balls, ball, axis) ** 2
                farthest = max(farthest, square)
            out[part] = max(out[part], math.sqrt(farthest))


@brief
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


@brief
def _sweep(
    links: Array,
    balls: Array,
    starts: Indices,
    frames: Indices,
    bounds: Array,
    shapes: tuple[Array, Indices, Array],
    roots: Indices,
    base: Array,
    pairs: Indices,
    levers: Array,
    joints: Array,
    margins: Array,
    first_only: bool,
    exact: bool,
    found: Indices,
) -> float:
    """Mark the rows on which a pair is within its margin, and return the least such gap.

    Between true shapes that gap is only the least if `exact`.

    A pair is measured again only once the joints have turned enough to use up its gap, and only by
    its bounds while those are apart. So one that stays far costs a single look.
    """
    turned, chains = np.zeros(joints.shape), np.empty((len(joints), len(links) + 1, 3, 4))
    known = np.zeros(len(joints))
    for row in range(1, len(joints)):
        for joint in range(joints.shape[1]):
            turned[row, joint] = turned[row - 1, joint] + abs(
                joints[row, joint] - joints[row - 1, joint]
            )
    placed, end, least = np.empty(balls.shape), len(joints), math.inf
    for pair in range(len(pairs)):
        row, inner, outer, margin = 0, pairs[pair, 0], pairs[pair, 1], margins[pair]
        while row < end:
            if not known[row]:
                known[row] = 1.0
                _chain_at(links, joints[row], chains[row])
            one, other, square = chains[row, frames[inner]], chains[row, frames[outer]], 0.0
            for axis in range(3):
                apart = abs(moved(one, bounds, inner, axis) - moved(other, bounds, outer, axis))
                square += np.maximum(apart - bounds[inner, 3 + axis], 0.0) ** 2
            gap = math.sqrt(square) - bounds[inner, 6] - bounds[outer, 6]
            if not gap > margin + _CLOSE:
                place(one, balls, starts[inner], starts[inner + 1], placed)
                place(other, balls, starts[outer], starts[outer + 1], placed)
                both = (
                    placed[starts[inner] : starts[inner + 1]],
                    placed[starts[outer] : starts[outer + 1]],
                )
                gap, trees = separation(*both, 2 * margin)[0], (roots[inner], roots[outer])
                if gap < margin + _VERY_CLOSE and max(trees) >= 0:
                    poses = one if frames[inner] else base, other
                    gap = max(gap, gap_between(shapes, poses, both, trees, margin, exact))
            if not gap > margin:
                least = min(least, gap)
                found[row], end = pair, row if first_only else end
            row = _used_up(turned, levers[pair], row, end, gap - margin)
    return least


@inlined
def _used_up(turned: Array, levers: Array, row: int, end: int, room: float) -> int:
    """The first row after `row` by which the joints may have closed `room`, or `end`."""
    clear, middle = row, end - 1
    while end - clear > 1:
        closed = 0.0
        for joint in range(len(levers)):
            closed += levers[joint] * (turned[middle, joint] - turned[row, joint])
        clear, end = (middle, end) if closed < room else (clear, middle)
        middle = (clear + end) // 2
    return end
