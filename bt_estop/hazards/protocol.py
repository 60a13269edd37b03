"""What a hazard is: an object that looks at the situation and may raise an alarm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from bt_estop.quantities import Array, Direction

if TYPE_CHECKING:
    from bt_estop.arm.body import Stance
from bt_estop.arm.frames import LEVEL_FRANKA, Frames


@dataclass(frozen=True)
class Alarm:
    """A hazard that is active.

    Attributes:
        reason: What happened, for people to read.
        direction: From the container toward the hazard in the world frame, if known.
        slow_to: Makes this a warning: carry on at this share of full speed instead of stopping.
        fault: The hazard cannot tell, as when its sensor is silent. That always stops the arm:
            no combination of hazards inverts, delays or masks it.
        source: Tells one hazard's alarms from another's, whatever they say. It is filled in for
            you, and takes no part in comparisons.
    """

    reason: str
    direction: Direction | None = None
    slow_to: float | None = None
    fault: bool = False
    source: int | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Situation:
    """What a hazard may look at. Vectors are in the world frame, in SI units.

    Attributes:
        time: Robot time.
        elapsed: Time since the decorator was entered, less planning and the way to a path's start.
        position: Centre of the resting liquid surface, shape (3,).
        velocity: Its velocity, shape (3,).
        stop_time: How long a stop from here would take, with the reaction and a tick of the tree.
            After a stop it stays as it was until the arm moves on; otherwise it is 0 at rest.
        stop_distance: How far the container would travel in that time.
        force: External force on the arm, shape (3,).
        contact: Whether the robot reports contact.
        state_age: Age of the robot's state behind these values.
        read: Returns the blackboard's value for a key, or raises `KeyError`. A field of a
            message in a `Reading` comes as a `Reading` of the same age.
        force_ceiling: The force above which the arm must stop, to be ahead of the robot's reflex.
    """

    time: float
    elapsed: float
    position: Array
    velocity: Array
    stop_time: float
    stop_distance: float
    force: Array
    contact: bool
    state_age: float
    read: Callable[[str], object]
    _stance: Stance | None = field(default=None, repr=False)  # for hazards with `to="arm"`
    force_ceiling: float = field(default=math.inf, kw_only=True)
    _sights: dict[str, list[Any]] | None = field(default=None, repr=False, kw_only=True)
    _frames: Frames = field(default=LEVEL_FRANKA, repr=False, kw_only=True)

    def _show(self, kind: str, things: list[Any]) -> None:
        """Have `people` or `zones` drawn in reports, if they are wanted on this tick."""
        if self._sights is not None:
            self._sights.setdefault(kind, []).extend(things)


@runtime_checkable
class Hazard(Protocol):
    """A condition under which the arm must stop. One that raises or goes stale has fired."""

    def check(self, situation: Situation) -> Alarm | bool | None:
        """Return an alarm (or True) while the hazard is active, and None (or False) if clear."""
