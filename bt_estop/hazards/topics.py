"""A stream of messages that feeds the blackboard, and how hazards hear of one between ticks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import monotonic

from bt_estop.hazards.protocol import Situation

# A hazard that has not been checked for this long is in a branch that the tree has left.
_ATTENTION = 0.5  # s


@dataclass(eq=False)
class Topic:
    """Where messages come from.

    Attributes:
        name: What alarms call it.
        timeout: How old its newest message may get, for a hazard with no time-out of its own.
        doubt: Why its newest message may not be the whole truth, if so.
        listeners: Changed and copied in single atomic steps, so it needs no lock.
    """

    name: str
    timeout: float | None
    doubt: str = ""
    listeners: set[Listener] = field(default_factory=set, repr=False)

    def announce(self) -> None:
        """Have the hazards that read it look, on this thread, at the message just stored."""
        for listener in self.listeners.copy():
            listener.hear()


class Listener:
    """Calls `react` on each message, with the last tick's situation carried forward to now."""

    def __init__(self, react: Callable[[Situation], object]) -> None:
        self._react = react
        self._topics: set[Topic] = set()
        self._last: tuple[Situation, float] | None = None

    def attend(self, situation: Situation | None) -> None:
        """Take a tick's situation, or None to ignore messages until the next tick."""
        self._last = None if situation is None else (situation, monotonic())

    def join(self, topic: Topic) -> None:
        """Listen to `topic` from now on."""
        self._topics.add(topic)
        topic.listeners.add(self)

    def hear(self) -> None:
        """Take note of a message."""
        last = self._last
        if last is None or (since := monotonic() - last[1]) > _ATTENTION:
            return
        then = last[0]
        self._react(
            replace(
                then,
                time=then.time + since,
                elapsed=then.elapsed + since,
                position=then.position + then.velocity * since,
            )
        )

    def close(self) -> None:
        """Leave every topic."""
        self._last = None
        for topic in self._topics.copy():
            topic.listeners.discard(self)
