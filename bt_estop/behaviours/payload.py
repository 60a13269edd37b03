"""Changing what the arm holds, and what is in its way, in the middle of a task."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from py_trees.common import Status

from bt_estop.arm.obstacles import Obstacle, obstacle_from
from bt_estop.behaviours.node import Resolve, RobotNode, resolved
from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.described import held_from
from bt_estop.liquid.tray import Tray, require_held
from bt_estop.quantities import Coordinate, Point, Ref, require_number, require_vector

if TYPE_CHECKING:
    from bt_estop.execution.payload import Change


class Changing(RobotNode):
    """A node that changes what the arm holds or its obstacles. If it fails, nothing has changed."""

    def update(self) -> Status:
        """Make the change, or wait until it can be made."""
        try:
            changed = self._apply()
        except InputError as error:
            return self._rejects(error)
        self.feedback_message = "" if changed else "waiting for the arm to be at rest"
        return Status.SUCCESS if changed else Status.RUNNING

    def _apply(self) -> bool:
        """Make the change on the robot, and return whether that could be done yet."""
        raise NotImplementedError

    def _change(self, resolve: Resolve) -> Change:
        """What it does, with `resolve` giving the value of each reference."""
        raise NotImplementedError


def _stated(value: object, resolve: Resolve, purpose: str) -> object:
    """Resolve `value`. A reference that holds None is refused, since that is what a sensor or a
    lookup leaves behind when it has found nothing."""
    found = resolve(value)
    if isinstance(value, Ref) and found is None:
        raise InputError(
            f"the blackboard's '{value.key}' holds None: write the word 'none' there to {purpose}"
        )
    return found


class SetContainer(Changing):
    """Say that a container was picked up, filled or set down. It waits for the arm to be at rest.

    The liquid in a container that an empty hand picks up is taken to be still. Otherwise the waves
    are kept. If the fill, the shape or `surface_depth` differs, they keep their size and are taken
    to be at the worst phase.

    Args:
        name: The node's name.
        container: What the arm holds from now on; none for an empty hand. The blackboard may also
            hold a mapping with a tree file's keys, or the word `none`. None there fails the node.
        surface_depth: How far its liquid surface, or a tray's top, is below the mount's offset.
    """

    def __init__(
        self,
        name: str,
        container: Container | Tray | Ref | None,
        surface_depth: Coordinate | Ref = 0.0,
    ) -> None:
        super().__init__(name)
        self.container = container if isinstance(container, Ref) else require_held(container)
        known = not isinstance(surface_depth, Ref)
        self.surface_depth = (
            require_number("surface_depth", surface_depth) if known else surface_depth
        )

    def _given(self) -> list[object]:
        return [self.container, self.surface_depth]

    def _apply(self) -> bool:
        return self._owner.at_rest and self._rig.change(self._change(resolved))

    def _change(self, resolve: Resolve) -> Change:
        held = held_from(_stated(self.container, resolve, "empty the hand"))
        depth = require_number("surface_depth", resolve(self.surface_depth))
        return lambda payload: payload.of(held, depth, payload)


class SetObstacle(Changing):
    """Add, move or remove an obstacle, at once.

    A moving arm stops if the rest of its move or one of its stops would touch the obstacle. The
    node fails if an arm at rest, or what it holds, touches it.

    Args:
        name: The node's name.
        label: What the obstacle is called. It replaces any that has this name.
        obstacle: A box or a plane; none to remove it. On the blackboard that takes the word
            `none`, and None fails the node.
        at: Shift it by so much, as to a place that is only known at run time.
    """

    def __init__(
        self,
        name: str,
        label: str | Ref,
        obstacle: Obstacle | Ref | None,
        at: Point | Ref = (0.0, 0.0, 0.0),
    ) -> None:
        super().__init__(name)
        self.label, self.obstacle, self.at = label, obstacle, at
        stand_ins = {id(label): "?", id(obstacle): "none", id(at): np.zeros(3)}
        self._change(lambda value: stand_ins[id(value)] if isinstance(value, Ref) else value)

    def _given(self) -> list[object]:
        return [self.label, self.obstacle, self.at]

    def _apply(self) -> bool:
        self._rig.change_obstacles(self._change(resolved))
        return True

    def _change(self, resolve: Resolve) -> Change:
        label = resolve(self.label)
        obstacle = obstacle_from(_stated(self.obstacle, resolve, "remove the obstacle"))
        if isinstance(label, bool) or not isinstance(label, str | int) or label == "":
            raise InputError(f"label must be text or a whole number, not {label!r}")
        name, shift = f"'{label}'", require_vector("at", resolve(self.at))
        if obstacle:
            obstacle = obstacle._shifted(name, shift)
        return lambda payload: payload.among(name, obstacle)
