"""The postures that hold the container upright at a goal, best first.

The order follows from the goal and the *anchor* alone, and never from where the arm comes from. The
anchor is the posture in which the heading was last chosen: the arm's start, or the end of the last
move that gave a yaw or joints. A posture costs

    |turn from the anchor's heading| + |swivel| + discomfort + a little for the wrist's change,

so the heading is kept exactly until a joint nears its end or the arm a singularity, and then gives
way as little as it can. An arm with no spare joint can only leave its branch through a singularity,
so its postures are all on the anchor's.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.model import WRIST_JOINTS
from bt_estop.arm.tracking import reach, swivel_of, with_swivel
from bt_estop.planning.transport.poses import poses_at, target_at
from bt_estop.planning.transport.targets import JOINTS, PLACE, YAW
from bt_estop.quantities import Array

TILT = 0.25  # rad by which a stop may turn a joint of the wrist
_ROOM = 0.5  # rad to a joint's end that a tilt and a stop may need
_DEXTERITY = 0.035 / 0.09  # of what the arm has in the middle of its workspace
_DISCOMFORT = 3.0  # the cost of having no room, or no dexterity
_WRIST_CHANGE = 0.25  # for each radian; enough to keep the wrist from flipping for a small gain
_CRAMPED, _SWING = 0.5, 0.006  # the cost of touching if every joint turned by so many radians
# It is paid for each of these that there is no room for. Some wrists never have room for a fast
# stop's tilt, and must still have it for a slow one's.
_TILTS = (TILT, TILT / 4, 0.0)
_TURNS = np.radians(np.arange(-180, 180, 22.5))
_SWIVELS = (0.0, 0.8, -0.8)
_OTHER_WRISTS = tuple(itertools.product((-1.2, 0.0, 1.2), (0.0,), (-2.0, 2.0)))  # rad from one
_FIRST_STEP, _FINEST_STEP = 0.2, 0.004  # rad
_FLIP = 0.8 * math.pi  # of a wrist joint from the anchor's, past which another wrist may be nearer
_ALIKE = 0.35  # rad on every joint


def discomfort(chain: Chain, joints: Array) -> Array:
    """For each row, 0 if the arm is free to tilt and to stop, and rising as it gets less so."""
    dexterity = np.abs(chain.volumes(joints)) / (_DEXTERITY * chain.dexterity)
    shares = np.column_stack([chain.limits.room(joints) / _ROOM, dexterity])
    return _DISCOMFORT * (np.maximum(1 - shares, 0.0) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Postures:
    """Those at one goal.

    Attributes:
        place: The goal.
        yaw: The heading that it must have there, or None for any.
    """

    chain: Chain
    body: Body | None
    anchor: Array
    place: Array
    yaw: float | None

    def __iter__(self) -> Iterator[Array]:
        """Targets that touch nothing and differ from each other."""
        usual = self._solved(self._seeds()[:1], np.zeros(1), np.zeros(1))
        free = self._costs(usual)[0] < math.inf and not discomfort(self.chain, usual[:, JOINTS])
        flipped = np.abs(usual[0, JOINTS] - self.anchor)[-WRIST_JOINTS:].max() >= _FLIP
        seen = [usual[0]] if free and not flipped else []
        yield from seen
        seeds, turns = self._seeds(), _TURNS if self.yaw is None else np.zeros(1)
        swivels = _SWIVELS if self.chain.swivel >= 0 else (0.0,)
        seed, turn, swivel = np.array([*itertools.product(range(len(seeds)), turns, swivels)]).T
        found = self._solved(seeds[seed.astype(int)], turn, swivel)
        found = found[np.isfinite(found).all(axis=1)]
        found = found[np.unique(found.round(3) + 0.0, axis=0, return_index=True)[1]]
        costs = self._costs(found)
        for rank, row in enumerate(np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]):
            target = found[row] if rank or seen else self._refined(found[row])
            if all(np.abs(target - other)[JOINTS].max() > _ALIKE for other in seen):
                seen.append(target)
                yield target

    @property
    def _heading(self) -> float:
        return target_at(self.chain, self.anchor, 0.0)[YAW] if self.yaw is None else self.yaw

    def _seeds(self) -> Array:
        """The anchor and other wrists on it, with the base turned toward the goal."""
        bearing = self._bearing(self.place)
        before = self._bearing(self.chain.poses(self.anchor[None])[0, POSITION])
        model, turned = self.chain.model, self.anchor.copy()
        assert model is not None
        turned[0] += self._swivels(self.anchor) + bearing - before
        if model.seeds is None:
            others = turned + np.pad(_OTHER_WRISTS, ((0, 0), (model.size - WRIST_JOINTS, 0)))
        else:
            others = model.seeds + bearing * np.eye(model.size)[0]
        return np.vstack([turned, others])

    def _bearing(self, point: Array) -> float:
        """The angle of `point` about the first joint's axis, however the arm is mounted."""
        first = self.chain.links[0]
        x, y, _ = (point - first[:3, 3]) @ first[:3, :3]
        return math.atan2(y, x)

    @cached_property
    def _level_swivel(self) -> Array:
        """The half turn of the spare joint, nearest to the anchor's, that has the elbow upright."""
        limits, half_turns = self.chain.limits, self.anchor / math.pi
        within = np.ceil(limits.low / math.pi), np.floor(limits.high / math.pi)
        return math.pi * swivel_of(self.chain, np.clip(half_turns.round(), *within))

    def _swivels(self, joints: Array) -> Array:
        return swivel_of(self.chain, joints) - self._level_swivel

    def _solved(self, seeds: Array, turns: Array, swivels: Array) -> Array:
        targets = np.zeros((len(seeds), JOINTS.start + self.chain.size))
        targets[:, PLACE], targets[:, YAW] = self.place, self._heading + turns
        seeds = with_swivel(self.chain, seeds, self._level_swivel + swivels)
        targets[:, JOINTS] = reach(self.chain, seeds, poses_at(targets, 0.0), self.anchor)
        return targets

    def _costs(self, targets: Array) -> Array:
        """Infinite for a posture that was not found, is on another branch, or touches."""
        costs, found = np.full(len(targets), math.inf), np.isfinite(targets).all(axis=1)
        joints = targets[found, JOINTS]
        own = np.abs(targets[found, YAW] - self._heading) + np.abs(self._swivels(joints))
        own += _WRIST_CHANGE * np.abs(joints - self.anchor)[:, -WRIST_JOINTS:].sum(axis=1)
        own += discomfort(self.chain, joints)
        own[self.chain.volumes(joints) * self.chain.volumes(self.anchor[None]) < 0] = math.inf
        if self.body:
            near = np.arange(len(joints))
            for tilt in _TILTS:
                near = near[self.body.near(joints[near], _SWING, tilt)]
                own[near] += _CRAMPED
            own[near[self.body.near(joints[near])]] = math.inf
        costs[found] = own
        return costs

    def _refined(self, target: Array) -> Array:
        """The nearest local minimum of the cost, by a pattern search in heading and swivel."""
        ways = [(0, 0)] + [(0, 1), (0, -1)] * (self.chain.swivel >= 0)
        ways += [(1, 0), (-1, 0)] * (self.yaw is None)
        moves, step = np.array(ways, float), _FIRST_STEP
        while step > _FINEST_STEP:
            here = target[YAW] - self._heading, self._swivels(target[JOINTS])
            tried = self._solved(np.tile(target[JOINTS], (len(moves), 1)), *(here + step * moves).T)
            best = int(self._costs(tried).argmin())
            target, step = (tried[best], step) if best else (target, step / 2)
        return target
