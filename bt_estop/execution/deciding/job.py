"""A transport's claim on the arm."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

from bt_estop.quantities import TICK

if TYPE_CHECKING:
    from bt_estop.planning.transport import LayOut


def stalled(ticks: int) -> str:
    """The cause to report when the tree has been silent for `ticks`."""
    return f"the tree stalled: no tick for {ticks * TICK:.2f} s"


class Phase(Enum):
    """Where a job stands."""

    WAITING = auto()  # for the arm to be free
    PREPARING = auto()
    MOVING = auto()
    INTERRUPTED = auto()  # by a stop, after which it may or may not be allowed to carry on
    DONE = auto()
    FAILED = auto()


@dataclass(eq=False)
class Job:
    """One run of a transport. Only the owner changes it, under its lock.

    Attributes:
        reason: Why it was interrupted or failed.
        ticked: The tick on which the tree last asked for it.
        since: The tick on which it was last given the arm.
        permit: The owner's `permit` at that time; it may only carry on while that is unchanged.
        requests: The owner's `requests` when its node was entered; a later one cancels it.
        progress: Where to rejoin its course.
        pace: Share of full speed, lowered each time that the path ahead had no safe stop.
        slow_to: Share of that which a warning allows.
    """

    name: str
    lay_out: LayOut
    phase: Phase = Phase.WAITING
    reason: str = ""
    ticked: int = 0
    since: int = 0
    permit: int = 0
    requests: int = 0
    progress: float = 0.0
    pace: float = 1.0
    slow_to: float = 1.0
