"""The base of nodes that an `EmergencyStop` pauses, where it would restart any other."""

from __future__ import annotations

from collections.abc import Iterator

from py_trees.behaviour import Behaviour
from py_trees.common import Status


class Pausable(Behaviour):
    """A node that carries on after a stop, so that what it has begun is not done twice.

    An `EmergencyStop` that will resume invalidates its running leaves, which then start again with
    `initialise`. A node of this class stays RUNNING instead: it gets `pause`, no ticks while the
    arm is stopped, and then `resume`. If the decorator latches or is itself invalidated, the node
    gets `terminate` as any other does, whether or not it was paused.

    Args:
        name: The node's name.
    """

    _is_paused = False

    def pause(self) -> None:
        """Hold whatever must not go on during a stop. It is called once, and must not block."""

    def resume(self) -> None:
        """Carry on from where `pause` was called. It is called just before the next `update`."""

    def tick(self) -> Iterator[Behaviour]:
        """Resume if the node was paused, then tick as usual."""
        paused, self._is_paused = self._is_paused, False
        if paused and self.status is Status.RUNNING:
            self.resume()
        yield from super().tick()

    def _pause_once(self) -> None:
        """Call `pause`, unless the node is not running or is paused already."""
        if self.status is Status.RUNNING and not self._is_paused:
            self._is_paused = True
            self.pause()
