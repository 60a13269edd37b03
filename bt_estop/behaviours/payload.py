"""Changing what the arm holds in the middle of a task."""

from __future__ import annotations

from py_trees.common import Status

from bt_estop.behaviours.node import RobotNode
from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.quantities import Coordinate, require_number


class SetContainer(RobotNode):
    """Say that a container was picked up, filled or set down. Its liquid is taken to be still.

    Args:
        name: The node's name.
        container: What the arm holds from now on; none for an empty hand.
        surface_depth: How far its liquid surface is below the mount's offset.
    """

    def __init__(
        self, name: str, container: Container | None, surface_depth: Coordinate = 0.0
    ) -> None:
        super().__init__(name)
        if not isinstance(container, Container | None):
            raise InputError(f"container must be a Container or None, not {container!r}")
        self.container = container
        self.surface_depth = require_number("surface_depth", surface_depth)

    def update(self) -> Status:
        """Make the change once the arm is at rest."""
        try:
            changed = self._rig.set_container(self.container, self.surface_depth)
        except InputError as error:
            self.feedback_message = str(error)
            return Status.FAILURE
        self.feedback_message = "" if changed else "waiting for the arm to be at rest"
        return Status.SUCCESS if changed else Status.RUNNING
