"""Feeds a `Window` from a trace that grows, or from a pipe."""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.execution.recording.live_feed import EVERY
from bt_estop.files.kinds import events_path
from bt_estop.files.text import printable
from bt_estop.reporting.live.window import Window

_BLOCK = 4_000_000  # bytes; over ten seconds of a trace
_MARK = 200  # bytes by which a file is told from one that has taken its place
_BRIEF = '"event":"solve"', '"event":"cups"'  # most of a long run's events, and soon out of date


class Tail:
    """The whole lines that are added to a file.

    Args:
        restart: Called when the file is no longer the one that was being read.
        skips: Whether a backlog is passed over, but for the first line and the last block.
    """

    def __init__(self, path: Path, restart: Callable[[], None], skips: bool) -> None:
        self._path, self._restart, self._skips = path, restart, skips
        self._offset, self._mark = 0, b""
        self.age = 0.0

    def blocks(self) -> Iterator[tuple[list[str], bool]]:
        """What is new, and for each block whether more is behind it. A missing file has nothing.

        Raises:
            InputError: It is not a file, or cannot be read.
        """
        if not self._path.exists():
            return
        try:
            if not self._path.is_file():
                raise OSError(0, "it is not a file")
            with self._path.open("rb") as file:
                status = os.fstat(file.fileno())
                self.age = time.time() - status.st_mtime if not self._offset else 0.0
                file.seek(self._offset - len(self._mark))
                if file.read(len(self._mark)) != self._mark:
                    self._offset, self._mark = 0, b""
                    self._restart()
                while (left := status.st_size - self._offset) > 0:
                    file.seek(self._offset)
                    if self._skips and self._offset and left > _BLOCK:
                        file.seek(status.st_size - _BLOCK)
                        file.readline(_BLOCK)
                    start = file.tell()
                    data = file.readline(_BLOCK) if not start else file.read(_BLOCK)
                    if not (whole := data[: data.rfind(b"\n") + 1]):
                        if len(data) < _BLOCK:
                            return
                        raise OSError(0, "it has a line that is too long")
                    self._offset, self._mark = start + len(whole), whole[-_MARK:]
                    lines = whole.decode("utf-8-sig", errors="replace").split("\n")[:-1]
                    yield lines, status.st_size - self._offset > _BLOCK
        except OSError as error:
            raise InputError(printable(f"cannot read {self._path}: {error.strerror}")) from None


class Files:
    """A trace and its events, which need not exist yet, and may begin again."""

    def __init__(self, path: Path, window: Window) -> None:
        self._window, self._count = window, 0
        self._rows = Tail(path, self._restart_rows, skips=True)
        self._events = Tail(events_path(path), window.restart_events, skips=False)

    def look(self) -> None:
        """Take in what is new. Raises `InputError` if that is not a run's."""
        for lines, _ in self._rows.blocks():
            # The header, and then every so many rows.
            kept = lines[-self._count % EVERY :: EVERY]
            self._count += len(lines) if self._count else EVERY
            self._window.take_rows(kept, self._rows.age)
        for lines, backlog in self._events.blocks():
            stale = _BRIEF if backlog else ()
            self._window.take_events(it for it in lines if not any(map(it.__contains__, stale)))

    def _restart_rows(self) -> None:
        self._count = 0
        self._window.restart_rows()


def follow_pipe(lines: Iterable[str], window: Window) -> None:
    """Take in the lines of a trace and its events, mixed, until they end."""
    for line in itertools.takewhile(lambda it: it.endswith("\n"), lines):
        with window.showing_errors():
            if line.startswith("{"):
                window.take_events([line])
            else:
                window.take_rows([line[:-1]])
