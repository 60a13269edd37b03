"""Writes incidents to a folder, and keeps that under its cap. No failure here stops the arm."""

from __future__ import annotations

import logging
import os
import queue
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from bt_estop.arm.chain import Chain
from bt_estop.errors import InputError
from bt_estop.execution.recording.incidents import AFTER, BEFORE, LONGEST_SPAN, Incident
from bt_estop.execution.recording.retention import NAME, files_to_remove
from bt_estop.execution.recording.trace_files import RowFormat, event_line
from bt_estop.files.kinds import EVENTS, TRACE, events_path
from bt_estop.files.output import OutputError, replacing, write_output
from bt_estop.files.text import printable
from bt_estop.files.trace_writer import encode_lines

_BYTES_PER_TICK = 400  # about what a row of seven joints takes, with its share of the events
_WAITING = 32  # incidents that a slow disk may be behind by, and as many more that have faults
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

    @property
    def longest_span(self) -> int:
        """The ticks over which stops may join one incident, so that it fits the cap with ease."""
        half_the_cap = round(self._cap / 2 / _BYTES_PER_TICK) - BEFORE - AFTER
        return min(max(half_the_cap, AFTER), LONGEST_SPAN)

    def save(self, incident: Incident, chain: Chain) -> None:
        """Write it, or have it written."""
        if not self._thread.is_alive():
            self._keep(incident, chain)
        elif self._waiting.qsize() < _WAITING * (2 if _has_fault(incident) else 1):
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
        """Write the incident, or else say why it is lost. No error escapes to end the thread."""
        try:
            rows = RowFormat(chain)
            pieces = [encode_lines([rows.header])]
            for span in incident.rows:
                pieces.append(encode_lines(rows.lines(span)))
                self._hurried.wait(0.0 if self._waiting.qsize() else _PAUSE)
            trace, events = b"".join(pieces), encode_lines(map(event_line, incident.events))
            if (room := self._cap - len(trace) - len(events)) < 0:
                return self._lose(f"it is larger than the cap of {self._cap / 1e6:g} MB")
            self._path.mkdir(parents=True, exist_ok=True)  # someone may have cleared it away
            if (old := files_to_remove(self._path, room, _has_fault(incident))) is None:
                return self._lose("the folder is full of faults and spills, which are kept first")
            self._write(self._free_path(incident.noticed), trace, events, old)
        except OutputError as error:
            self._lose(error.cause)
        except Exception as error:
            self._lose(getattr(error, "strerror", None) or repr(error))

    def _lose(self, cause: str) -> None:
        message = printable(f"an incident was not kept in {self._path}: {cause}")
        try:
            self.on_loss(message)
        except Exception:
            logging.getLogger(__name__).exception("%s", message)

    def _free_path(self, noticed: datetime) -> Path:
        while True:
            path = self._path / noticed.strftime(NAME)
            if not (os.path.lexists(path) or os.path.lexists(events_path(path))):
                return path
            noticed += timedelta(microseconds=1)

    def _write(self, path: Path, trace: bytes, events: bytes, old: list[Path]) -> None:
        """Write both files, and only then remove the `old` ones and give the trace its name."""
        # The events come first, since they mark whatever a killed process leaves here as ours.
        write_output(events_path(path), events, EVENTS)
        try:
            with replacing(path, TRACE) as file:
                file.write(trace)
                file.flush()
                for each in old:
                    each.unlink(missing_ok=True)
        except BaseException:
            events_path(path).unlink(missing_ok=True)
            raise


def _has_fault(incident: Incident) -> bool:
    return bool(incident.events[-1]["faults"])
