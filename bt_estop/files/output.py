"""The rules for every output: what it may replace, and that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import IO

from bt_estop.errors import InputError
from bt_estop.files.identity import identity
from bt_estop.files.kinds import EVENTS, EVENTS_SUFFIX, TRACE, Kind, events_path
from bt_estop.files.sources import is_source
from bt_estop.files.text import printable

FilePath = str | os.PathLike[str]
# What `replacing` adds to an output's name until the output is whole.
DRAFT_SUFFIX = r"\.[0-9a-f]{8}\.part"
_DRAFT_NAME_LENGTH = 50  # characters of the output's name, so that a draft's is never too long


class OutputError(InputError):
    """An output is refused, or could not be written.

    Attributes:
        cause: The reason alone, without the file's name.
    """

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(printable(message))
        self.cause = cause or message


def require_outputs(outputs: Mapping[str, tuple[FilePath | None, Kind]]) -> None:
    """Raise `InputError` unless each output has a file of its own, which it may write.

    Call this after the inputs have been read, and before any long work or any motion.

    Args:
        outputs: The path and the kind of each output, under the name of the option that asks for
            it. A path of None is passed over. A trace's events are checked with it.
    """
    files: dict[str, tuple[FilePath, Kind]] = {}
    for option, (path, kind) in outputs.items():
        if path is None:
            continue
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"{option} must name a file, not {path!r}")
        with _naming_errors(path):
            if is_stream(path):
                continue
        files[option] = path, kind
        if kind is TRACE:
            files[f"the events of {option}"] = events_path(path), EVENTS
    taken: dict[Hashable, str] = {}
    for option, (path, _) in files.items():
        if (other := taken.setdefault(identity(path), option)) != option:
            raise OutputError(f"{option} would overwrite {other}: they cannot share a file, {path}")
    for path, kind in files.values():
        require_replaceable(path, kind)


def require_replaceable(path: FilePath, kind: Kind) -> None:
    """Raise `InputError` unless a new file of this kind may be put at `path`.

    It may take a free name, an empty file or an earlier output of the same kind. It may not take
    an input, a read-only file, or the name that belongs to a trace's events.
    """
    with _naming_errors(path):
        target = Path(os.path.realpath(path))
        if is_source(target):
            raise OutputError(f"{kind.name} would overwrite an input: {path}")
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise OSError(errno.EISDIR, "it is a directory")
        if kind is not EVENTS and target.name.endswith(EVENTS_SUFFIX):
            raise OSError(errno.EINVAL, "its name is kept for the events of a trace")
        if target.exists():
            if not target.is_file():
                raise OSError(errno.EINVAL, "it is not a regular file")
            if target.stat().st_size and not kind.matches(target):
                raise OutputError(
                    f"{kind.name} would overwrite {path}, which is another kind of file: "
                    "give another name, or remove that file"
                )
            if not os.access(target, os.W_OK):  # A rename would replace it all the same.
                raise OSError(errno.EACCES, "it is read-only")
        os.stat(f"{target.parent}{os.sep}")  # This raises with the reason if there is no folder.
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise OSError(errno.EACCES, "its folder is not writable")


def write_output(path: FilePath, content: bytes, kind: Kind) -> None:
    """Write `content` to `path` by the rules of `replacing`."""
    with replacing(path, kind) as file:
        file.write(content)


@contextlib.contextmanager
def replacing(path: FilePath, kind: Kind) -> Iterator[IO[bytes]]:
    """Give a draft to write to, which becomes `path` only if the block ends without an error.

    A symbolic link is followed, and an earlier file's permissions are kept. A pipe or a device
    is sent the draft's content once that is complete.

    Raises:
        InputError: `require_replaceable` refuses `path`, or writing fails.
    """
    with _naming_errors(path):
        if is_stream(path):
            with tempfile.TemporaryFile() as spool:
                yield spool
                spool.seek(0)
                with open(open_stream(path), "wb") as stream:
                    shutil.copyfileobj(spool, stream)
            return
        require_replaceable(path, kind)
        target = Path(os.path.realpath(path))
        draft = target.with_name(f"{target.name[:_DRAFT_NAME_LENGTH]}.{secrets.token_hex(4)}.part")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def is_stream(path: FilePath) -> bool:
    """Return whether `path` is a pipe, a terminal or the like, with no content to replace."""
    if _descriptor(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def open_stream(path: FilePath) -> int:
    """Return a new file descriptor that writes to a path for which `is_stream` holds."""
    with _naming_errors(path):
        descriptor = _descriptor(path)
        # If the shell has sent /dev/stdout to a file, opening it anew would lose the position.
        return os.open(path, os.O_WRONLY) if descriptor is None else os.dup(descriptor)


def _descriptor(path: FilePath) -> int | None:
    """Return the number of this process's file descriptor that `path` names, if it names one."""
    name = os.path.abspath(path)
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", name)
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


@contextlib.contextmanager
def _naming_errors(path: FilePath) -> Iterator[None]:
    """Turn the system's errors into one that names the output."""
    try:
        if "\0" in os.fspath(path):
            raise OSError(errno.EINVAL, "its name has a zero byte")
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        raise OutputError(f"cannot write {path}: {cause}", cause) from None
