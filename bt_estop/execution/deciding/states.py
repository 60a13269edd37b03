"""The states of the arm's motion, and the table of changes between them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from bt_estop.quantities import Array

if TYPE_CHECKING:
    from bt_estop.execution.deciding.tasks import Committed, Objection, Queued
    from bt_estop.planning.transport.planner import LayOut


class Idle(NamedTuple):
    """Nothing has the arm."""


class Preparing(NamedTuple):
    """The transport `key` has had the arm from the tick `since`, and is being planned.

    Attributes:
        settling: The tick on which the solver last found that it must wait for the liquid.
        planning: The last tick on which it was seen to be at work.
    """

    key: object
    since: int
    settling: int | None = None
    planning: int = 0


class Carrying(NamedTuple):
    """The arm holds the next part of the transport `key`.

    Attributes:
        backups: The checked stops along that part, and the last one passed.
        objection: Why the last attempt to commit more was not safe.
        setback: The last objection, overcome or not, and the horizon at which it came.
    """

    key: object
    committed: Committed
    backups: tuple[Queued, ...]
    objection: Objection | None = None
    setback: tuple[Objection, int] | None = None

    @property
    def stop_queued(self) -> bool:
        """Whether what is committed ends in a stop, and not at the end of its reference."""
        return bool(self.backups) and self.backups[-1].tick == self.committed.horizon


class Braking(NamedTuple):
    """The arm is on its way to rest.

    Attributes:
        by_method: Whether the stop is the chosen method's to re-plan.
        avoid: Points at the hazard, if that is known.
        running: The stop that the arm holds; None if that is just the end of its reference.
    """

    by_method: bool
    backups: tuple[Queued, ...] = ()
    avoid: Array | None = None
    running: Queued | None = None


class Stopped(NamedTuple):
    """The arm rests where a stop left it."""


class Guarding(NamedTuple):
    """The user's own code moves the arm, and the solver keeps a stop for it warm."""


class TakingOver(NamedTuple):
    """That motion is being stopped, and has been from the tick `since`."""

    since: int


class Lost(NamedTuple):
    """The robot can no longer be commanded."""


Activity = Idle | Preparing | Carrying | Braking | Stopped | Guarding | TakingOver | Lost


class Event(Enum):
    """What changes the state."""

    ASKED = "a transport asks"
    HANDED = "more is committed"
    ARRIVED = "the reference ends"
    STOP = "a stop"
    RESTED = "at rest"
    EXTERNAL = "the user's motion begins"
    LOST = "lost or closed"


_FREE = {Event.ASKED: Preparing, Event.EXTERNAL: Guarding, Event.LOST: Lost}
TABLE: dict[type, Mapping[Event, Callable[..., Activity]]] = {
    Idle: _FREE,
    Preparing: {Event.HANDED: Carrying, Event.STOP: Idle},
    Carrying: {Event.HANDED: Carrying, Event.ARRIVED: Idle, Event.STOP: Braking},
    Braking: {Event.RESTED: Stopped, **_FREE},
    Stopped: _FREE,
    Guarding: {Event.STOP: TakingOver, Event.RESTED: Idle},
    TakingOver: {Event.RESTED: Idle, Event.LOST: Lost},
    Lost: {},
}


class Phase(Enum):
    """Where a transport stands, while it does not have the arm."""

    WAITING = auto()  # to start
    PAUSED = auto()  # by a stop, after which it may carry on
    CANCELLED = auto()
    ARRIVED = auto()


class Claim(NamedTuple):
    """A transport's claim on the arm, from when its node is entered until that ends.

    Attributes:
        lay_out: Makes its path. It is only known once the arm has been at rest.
        reason: Why it was paused or cancelled.
        progress: Where to take its path up again.
        pace: Share of full speed from there for a while, as the path ahead was not safe.
    """

    name: str
    lay_out: LayOut | None = None
    phase: Phase = Phase.WAITING
    reason: str = ""
    progress: float = 0.0
    pace: float = 1.0


class Motion(NamedTuple):
    """All that decides whether the arm moves.

    Attributes:
        epoch: Counts the changes of state. A solve only counts in the epoch in which it began.
        claims: Those of the transports that are running, by key.
        holders: The decorators that let nothing start.
        fault: The failure that keeps the arm from moving until a reset.
        failures: How many there have been.
    """

    activity: Activity = Idle()
    epoch: int = 0
    claims: Mapping[object, Claim] = {}
    holders: frozenset[object] = frozenset()
    fault: str | None = None
    failures: int = 0

    @property
    def mover(self) -> object:
        """The key of the transport that has the arm, or None."""
        return getattr(self.activity, "key", None)

    def after(self, event: Event, *data: object) -> Motion:
        """In the state that `TABLE` gives for `event`, holding `data`."""
        activity = TABLE[type(self.activity)][event](*data)
        changed = type(activity) is not type(self.activity)
        return self._replace(activity=activity, epoch=self.epoch + changed)

    def amended(self, **data: object) -> Motion:
        """In the same state, with some of its data changed."""
        return self._replace(activity=self.activity._replace(**data))  # type: ignore[arg-type]

    def with_claim(self, key: object, **data: object) -> Motion:
        """With some of a claim's data changed."""
        claim = self.claims[key]._replace(**data)  # type: ignore[arg-type]
        return self._replace(claims={**self.claims, key: claim})
