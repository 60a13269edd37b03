"""Writes a finished page or picture without harming what it was made from."""

from __future__ import annotations

from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.files.identity import identity
from bt_estop.files.text import printable
from bt_estop.reporting.events import events_path


def write_output(path: str | Path, content: bytes, *trace_paths: str | Path) -> None:
    """Write `content` to `path`, unless that is one of the traces or their events.

    Raises:
        InputError: `path` is an input, or cannot be written.
    """
    try:
        require_no_input(path, *trace_paths)
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {printable(str(path))}: {error.strerror}") from None


def require_no_input(path: str | Path, *trace_paths: str | Path) -> None:
    """Raise `InputError` if `path` is one of the traces, or where their events belong."""
    sources = [source for trace in trace_paths for source in (trace, events_path(Path(trace)))]
    if identity(path) in map(identity, sources):
        name = printable(str(path))
        raise InputError(f"the output {name} would overwrite the run: give another name")
