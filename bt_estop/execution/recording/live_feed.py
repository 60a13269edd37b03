"""Starts `bt-estop watch` in a process of its own, and pipes a run to it without ever waiting."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.execution.recording.recent import OUTCOMES, Event, RecentEvents
from bt_estop.execution.recording.trace_files import RowFormat, Rows, event_line

EVERY = 10  # ticks between the rows that are shown
_BACKLOG = 1_000_000  # bytes by which the reader may be behind
_CLOSE_PATIENCE = 3.0  # s


class LiveFeed:
    """The pipe carries the lines of a trace and of its events, mixed.

    Attributes:
        url: Where the page is.
    """

    def __init__(self, port: int) -> None:
        """Raises `InputError` if the page cannot be served on that port."""
        self._process = subprocess.Popen(
            [sys.executable, "-m", "bt_estop", "watch", "-", "--port", str(port)],
            cwd=Path(__file__).parents[3],  # where this very package is found
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that it shows the stop which a Ctrl-C brings
        )
        assert self._process.stdin and self._process.stdout
        self._pipe, said = self._process.stdin, ""
        self._unsent, self._missed, self._room = b"", True, _BACKLOG
        self._lasting, self._gone = RecentEvents(also=OUTCOMES), False
        with self._process.stdout as output:
            for line in output:
                if (said := line.decode(errors="replace").strip()).startswith("Watch at "):
                    break
            else:
                self.close()
                raise InputError(said.removeprefix("bt-estop: ") or "the live page did not start")
        self.url = said.split()[2]
        os.set_blocking(self._pipe.fileno(), False)

    def take(
        self, header: Event, form: RowFormat, spans: Sequence[Rows], events: Sequence[Event]
    ) -> None:
        """Send these on. A reader that has missed some is told afresh what is in force."""
        if not self._gone and (status := self._process.poll()) is not None:
            self._gone = True
            logging.getLogger("bt_estop").warning(
                "the live page's server has ended with status %d; the run goes on", status
            )
        self._lasting.forget(math.inf)
        self._send(b"")
        self._missed |= len(self._unsent) > self._room
        if not (self._missed and self._unsent):
            told = [header, *self._lasting.all(), *events] if self._missed else events
            lines = [*map(event_line, told), *[form.header] * self._missed]
            lines += [line for rows in spans for line in form.lines(rows, EVERY)]
            data = "".join(f"{line}\n" for line in lines).encode()
            self._room = _BACKLOG + len(data) if self._missed else self._room
            self._missed = False
            self._send(data)
        for event in events:
            self._lasting.add(event)

    def close(self) -> None:
        """End the process, which first shows how the run ended, even if it had fallen behind."""
        deadline = time.monotonic() + _CLOSE_PATIENCE
        if self._missed:
            last = [event for event in self._lasting.all() if event["event"] == "summary"]
            self._unsent += "".join(f"{event_line(event)}\n" for event in last).encode()
        while self._unsent and self._process.poll() is None and time.monotonic() < deadline:
            self._send(b"")
            time.sleep(0.001)
        self._unsent, self._missed = b"", False
        self._pipe.close()
        try:
            self._process.wait(max(deadline - time.monotonic(), _CLOSE_PATIENCE / 3))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _send(self, data: bytes) -> None:
        self._unsent += data
        with contextlib.suppress(OSError, ValueError):  # the pipe is full, or its reader has gone
            if self._unsent:
                self._unsent = self._unsent[os.write(self._pipe.fileno(), self._unsent) :]
