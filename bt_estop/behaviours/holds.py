"""Records why an `EmergencyStop` holds the arm now, and what will release it.

Each decorator does this for itself, so the live page knows it however the tree is ticked.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bt_estop.behaviours.guard import Guard, Presence, State
from bt_estop.hazards.answers import is_stop
from bt_estop.hazards.protocol import Alarm
from bt_estop.quantities import TICK

if TYPE_CHECKING:
    from bt_estop.execution.rig import Rig

_REWORD_EVERY = 0.1  # s between notes of causes that only change their wording, as a distance does


class Hold:
    """One decorator's entry in the run's `holds` events.

    Attributes:
        causes: The reason of each hazard that called for a stop at the decorator's last check.
    """

    def __init__(self) -> None:
        self.causes: list[str] = []
        self._noted = -math.inf
        self._sources: list[object] = []
        self._noted_gist: list[object] = []

    def checked(self, alarms: Iterable[Alarm | None], waiting_for: str) -> None:
        """Take in what a check of the hazards found, and which hazard has yet to answer."""
        stops = [alarm for alarm in alarms if is_stop(alarm)]
        self.causes = [*dict.fromkeys(alarm.reason for alarm in stops)]
        self.causes += [f"waiting for {waiting_for}"] * bool(waiting_for)
        self._sources = [*((alarm.source, alarm.fault) for alarm in stops), waiting_for]

    def note(self, rig: Rig, name: str, guard: Guard, reset_key: str | None) -> None:
        """Write a `holds` event if the entry of the decorator `name` has changed."""
        before, entry = rig.holds.get(self), self._entry(name, guard, reset_key, rig.owner.lost)
        if entry is None:
            self.end(rig)
            return
        now = rig.executor.now() * TICK
        gist = [*self._sources, entry["release"], entry["latched"]]
        due = before is None or gist != self._noted_gist or now >= self._noted + _REWORD_EVERY
        if due and entry != before:
            self._noted, self._noted_gist = now, gist
            rig.holds[self] = entry
            rig.note("holds", holds=[*rig.holds.values()])

    def end(self, rig: Rig) -> None:
        """Note that the decorator holds nothing back, if it did."""
        if rig.holds.pop(self, None):
            rig.note("holds", holds=[*rig.holds.values()])

    def _entry(
        self, name: str, guard: Guard, reset_key: str | None, lost: bool
    ) -> dict[str, Any] | None:
        latched = guard.state is State.LATCHED
        if guard.incident is None or (guard.presence is Presence.AWAY and not latched):
            return None
        causes, release = self.causes, _release(guard, reset_key)
        if lost:
            release = "cannot go on, because the robot is lost: make a new Robot"
        elif guard.presence is Presence.OVERLOOKED:
            causes, release = [], "checks its hazards again once the decorator above it resumes"
        return {"causes": causes, "release": f"'{name}' {release}", "latched": latched}


def _release(guard: Guard, reset_key: str | None) -> str:
    """What lets the decorator go on, as the rest of a sentence that begins with its name."""
    reset = f"a reset (turn '{reset_key}' from false to true)" if reset_key else "a reset"
    if not guard.may_resume:
        return f"needs {reset}"
    if guard.resume_after is None:
        return f"needs {reset} while its hazards are clear, and then resumes"
    wait = f"resumes once its hazards have been clear for {guard.resume_after:g} s"
    return f"{wait}, or on {reset} while they are clear" if guard.resume_on_reset else wait
