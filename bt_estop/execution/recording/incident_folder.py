"""Writes incidents to a folder, and keeps that under its cap. No failure here stops the arm."""

from __future__ import annotations

import contextlib
import json
import os
import queue
import re
import threading
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from pathlib import Path

from bt_estop.arm.chain import Chain
from bt_estop.errors import InputError
from bt_estop.execution.recording.incidents import Incident
from bt_estop.execution.recording.trace_files import EVENTS_SUFFIX, FORMAT, RowFormat, event_line
from bt_estop.files.text import printable

_NAME = "incident-%Y%m%dT%H%M%S.%fZ.csv"
_OURS = re.compile(rf"(incident-\d{{8}}T\d{{6}}\.\d{{6}}Z\.csv){re.escape(EVENTS_SUFFIX)}")
_PARTIAL = ".part"
_WAITING = 32  # incidents that a slow disk may be behind by
_PAUSE = 0.005  # s between two spans of rows, for which the solver has Python to itself
_CLOSE_PATIENCE = 30.0  # s


class IncidentFolder:
    """It makes the folder if that is missing.

    Args:
        cap: Bytes that our own files in it may take.
        threaded: Whether to write on a thread of its own, rather than at once.

    Attributes:
        on_loss: Is told why, when an incident cannot be kept.
    """

    def __init__(self, path: str | os.PathLike[str], cap: float, threaded: bool) -> None:
        self._path, self._cap = Path(path).absolute(), cap
        self.on_loss: Callable[[str], None] = lambda reason: None
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            usable = os.access(self._path, os.R_OK | os.W_OK | os.X_OK)
            cause = None if usable else "it is not writable"
        except (OSError, ValueError) as error:
            taken = isinstance(error, FileExistsError)
            cause = "it is not a folder" if taken else getattr(error, "strerror", str(error))
        if cause:
            raise InputError(printable(f"cannot keep incidents in {path}: {cause}"))
        self._waiting: queue.SimpleQueue[tuple[Incident, Chain] | None] = queue.SimpleQueue()
        self._hurried = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="bt-estop incidents", daemon=True)
        if threaded:
            self._thread.start()
        else:
            self._hurried.set()

    def save(self, incident: Incident, chain: Chain) -> None:
        """Write it, or have it written."""
        if not self._thread.is_alive():
            self._keep(incident, chain)
        elif self._waiting.qsize() < _WAITING:
            self._waiting.put((incident, chain))
        else:
            self._lose("the disk is too slow")

    def close(self) -> None:
        """Finish writing."""
        self._hurried.set()
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join(_CLOSE_PATIENCE)
        if self._thread.is_alive():
            self._lose("the disk does not answer")

    def _serve(self) -> None:
        while task := self._waiting.get():
            self._keep(*task)

    def _keep(self, incident: Incident, chain: Chain) -> None:
        try:
            rows = RowFormat(chain)
            pieces = [_encoded([rows.header])]
            for span in incident.rows:
                pieces.append(_encoded(rows.lines(span)))
                self._hurried.wait(0.0 if self._waiting.qsize() else _PAUSE)
            trace, events = b"".join(pieces), _encoded(map(event_line, incident.events))
            if len(trace) + len(events) > self._cap:
                return self._lose(f"it is larger than the cap of {self._cap / 1e6:g} MB")
            self._path.mkdir(parents=True, exist_ok=True)  # someone may have cleared it away
            self._make_room(len(trace) + len(events))
            self._write(self._free_name(incident.noticed), trace, events)
        except Exception as error:
            self._lose(getattr(error, "strerror", None) or repr(error))

    def _lose(self, cause: str) -> None:
        self.on_loss(printable(f"an incident was not kept in {self._path}: {cause}"))

    def _free_name(self, noticed: datetime) -> str:
        while any(map(os.path.lexists, self._files(noticed.strftime(_NAME)))):
            noticed += timedelta(microseconds=1)
        return noticed.strftime(_NAME)

    def _files(self, name: str) -> list[Path]:
        """The events, which mark the rest as ours, come last."""
        return [self._path / f"{name}{suffix}" for suffix in ("", _PARTIAL, EVENTS_SUFFIX)]

    def _write(self, name: str, trace: bytes, events: bytes) -> None:
        """The trace only gets its name once both files are whole."""
        whole, partial, beside = self._files(name)
        try:
            beside.write_bytes(events)
            partial.write_bytes(trace)
            partial.rename(whole)
        except OSError:
            self._remove(name)
            raise

    def _make_room(self, size: int) -> None:
        matches = map(_OURS.fullmatch, sorted(os.listdir(self._path)))
        sizes = {it[1]: self._size(it[1]) for it in matches if it and self._is_ours(it[1])}
        excess = sum(sizes.values()) + size - self._cap
        for name, taken in sizes.items():
            if excess <= 0:
                return
            self._remove(name)
            excess -= taken

    def _is_ours(self, name: str) -> bool:
        """Its name is not enough: its events must begin with an incident's header."""
        files = self._files(name)
        if any(it.is_symlink() or (it.exists() and not it.is_file()) for it in files):
            return False
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            with files[-1].open("rb") as events:
                header = json.loads(events.readline(1_000_000))
            return bool(header["format"] == FORMAT["format"] and header["incident"])
        return False

    def _size(self, name: str) -> int:
        return sum(each.stat().st_size for each in self._files(name) if each.exists())

    def _remove(self, name: str) -> None:
        for path in self._files(name):
            path.unlink(missing_ok=True)


def _encoded(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
