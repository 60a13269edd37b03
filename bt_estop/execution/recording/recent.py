"""A run's newest events, with those from before that still hold."""

from __future__ import annotations

from collections import deque
from typing import Any

Event = dict[str, Any]

# Each holds until the next of its kind, or for a node's, until the next for that node.
_LASTING = ("arm", "tree", "container", "cell", "cups", "zones", "people", "doing", "holds")
OUTCOMES = ("breach", "summary")  # the live page shows the last of each for the rest of the run
_OF_A_NODE = ("status", "message")
_ENDS = {"resume": "hazard", "reset": "fault"}  # the first of those holds until one of these


class RecentEvents:
    """Keeps a run's newest events, in memory that does not grow with the run.

    Args:
        also: More kinds of event of which the last is kept, however old it is.
    """

    def __init__(self, also: tuple[str, ...] = ()) -> None:
        self._kinds = (*_LASTING, *also)
        self._lasting: dict[object, Event] = {}
        self._recent: deque[Event] = deque()

    def add(self, event: Event) -> None:
        """Note the newest."""
        self._recent.append(event)

    def forget(self, before: float) -> None:
        """Of those before this time, keep only what is still in force then."""
        while self._recent and self._recent[0]["t"] < before:
            event = self._recent.popleft()
            kind = event["event"]
            if kind == "tree":
                kept = self._lasting.items()
                self._lasting = {key: it for key, it in kept if it["event"] not in _OF_A_NODE}
            if kind in self._kinds or kind in _OF_A_NODE:
                self._lasting[kind, event["id"] if kind in _OF_A_NODE else None] = event
            elif kind in _ENDS.values():
                self._lasting.setdefault(kind, event)
            elif kind in _ENDS:
                self._lasting.pop(_ENDS[kind], None)

    def all(self) -> list[Event]:
        """In order of time."""
        return sorted([*self._lasting.values(), *self._recent], key=lambda event: event["t"])
