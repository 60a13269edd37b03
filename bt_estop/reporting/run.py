"""A recorded run: a trace, and the events beside it if they belong to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bt_estop.files.kinds import events_path
from bt_estop.files.text import printable
from bt_estop.quantities import Array
from bt_estop.reporting.arm import RecordedArm, recorded_arm
from bt_estop.reporting.events import Event, Events, read_events
from bt_estop.reporting.motion import Motion, Stop
from bt_estop.reporting.slosh import CupSlosh, nearest_to_limit, slosh_by_cup
from bt_estop.reporting.trace import read_trace

_LAG = 0.1  # s by which an event's time may differ from that of the row it describes
_PEAK_TOLERANCE_DEG = 0.5
_RING_DOWN_GAIN = 1.5  # a summary's peak also counts the swing that goes on after the last row


@dataclass(frozen=True, eq=False)
class Run:
    """Everything known about a run.

    Attributes:
        warnings: What is wrong with the files, safe to print.
        whole: Whether the trace holds every row of the run or incident, as far as anything shows.
    """

    name: str
    motion: Motion
    events: Events
    warnings: list[str]
    whole: bool

    @cached_property
    def arm(self) -> RecordedArm | None:
        """The arm whose limits apply, if it is known."""
        joints = self.motion.joints
        return recorded_arm(self.events, None if joints is None else joints.shape[1])

    @cached_property
    def limit_use(self) -> dict[str, Array]:
        """Share of each of the arm's limits in use, row by row. Empty if they are unknown."""
        return self.motion.limit_use(self.arm.limits) if self.arm else {}

    @cached_property
    def containers(self) -> list[Event]:
        """The `container` events."""
        return self.events.of("container")

    @cached_property
    def held(self) -> NDArray[np.intp]:
        """Index into `containers` of the one in force at each row, or -1 before the first."""
        starts = np.array([event["t"] for event in self.containers]) - self.motion.step / 2
        return np.searchsorted(starts, self.motion.times, side="right") - 1

    @cached_property
    def cups(self) -> list[CupSlosh]:
        """The slosh of each cup that holds liquid, with that cup's own limit."""
        return slosh_by_cup(self.motion, self.containers, self.held, self.events.of("cups"))

    @property
    def slosh_deg(self) -> Array | None:
        """On each row, the slosh of the cup that is nearest to its limit. None in a bare trace."""
        return None if self.motion.slosh_deg is None else self._nearest[0]

    @cached_property
    def allowed_slosh_deg(self) -> Array:
        """The limit of that cup: NaN where there is no liquid, or the container is unknown."""
        if self.motion.slosh_deg is not None:
            return self._nearest[1]
        outlines = [event["container"] for event in self.containers]
        limits = [(outline and outline["allowed_slosh_deg"]) or np.nan for outline in outlines]
        return np.array([*limits, np.nan])[self.held]

    @cached_property
    def own_until(self) -> float:
        """When an incident's last own stop or fault began. A whole run has no such end."""
        incident = self.events.incident
        return (incident["until"] or incident["t"]) if incident else np.inf

    @cached_property
    def own_stops(self) -> list[Stop]:
        """The stops that an incident is about, without its neighbours'; or all of a whole run's."""
        incident, half_step = self.events.incident, self.motion.step / 2
        since = incident["t"] if incident else -np.inf
        stops = self.motion.stops
        return [it for it in stops if since - half_step <= it.start <= self.own_until + half_step]

    @property
    def other_stops(self) -> list[Stop]:
        """The stops in the seconds around an incident that are not its own."""
        own = set(self.own_stops)
        return [stop for stop in self.motion.stops if stop not in own]

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        return nearest_to_limit(self.cups, len(self.motion.times))

    def until_end(self, *kinds: str) -> list[Event]:
        """The events of the given kinds that fall within the trace."""
        end = self.motion.times[-1] + _LAG
        return [event for event in self.events.of(*kinds) if event["t"] <= end]


def read_run(trace_path: str | Path) -> Run:
    """Read a trace and its events. Whatever is wrong with the events costs only the events.

    Raises:
        InputError: The trace is unusable, or the events are of a newer version.
    """
    path = Path(trace_path)
    motion, warnings = read_trace(path)
    name, end = printable(path.name), motion.times[-1]
    events, about_events = read_events(events_path(path))

    # A cut that falls between two rows shows only in what is missing after it.
    lasted = max((event["t"] for event in events.of("summary", "rest", "hazard")), default=end)
    ends_early, gaps = lasted > end + _LAG, motion.times[motion.gaps]
    unended = bool(motion.moving[-1]) and not (events.incident and events.summary)
    if ends_early and not warnings:
        warnings.append(
            f"{name} is cut short: it ends at {end:.3f} s, and the run went on to {lasted:.3f} s"
        )
    elif unended and not warnings:
        warnings.append(f"{name} may be cut short: it ends at {end:.3f} s, still moving")
    if gaps.size:
        warnings.append(f"the rows of {name} are not evenly spaced, first after {gaps[0]:.3f} s")
    whole = not (ends_early or unended or gaps.size)

    if reason := _mismatch(motion, events, whole):
        events = Events()
        about_events = [f"showing the motion alone: the events are not those of {name}: {reason}"]
    return Run(events.name or path.name, motion, events, warnings + about_events, whole)


def _mismatch(motion: Motion, events: Events, whole: bool) -> str | None:
    """Why the events cannot be of this trace, if that is plain."""
    if events.arm is not None and events.arm != (motion.joints is not None):
        return "only one of the two has an arm"
    first, end = motion.times[[0, -1]]
    hazards = [event["t"] for event in events.of("hazard")]
    for time in hazards:
        low, high = np.searchsorted(motion.times, [time - _LAG, time + _LAG])
        if first <= time < end - _LAG and not motion.stopping[low:high].any():
            return f"they have a stop at {time:.3f} s, and it has none"
    summary = events.summary
    if summary is None:
        return None
    if end > summary["t"] + _LAG:
        return f"they end at {summary['t']:.3f} s, and it goes on to {end:.3f} s"
    if motion.stops and not hazards and not events.damaged:
        return f"it has a stop at {motion.stops[0].start:.3f} s, and they have none"
    stated = summary["peak_slosh_deg"]
    if motion.slosh_deg is not None and stated is not None:
        peak = motion.slosh_deg.max()
        # Only a clean bill needs the upper bound: a run's own faults are never set aside for it.
        highest = _RING_DOWN_GAIN * peak if whole and not summary["faults"] else np.inf
        if not peak - _PEAK_TOLERANCE_DEG <= stated <= highest + _PEAK_TOLERANCE_DEG:
            return f"their slosh peaks at {stated:.1f}°, and its own at {peak:.1f}°"
    return None
