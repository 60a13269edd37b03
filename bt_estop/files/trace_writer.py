"""Writes a trace and its events in place as a run goes, without risking the earlier pair.

Other outputs get their name only once they are whole. A trace cannot wait for that: it is followed
live, and it matters most when the run has crashed. So it grows under its own name, a whole line at
a time, and the trace that it replaces is set aside until the new one is complete.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.files.kinds import EVENTS, TRACE, Kind, events_path
from bt_estop.files.output import FilePath, is_stream, open_stream, require_replaceable
from bt_estop.files.sources import reserved

# A prefix, unlike a suffix, leaves the earlier trace and its events named as a pair.
EARLIER_PREFIX = "bt-estop-earlier-"


class TraceWriter:
    """A trace and its events. Nothing on the disk changes until the first line is written.

    A pipe or a device gets the trace alone. After a write has raised `OSError`, that file ends
    with its last whole line, and later writes to it are dropped.
    """

    def __init__(self, path: FilePath) -> None:
        """Check `path` with `require_outputs` first."""
        self._rows = _LineFile(path, TRACE)
        self._events: _LineFile | None = None
        self._unstarted: list[_LineFile] = []
        self._reservation = contextlib.ExitStack()
        self._failed = False
        if is_stream(path):
            self._rows.file = FileIO(open_stream(path), "w")
        else:
            self._events = _LineFile(events_path(path), EVENTS)
            self._unstarted = [self._rows, self._events]
            self._reservation.enter_context(reserved(path))

    @property
    def has_events(self) -> bool:
        """Whether events are kept beside this trace."""
        return self._events is not None

    @property
    def has_rows(self) -> bool:
        """Whether any of this run's rows has been written."""
        return self._rows.size > 0

    def write_rows(self, lines: Iterable[str]) -> None:
        """Append lines to the trace. Raises `OSError`."""
        self._write(self._rows, lines)

    def write_events(self, lines: Iterable[str]) -> None:
        """Append lines to the events, if those are kept. Raises `OSError`."""
        if self._events:
            self._write(self._events, lines)

    def close(self) -> None:
        """Close both files, and settle what becomes of the earlier pair.

        The earlier pair is removed if this one is whole, gets its names back if no row was
        written, and otherwise stays where it was set aside.
        """
        self._reservation.close()
        self._unstarted = []
        for each in filter(None, (self._rows, self._events)):
            with contextlib.suppress(OSError, InputError):  # The earlier file then stays aside.
                each.close(undo=not self.has_rows, whole=not self._failed)

    def _write(self, file: _LineFile, lines: Iterable[str]) -> None:
        if not (data := encode_lines(lines)):
            return
        try:
            self._start()
            file.append(data)
        except (OSError, InputError) as error:
            self._failed = True
            cause = error.strerror if isinstance(error, OSError) else str(error)
            if self.has_rows and self._events and self._rows.aside.exists():
                cause = f"{cause}; the earlier trace is kept as {self._rows.aside}"
            raise OSError(getattr(error, "errno", None), cause, os.fspath(file.name)) from None

    def _start(self) -> None:
        """Put both new files in place together, so that neither lies beside another run's."""
        files, self._unstarted = self._unstarted, []
        self._reservation.close()
        for each in files:  # The first line may come long after the robot was made.
            require_replaceable(each.target, each.kind)
        for each in files:
            each.start()


class _LineFile:
    """One of the two files, which only ever holds whole lines."""

    def __init__(self, name: FilePath, kind: Kind) -> None:
        self.name, self.kind = name, kind
        self.target = Path(os.path.realpath(name))
        self.aside = self.target.with_name(f"{EARLIER_PREFIX}{self.target.name}")
        self.file: FileIO | None = None
        self.size = 0
        self._started = self._moved_earlier = False

    def start(self) -> None:
        """Set the earlier file aside, and begin an empty one."""
        # A file that is aside already is the last whole one, and its successor was cut short.
        if self.target.exists() and self.target.stat().st_size and not self.aside.exists():
            self.target.rename(self.aside)
            self._moved_earlier = True
        self._started = True
        self.file = FileIO(self.target, "w")
        if self._moved_earlier:
            shutil.copymode(self.aside, self.target)

    def append(self, data: bytes) -> None:
        """Write all of `data`, or else none of it and nothing more."""
        if self.file is None or self.file.closed:
            return
        try:
            written = 0
            while written < len(data):
                written += self.file.write(data[written:])
        except OSError:
            with self.file, contextlib.suppress(OSError):
                if self._started:  # A stream is not ours to cut.
                    self.file.truncate(self.size)
            raise
        self.size += written

    def close(self, undo: bool, whole: bool) -> None:
        """Close the file. With `undo` it is taken back, and if `whole` the earlier is removed."""
        if self.file:
            self.file.close()
        started, self._started = self._started, False
        if not started:
            return
        if undo and self._moved_earlier:
            self.aside.replace(self.target)
        elif undo:
            self.target.unlink()
        elif whole and self.aside.exists():
            require_replaceable(self.aside, self.kind)
            self.aside.unlink()


def encode_lines(lines: Iterable[str]) -> bytes:
    """Return the lines as UTF-8, each with its line feed."""
    return "".join(f"{line}\n" for line in lines).encode()
