"""Tells whether two names are one file."""

from __future__ import annotations

import os
from collections.abc import Hashable


def identity(path: str | os.PathLike[str]) -> Hashable:
    """A value that is equal for every name of a file, through symbolic and hard links alike.

    A file that does not exist yet is known by where it would be made.
    """
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
