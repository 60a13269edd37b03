"""Remembers which files this process has read as inputs, so that no output replaces one."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Hashable, Iterator

from bt_estop.errors import InputError

_read: set[Hashable] = set()
_reserved: list[Hashable] = []


def note_source(path: str | os.PathLike[str]) -> None:
    """Count the file at `path` as an input.

    Raises:
        InputError: An open robot is about to replace this file with its trace.
    """
    if (version := _version(path)) is None:
        return
    _read.add(version)
    if version in _reserved:
        raise InputError(
            f"the robot's trace would overwrite an input: {os.fspath(path)!r}. "
            "Give the trace another name"
        )


def is_source(path: str | os.PathLike[str]) -> bool:
    """Return whether the file at `path` was read, under any name, and has not changed since."""
    return _version(path) in _read


@contextlib.contextmanager
def reserved(path: str | os.PathLike[str]) -> Iterator[None]:
    """Refuse meanwhile to take the file at `path` as an input, since it is about to be replaced."""
    _reserved.append(version := _version(path))
    try:
        yield
    finally:
        _reserved.remove(version)


def _version(path: str | os.PathLike[str]) -> Hashable | None:
    """Identify a file's present content. Its time is included since inode numbers are reused."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size
