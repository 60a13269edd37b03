"""Keeps the last seconds of a run in memory, and cuts each stop or fault out of them."""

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
_LONGEST = 30_000  # from a stop's start, should the arm never come to rest
_TOGETHER = 100  # after rest, within which a fault is part of that stop


class Incident(NamedTuple):
    """A piece of a run, ready to be written. `events` begins with the header."""

    noticed: datetime
    rows: Sequence[Rows]
    events: Sequence[Event]


@dataclass(eq=False)
class _Open:
    """One whose end has not come yet. A fault with no stop has a `halt` that never moves."""

    halt: Halt
    is_stop: bool
    noticed: datetime = field(default_factory=lambda: datetime.now(timezone.utc))

    @property
    def rest(self) -> int:
        return min(max(self.halt.rest, self.halt.tick), self.halt.tick + _LONGEST)


class Incidents:
    """Call it from one thread at a time.

    Args:
        header: The run's.
        most_stray: Metres by which a tame stop may leave its path.
        doubts: Gives the run's warnings so far.
        save: Takes each incident once it is over.
    """

    def __init__(
        self,
        header: Event,
        most_stray: float,
        doubts: Callable[[], Sequence[str]],
        save: Callable[[Incident], None],
    ) -> None:
        self._header, self._most_stray, self._doubts, self._save = header, most_stray, doubts, save
        self._spans: deque[tuple[Rows, Findings]] = deque()
        self._events = RecentEvents()
        self._open: list[_Open] = []
        self._faults: deque[int] = deque()  # ticks that the rows have yet to reach

    @property
    def due(self) -> int:
        """The tick up to which rows are needed, as far as is known."""
        return max([0, *(it.rest + AFTER for it in self._open), *(f + AFTER for f in self._faults)])

    def stopped(self, halt: Halt) -> None:
        """A stop begins in the rows that come next."""
        self._open.append(_Open(halt, True))

    def take(self, spans: Sequence[tuple[Rows, Findings]], events: Sequence[Event]) -> None:
        """Take the newest rows and events, and save whatever is over."""
        for event in events:
            self._events.add(event)
            if event["event"] in ("fault", "breach"):
                self._faults.append(round(1000 * event["t"]))
        if spans:
            self._spans += spans
            self._advance(spans[-1][0].last)

    def finish(self) -> None:
        """Save those that are open with the rows that there are."""
        self._open_for_faults(math.inf)
        while self._open:
            self._cut(self._open.pop(0))

    def _advance(self, tick: int) -> None:
        self._open_for_faults(tick - _TOGETHER)
        for over in [each for each in self._open if each.rest + AFTER <= tick]:
            self._open.remove(over)
            self._cut(over)
        needed = min([tick, *self._faults, *(each.halt.tick for each in self._open)]) - BEFORE
        while self._spans[0][0].last < needed:
            self._spans.popleft()
        self._events.forget(self._spans[0][0].first / 1000)

    def _open_for_faults(self, until: float) -> None:
        while self._faults and self._faults[0] <= until:
            tick = self._faults.popleft()
            if not any(
                each.halt.tick - _TOGETHER <= tick <= each.rest + _TOGETHER for each in self._open
            ):
                self._open.append(_Open(Halt(tick), False))

    def _cut(self, incident: _Open) -> None:
        halt = incident.halt
        spans = [each for each in self._spans if each[0].last >= halt.tick - BEFORE]
        if not (spans := spans or [*self._spans]):
            return
        start, end = spans[0][0].first / 1000, max(spans[-1][0].last, halt.tick) / 1000
        recent, findings = RecentEvents(), Findings()
        for event in self._events.all():
            recent.add(event)
        recent.forget(start)
        events = [it for it in recent.all() if it["t"] <= end and it["event"] != "summary"]
        if incident.is_stop and halt.event not in events:  # a run notes it only on moving on
            events.append(halt.event)
        for _, found in spans:
            findings.add(found)
        summary = self._summary(incident, findings, [it for it in events if it["t"] >= start])
        about = {"t": halt.tick / 1000, "time": incident.noticed.isoformat(timespec="milliseconds")}
        header = self._header | {"incident": about}
        last = {"t": end, "event": "summary", **summary.as_dict()}
        self._save(Incident(incident.noticed, [rows for rows, _ in spans], [header, *events, last]))

    def _summary(self, incident: _Open, findings: Findings, events: list[Event]) -> Summary:
        """The figures of its own stop, and the worst of all its rows."""

        def each(kind: str, key: str, since: float = 0.0) -> list[Any]:
            return [it[key] for it in events if it["event"] == kind and it["t"] >= since]

        timings = Timings()
        for milliseconds in each("solve", "ms"):
            timings.add(milliseconds)
        return summary_of(
            findings,
            self._most_stray,
            incident.halt if incident.is_stop else None,
            timings,
            stops=int(incident.is_stop),
            causes=each("hazard", "reason", incident.halt.tick / 1000),
            failures=[*dict.fromkeys(each("fault", "message"))],
            warnings=self._doubts(),
        )
