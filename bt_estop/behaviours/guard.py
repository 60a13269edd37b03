"""The states of an `EmergencyStop` and its transitions, with no lock, clock, thread or tree.

Each public function takes the guard and what happened, and returns the new guard and commands.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from bt_estop.execution.deciding.machine import Command
from bt_estop.hazards.protocol import Alarm


class State(Enum):
    """What the decorator is doing."""

    WATCHING = "watching"
    STOPPING = "stopping"
    WAITING = "waiting"
    LATCHED = "latched"


class Event(Enum):
    """What changes that."""

    ALARM = "a hazard or a failure"
    RESTED = "at rest, and it may resume"
    ENDED = "at rest, and it may not"
    MOVED = "a failure, or the arm moves"
    RESUMED = "clear for long enough, or reset"
    RESET = "reset and entered again"


TABLE = {
    State.WATCHING: {Event.ALARM: State.STOPPING},
    State.STOPPING: {
        Event.RESTED: State.WAITING,
        Event.ENDED: State.LATCHED,
        Event.RESET: State.WATCHING,
    },
    State.WAITING: {Event.MOVED: State.STOPPING, Event.RESUMED: State.WATCHING},
    State.LATCHED: {Event.RESET: State.WATCHING},
}


class Do(Enum):
    """The commands."""

    STOP = auto()  # for an alarm, and let nothing start
    HOLD = auto()  # the same for an alarm that has been told already
    LIFT = auto()  # and whether paused transports carry on
    WARN = auto()  # of an alarm that only slows
    RESET = auto()  # the robot's fault, and the hazards
    RESTART = auto()  # the hazards, whose last answers are stale


class Presence(Enum):
    """How the tree treats the decorator, in any state."""

    AWAY = auto()
    OVERLOOKED = auto()  # running, but its ticks have been held back
    TICKED = auto()


class Incident(NamedTuple):
    """Why it is not watching.

    Attributes:
        alarm: The first alarm, or a later failure.
        broken: Whether that is a failure, from which only a reset leads on.
        told: The hazards whose alarms have been passed on.
        clear_since: The time from which every hazard has been clear.
        acknowledged: Whether a reset has come since the last alarm.
    """

    alarm: Alarm
    broken: bool = False
    told: frozenset[object] = frozenset()
    clear_since: float | None = None
    acknowledged: bool = False


class Guard(NamedTuple):
    """All that a decorator decides by.

    Attributes:
        resume_after: As given to it, and so is `resume_on_reset`.
        incident: None just when it is watching.
        reset_asked: True for a reset since the last tick; False if an alarm has come after that.
        slow_to: The share of full speed that warnings allow.
    """

    resume_after: float | None
    resume_on_reset: bool
    state: State = State.WATCHING
    incident: Incident | None = None
    presence: Presence = Presence.AWAY
    reset_asked: bool | None = None
    slow_to: float = 1.0

    @property
    def may_resume(self) -> bool:
        """Whether it will carry on after the stop, rather than latch."""
        chosen = self.resume_after is not None or self.resume_on_reset
        return chosen and not (self.incident and self.incident.broken)

    @property
    def calm(self) -> bool:
        """Whether a tick that finds nothing would change nothing, and so need not be fed in."""
        settled = self.presence is Presence.TICKED and self.reset_asked is None
        return settled and self.incident is None and self.slow_to == 1

    def after(self, event: Event) -> Guard:
        """In the state that `TABLE` gives for `event`."""
        state = TABLE[self.state][event]
        incident = None if state is State.WATCHING else self.incident
        return self._replace(state=state, incident=incident)

    def amended(self, **data: object) -> Guard:
        """With some of the incident's data changed, if there is one."""
        incident = self.incident and self.incident._replace(**data)  # type: ignore[arg-type]
        return self._replace(incident=incident)


Step = tuple[Guard, list[Command]]


