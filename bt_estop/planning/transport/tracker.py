"""Slosh-free transport: from a reference to joint positions.

The first mode's mass follows the reference, and the container's axis stays along its acceleration
plus gravity (Arrizabalaga et al., "Geometric Slosh-Free Tracking for Robotic Manipulators"). With
no liquid, the hand stays level.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION
from bt_estop.arm.tracking import track
from bt_estop.planning.stop.corridor import SPACING, TIMES, Corridor
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.poses import poses_at, target_at
from bt_estop.planning.transport.reference import Reference, RouteReference
from bt_estop.planning.transport.targets import JOINTS, PLACE
from bt_estop.planning.transport.trial import (
    TRIAL_STEP,
    Blocked,
)
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import Cell

_BESIDE = np.array([-TICK, 0.0, TICK])


def _go_on() -> None:
    """Give way to nothing. Unlike a lambda, this can be sent to another process."""


@dataclass(frozen=True, eq=False)
class Tracker:
    """Follows references, for an arm that is at rest.

    Attributes:
        problem: The arm, the liquid and the walls.
        cell: What it must not touch, and how short its stops must be.
        mass_depth: How far the first mode's mass lies below the container frame's origin.
        joints: Where it stands.
        anchor: The posture in which the heading was last chosen; see `postures`.
        spare: The share of the slosh limit that waves from before have left free.
        give_way: Called between steps of planning, so that more urgent work may go first.
    """

    problem: StopProblem
    cell: Cell | None
    mass_depth: float
    joints: Array
    anchor: Array
    spare: float = 1.0
    give_way: Callable[[], None] = _go_on

    @property
    def chain(self) -> Chain:
        """The arm."""
        return self.problem.chain

    @property
    def body(self) -> Body | None:
        """Its solids."""
        return self.cell.body if self.cell else None

    @cached_property
    def pose(self) -> Array:
        """The container's pose."""
        return self.chain.poses(self.joints[None])[0]

    @cached_property
    def target(self) -> Array:
        """The target at which the container stands."""
        return self.target_at(self.joints)

    def target_at(self, joints: Array) -> Array:
        """The target of the arm at `joints`."""
        return target_at(self.chain, joints, self.mass_depth)

    def poses(
        self, targets: Callable[[Array], Array], times: Array, in_joints: bool
    ) -> tuple[Array, Array | None]:
        """Slosh-free poses at `times` along `targets`, and the postures to keep near."""
        rows = targets((times[:, None] + _BESIDE).ravel())
        before, now, after = rows[0::3], rows[1::3], rows[2::3]
        if in_joints:
            return self.chain.poses(now[:, JOINTS]), now[:, JOINTS]
        bend = ((after - now) - (now - before))[:, PLACE] if self.problem.liquid.gauges else None
        poses = poses_at(now, self.mass_depth, None if bend is None else bend / TICK**2)
        return poses, now[:, JOINTS] if now[:, JOINTS].size else None

    def follow(self, reference: Reference, joints: Array, first: int, last: int) -> Array:
        """Joint positions for the reference's ticks after `first` up to `last`, from `joints`."""
        poses, reached = self.tracked(reference, joints, np.arange(first, last + 1) * TICK, TICK)
        if len(reached) < len(poses):
            raise Blocked.out_of_reach(self.chain, reached, poses)
        return reached[1:]

    def corridor(self, reference: Reference, time: float, joints: Array) -> Corridor:
        """That of a stop from `time`, given the joints on that tick and the two beside it."""
        poses, postures = self.poses(
            reference.forecast().targets, time + TIMES, reference.in_joints
        )
        corridor = Corridor.of(self.chain, joints, poses[:, POSITION])
        if not (self.body and len(self.body.names) > self.body.own):
            return corridor
        later = track(self.chain, joints[1], poses, SPACING, postures)
        return corridor.among(self.body, np.vstack([joints[1], later]), self.problem.stray)

    def joints_along(self, reference: RouteReference) -> Array:
        """Joint positions on each tick of `reference`, from rest until it is at rest again."""
        last = round(reference.duration / TICK) + 2
        return np.vstack([self.joints, self.follow(reference, self.joints, 0, last)])

    def trial(self, reference: RouteReference) -> Array:
        """Return joint positions along `reference`, `TRIAL_STEP` apart, from rest to rest."""
        return self.tracked(reference, self.joints, trial_times(reference), TRIAL_STEP)[1]

    def upright_along(self, reference: RouteReference) -> Array:
        """The same with no tilt: where the arm could rest."""
        return self.upright(reference)[1]

    def upright(self, reference: RouteReference) -> tuple[Array, Array]:
        targets = reference.targets(trial_times(reference))
        joints = targets[:, JOINTS]
        poses = (
            self.chain.poses(joints) if reference.in_joints else poses_at(targets, self.mass_depth)
        )
        reached = track(self.chain, self.joints, poses, TRIAL_STEP, joints)
        return poses, np.vstack([self.joints, reached])

    def tracked(
        self, reference: Reference, joints: Array, times: Array, step: float
    ) -> tuple[Array, Array]:
        """The poses at `times`, and joints for as many as can be reached, from `joints`."""
        poses, postures = self.poses(reference.targets, times, reference.in_joints)
        return poses, np.vstack([joints, track(self.chain, joints, poses, step, postures)])


def trial_times(reference: RouteReference) -> Array:
    return np.arange(-2, reference.duration / TRIAL_STEP + 4) * TRIAL_STEP
