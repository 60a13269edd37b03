"""Which files a command has read, so that it writes over none of them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_READ: ContextVar[frozenset[Path] | None] = ContextVar("sources", default=None)


@contextlib.contextmanager
def noting_sources() -> Iterator[None]:
    """Keep count of the files that this thread reads meanwhile."""
    before = _READ.set(frozenset())
    try:
        yield
    finally:
        _READ.reset(before)


def note_source(path: str | os.PathLike[str]) -> None:
    """Count `path` as read, if count is being kept."""
    if (read := _READ.get()) is not None:
        _READ.set(read | {Path(path).resolve()})


def sources() -> frozenset[Path]:
    """The files that have been read within `noting_sources`, with their links followed."""
    return _READ.get() or frozenset()