def ticked(guard: Guard, reset_edge: bool) -> Step:
    """A tick begins. `reset_edge` is whether the reset key has just turned true."""
    commands: list[Command] = []
    entered, reset = guard.presence is Presence.AWAY, guard.reset_asked
    if guard.incident and (reset_edge if reset is None else reset):
        guard, commands = guard.amended(acknowledged=True), [(Do.RESET,)]
        if entered and not guard.may_resume:
            guard = guard.after(Event.RESET)
    if entered and guard.incident and guard.state is not State.LATCHED:
        commands.append((Do.HOLD, guard.incident.alarm))
    if guard.presence is not Presence.TICKED:
        commands.append((Do.RESTART,))
    return guard._replace(presence=Presence.TICKED, reset_asked=None), commands


def left(guard: Guard) -> Step:
    """The node ends. An incident outlasts that, but holds nothing back meanwhile."""
    guard = guard.amended(clear_since=None)
    return guard._replace(presence=Presence.AWAY, slow_to=1.0), [(Do.LIFT, False)]


def overlooked(guard: Guard) -> Step:
    """The node is still running, but misses ticks or has its hazards set up anew."""
    if guard.presence is Presence.AWAY:
        return guard, []
    return guard.amended(clear_since=None)._replace(presence=Presence.OVERLOOKED), []


def reset(guard: Guard) -> Step:
    """Someone asks for a reset, which the next tick takes up."""
    return guard._replace(reset_asked=True if guard.incident else None), []


def announced(guard: Guard, alarm: Alarm) -> Step:
    """An alarm comes between ticks. A reset that came before cannot have answered it."""
    guard = guard._replace(reset_asked=False)
    return (guard, []) if guard.presence is Presence.AWAY else alarmed(guard, alarm)


def alarmed(guard: Guard, alarm: Alarm) -> Step:
    """A hazard is active. Each is told once, however its reason changes, until all are clear."""
    hazard = alarm.source, alarm.fault
    if guard.incident is None:
        guard = guard._replace(incident=Incident(alarm)).after(Event.ALARM)
    told = guard.incident.told if guard.incident else frozenset()
    guard = guard.amended(told=told | {hazard}, clear_since=None, acknowledged=False)
    if hazard in told:
        return guard, []
    return guard._replace(reset_asked=None) if guard.reset_asked else guard, [(Do.STOP, alarm)]


def broke(guard: Guard, alarm: Alarm, told: bool) -> Step:
    """A failure, which the owner of motion has or has not been `told` of."""
    if guard.incident and guard.incident.broken:
        return guard, []
    hazards = guard.incident.told if guard.incident else frozenset()
    guard = guard._replace(incident=Incident(alarm, True, hazards))
    if guard.state in (State.WATCHING, State.WAITING):
        guard = guard.after(Event.ALARM if guard.state is State.WATCHING else Event.MOVED)
    return guard, [(Do.HOLD if told else Do.STOP, alarm)]


def cleared(guard: Guard, now: float, warning: Alarm | None) -> Step:
    """Every hazard has answered, and none calls for a stop."""
    if guard.reset_asked is False:  # an alarm has come since they were asked
        return guard, []
    if guard.incident and guard.incident.clear_since is None and guard.state is not State.LATCHED:
        guard = guard.amended(clear_since=now, told=frozenset())
    slow_to = 1.0 if warning is None or warning.slow_to is None else warning.slow_to
    if slow_to == guard.slow_to:
        return guard, []
    return guard._replace(slow_to=slow_to), [(Do.WARN, warning)] if guard.slow_to == 1 else []


def followed(guard: Guard, now: float, at_rest: bool) -> Step:
    """A tick has looked at the stop."""
    incident = guard.incident
    if incident is None or guard.state is State.LATCHED:
        return guard, []
    if not at_rest:
        return guard.after(Event.MOVED) if guard.state is State.WAITING else guard, []
    if not guard.may_resume:  # if it was reset while braking, the next entry starts afresh
        return guard.after(Event.RESET if incident.acknowledged else Event.ENDED), []
    if guard.state is State.STOPPING:
        guard = guard.after(Event.RESTED)
    if incident.clear_since is None:
        return guard, []
    waited = guard.resume_after is not None and now - incident.clear_since >= guard.resume_after
    if waited or (guard.resume_on_reset and incident.acknowledged):
        return guard.after(Event.RESUMED), [(Do.LIFT, True)]
    return guard, []
