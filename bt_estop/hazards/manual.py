"""A hazard that code sets off, from any thread or a signal handler."""

from __future__ import annotations

from dataclasses import dataclass, field

from bt_estop.hazards.answers import interpret
from bt_estop.hazards.base import Host, Notify, Quick
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.quantities import Direction


@dataclass
class _Switch:
    """What every copy of one `Manual` shares.

    It has no lock, which a signal handler could find held by the code that it interrupted.
    Each step is one atomic store instead.
    """

    held: Alarm | None = None
    newest: Alarm | None = None
    listeners: dict[int, Notify] = field(default_factory=dict)


class Manual(Quick):
    """Fires from a call to `trigger` until `clear`, or until the latch is reset."""

    def __init__(self) -> None:
        self._switch = _Switch()
        self._seen: Alarm | None = None

    def trigger(self, reason: str = "manual trigger", direction: Direction | None = None) -> None:
        """Start braking now. An invalid direction is dropped and reported, and still stops.

        Args:
            reason: What the alarm says.
            direction: From the container toward the hazard, in the world frame.
        """
        alarm = interpret("manual trigger", Alarm(reason, direction))
        assert alarm is not None
        self._switch.newest = alarm
        self._switch.held = alarm
        for notify in self._switch.listeners.copy().values():
            notify(alarm)

    def clear(self) -> None:
        """End the hazard. A trigger since the last tick still counts once."""
        self._switch.held = None

    def restart(self) -> None:
        self._seen = self._switch.newest

    def reset(self) -> None:
        self.restart()
        self.clear()

    def _evaluate(self, situation: Situation) -> Alarm | None:
        newest = self._switch.newest
        if newest is not self._seen:
            self._seen = newest
            return newest
        return self._switch.held

    def _attach(self, host: Host, notify: Notify) -> None:
        self._switch.listeners[id(self)] = host.from_signal(notify)

    def _detach(self) -> None:
        self._switch.listeners.pop(id(self), None)
