"""Writes a long output piece by piece, so that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.reporting.output import require_no_input


@contextlib.contextmanager
def replacing(path: str | Path, trace_path: str | Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends without an error.

    Raises:
        InputError: `path` is the trace or its events, or cannot be written.
    """
    name, target = printable(str(path)), Path(os.path.realpath(path))
    partial = target.parent / f".bt-estop-{uuid.uuid4().hex}.part"
    try:
        require_no_input(path, trace_path)
        # A rename would also replace a device, a pipe or a read-only file.
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"cannot write {name}: it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {name}: it is read-only")
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
