"""The last seconds of a run, as its lines arrive."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from bt_estop.errors import InputError
from bt_estop.execution.recording.recent import OUTCOMES, RecentEvents
from bt_estop.reporting.events import Event, Events, merge_breaches, read_event, read_header
from bt_estop.reporting.history import LISTED
from bt_estop.reporting.motion import Motion
from bt_estop.reporting.trace import Header, find_header

SECONDS = 10.0
_ROWS, _LISTED = 1000, 30


class Window:
    """Any thread may call it. Rows are only parsed when they are asked for.

    Attributes:
        problem: Why the run cannot be read, if it cannot.
        last_stop: The hazard that began the newest stop, however long ago.
        run: Changes whenever the rows or the events begin anew, and differs between servers.
        ended: Set from when the run's summary comes until another run begins.
    """

    def __init__(self, source: str) -> None:
        self.source, self.problem = source, ""
        self._lock = threading.RLock()
        self.ended = threading.Event()
        self.restart_rows()
        self.restart_events()

    def restart_rows(self) -> None:
        """Forget the rows, as the trace begins anew."""
        with self._lock:
            self._header: Header | None = None
            self._rows: deque[str] = deque(maxlen=_ROWS)
            self._heard, self.problem = -math.inf, ""
            self.run = uuid.uuid4().hex

    def restart_events(self) -> None:
        """Forget the events."""
        with self._lock:
            self._run: Events | None = None
            self._events = RecentEvents(also=OUTCOMES)
            self._listed: deque[Event] = deque(maxlen=_LISTED)
            self.last_stop: Event | None = None
            self._stopped = False
            self.run = uuid.uuid4().hex
            self.ended.clear()

    def take_rows(self, lines: list[str], age: float = 0.0) -> None:
        """Whole lines of the trace, the newest of which is `age` seconds old.

        Raises:
            InputError: The first is not a trace's header.
        """
        with self._lock:
            if lines and (self._header is None or lines[0].startswith("t,")):
                self.restart_rows()
                self._header, lines = find_header(self.source, lines[:1]), lines[1:]
            if lines:
                self._rows.extend(lines)
                self._heard = time.monotonic() - age

    def take_events(self, lines: Iterable[str]) -> None:
        """Whole lines of the events. Those that cannot be read are left out.

        Raises:
            InputError: They are of a newer version.
        """
        for line in lines:
            with self._lock:
                if event := read_event(line):
                    self._take(event)
                elif run := read_header(line, self.source):
                    self.restart_events()
                    self._run = run

    @contextlib.contextmanager
    def showing_errors(self) -> Iterator[None]:
        """Put any exception on the page, so that the thread which reads the run carries on."""
        try:
            yield
        except InputError as error:
            self.problem = str(error)
        except Exception as error:
            self.problem = f"the page's server failed, and may have missed something: {error!r}"

    @property
    def has_rows(self) -> bool:
        """Whether any have come, readable or not."""
        return bool(self._rows)

    @property
    def silence(self) -> float:
        """Seconds since the newest row."""
        return time.monotonic() - self._heard

    def events(self) -> tuple[Events, list[Event]]:
        """Those that are recent or still hold; and the last few worth listing, however old."""
        with self._lock:
            listed = sorted(self._listed, key=lambda event: event["t"])
            return replace(self._run or Events(), entries=self._events.all()), listed

    def motion(self, rows: int = _ROWS) -> Motion | None:
        """The newest rows; None until there are any, or while they cannot be read."""
        with self._lock:
            header, lines = self._header, list(self._rows)[-rows:]
        try:
            return header.motion(lines) if header and lines else None
        except InputError:
            return None

    def _take(self, event: Event) -> None:
        self._events.add(event)
        self._events.forget(event["t"] - SECONDS - 1)
        if (kind := event["event"]) in LISTED:
            self._listed = deque(merge_breaches([*self._listed, event]), _LISTED)
        if kind == "summary":
            self.ended.set()
        if kind == "hazard" and not self._stopped:
            self.last_stop = event
        if kind in ("hazard", "resume"):
            self._stopped = kind == "hazard"
