"""Keeps the last seconds of a run in memory, and cuts its stops and faults out of them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Any, NamedTuple

from bt_estop.execution.recording.findings import Findings
from bt_estop.execution.recording.judge import Halt
from bt_estop.execution.recording.recent import Event, RecentEvents
from bt_estop.execution.recording.summary import Summary, Timings, summary_of
from bt_estop.execution.recording.trace_files import Rows

# All in ticks.
BEFORE, AFTER = 5000, 2000
LONGEST_SPAN = 30_000  # from the start of an incident's first stop or fault to that of its last
_LONGEST_STOP = 30_000  # from a stop's start, should the arm never come to rest


class Incident(NamedTuple):
    """A piece of a run, ready to be written.

    Attributes:
        events: These begin with the header and end with the summary.
    """

    noticed: datetime
    rows: Sequence[Rows]
    events: Sequence[Event]


@dataclass(eq=False)
class _OpenIncident:
    """Stops and faults that lie so close together that their rows would overlap.

    Attributes:
        first: The tick on which its first stop or fault began, and `last` that of its last.
    """

    first: int
    last: int
    stops: list[Halt] = field(default_factory=list)
    has_fault: bool = False
    noticed: datetime = field(default_factory=lambda: datetime.now(timezone.utc))

    @property
    def end(self) -> int:
        """The last tick that it must show, as far as is known."""
        rests = (min(stop.rest, stop.tick + _LONGEST_STOP) for stop in self.stops)
        return max([self.last, *rests]) + AFTER

    def open_until(self, span: int) -> int:
        """Return the last tick on which another stop or fault still joins it.

        It waits for one whose earlier seconds would repeat its rows. An incident with a fault does
        not wait, since the process may not live much longer.
        """
        return min(self.end + (0 if self.has_fault else BEFORE), self.first + span)


class Incidents:
    """Call it from one thread at a time.

    Args:
        header: The run's.
        most_stray: Metres by which a tame stop may leave its path.
        doubts: Gives the run's warnings so far.
        save: Takes each incident once it is over.
        span: The most ticks between the starts of an incident's first and last stop or fault.
    """

    def __init__(
        self,
        header: Event,
        most_stray: float,
        doubts: Callable[[], Sequence[str]],
        save: Callable[[Incident], None],
        span: int,
    ) -> None:
        self._header, self._most_stray, self._doubts, self._save = header, most_stray, doubts, save
        self._spans: deque[tuple[Rows, Findings]] = deque()
        self._events = RecentEvents()
        self._span = span
        self._open: list[_OpenIncident] = []

    @property
    def due(self) -> int:
        """The tick up to which rows are needed, as far as is known."""
        return max((incident.end for incident in self._open), default=0)

    def stopped(self, halt: Halt) -> None:
        """A stop begins in the rows that come next."""
        self._incident_at(halt.tick).stops.append(halt)

    def take(self, spans: Sequence[tuple[Rows, Findings]], events: Sequence[Event]) -> None:
        """Take the newest rows and events, and save whatever is over."""
        for event in events:
            self._events.add(event)
            if event["event"] in ("fault", "breach"):
                self._incident_at(round(1000 * event["t"])).has_fault = True
        if spans:
            self._spans += spans
            self._advance(spans[-1][0].last)

    def finish(self) -> None:
        """Save those that are open with the rows that there are."""
        while self._open:
            self._cut(self._open.pop(0))

    def _incident_at(self, tick: int) -> _OpenIncident:
        """Return the incident that takes in a stop or fault that begins at `tick`."""
        for incident in self._open:
            if tick <= incident.open_until(self._span):
                incident.first, incident.last = min(incident.first, tick), max(incident.last, tick)
                return incident
        self._open.append(_OpenIncident(tick, tick))
        return self._open[-1]

    def _advance(self, tick: int) -> None:
        for incident in [*self._open]:
            if tick >= max(incident.end, incident.open_until(self._span)):
                self._open.remove(incident)
                self._cut(incident)
        needed = min([tick, *(incident.first for incident in self._open)]) - BEFORE
        while self._spans[0][0].last < needed:
            self._spans.popleft()
        self._events.forget(self._spans[0][0].first / 1000)

    def _cut(self, incident: _OpenIncident) -> None:
        low, high = incident.first - BEFORE, incident.end
        spans = [each for each in self._spans if each[0].last >= low and each[0].first <= high]
        if not (spans := spans or [*self._spans]):
            return
        start, end = spans[0][0].first / 1000, max(spans[-1][0].last, incident.last) / 1000
        recent, findings = RecentEvents(), Findings()
        for event in self._events.all():
            recent.add(event)
        recent.forget(start)
        events = [it for it in recent.all() if it["t"] <= end and it["event"] != "summary"]
        # A run notes that a stop has come to rest only when the arm moves on.
        events += [stop.event for stop in incident.stops[-1:] if stop.event not in events]
        for _, found in spans:
            findings.add(found)
        summary = self._summary(incident, findings, [it for it in events if it["t"] >= start])
        about = {
            "t": incident.first / 1000,
            "until": incident.last / 1000,
            "time": incident.noticed.isoformat(timespec="milliseconds"),
        }
        header = self._header | {"incident": about}
        last = {"t": end, "event": "summary", **summary.as_dict()}
        self._save(Incident(incident.noticed, [rows for rows, _ in spans], [header, *events, last]))

    def _summary(self, incident: _OpenIncident, findings: Findings, events: list[Event]) -> Summary:
        """Return the figures of the incident's own stops, and the worst of all its rows."""

        def each(kind: str, key: str, since: float = 0.0, until: float = math.inf) -> list[Any]:
            return [it[key] for it in events if it["event"] == kind and since <= it["t"] < until]

        timings = Timings()
        for milliseconds in each("solve", "ms"):
            timings.add(milliseconds)
        # A hazard that comes after the arm has moved on from the last stop is the next incident's.
        moved_on = min(each("resume", "t", (incident.last + 1) / 1000), default=math.inf)
        return summary_of(
            findings,
            self._most_stray,
            max(incident.stops, key=lambda stop: stop.duration, default=None),
            timings,
            stops=len(incident.stops),
            causes=each("hazard", "reason", incident.first / 1000, moved_on),
            failures=[*dict.fromkeys(each("fault", "message"))],
            warnings=self._doubts(),
        )
