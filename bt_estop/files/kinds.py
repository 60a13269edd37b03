"""The kinds of file that bt-estop writes, and how an earlier one of each kind is recognised."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

EVENTS_SUFFIX = ".events.jsonl"
_HEAD_BYTES = 8192


@dataclass(frozen=True)
class Kind:
    """A kind of output.

    Attributes:
        name: What messages call a file of this kind, with its article.
        signature: A pattern that matches the start of such a file, whichever release wrote it. It
            tells our files from others of the same format, such as a web site's page, a photograph
            or a recorded ROS bag.
    """

    name: str
    signature: bytes

    def matches(self, path: str | os.PathLike[str]) -> bool:
        """Return whether the regular file at `path` is of this kind. Raises `OSError`."""
        with open(path, "rb") as file:
            head = file.read(_HEAD_BYTES)
        # Without its zero bytes, text that an editor has saved as UTF-16 matches too.
        return re.match(self.signature, head.replace(b"\0", b""), re.DOTALL) is not None


TRACE = Kind("a trace", rb"t,stopping,x,y,z,qw,qx,qy,qz\b")
EVENTS = Kind("the events of a trace", rb'\{"format": ?"bt-estop-run"')
REPORT = Kind("a report", rb"<!doctype html>.*bt-estop report</title>")
# Matplotlib names itself in a PNG and an SVG, and begins a PDF with a comment of its own.
PLOT = Kind("a plot", rb"(\x89PNG|<\?xml).*Matplotlib v|%PDF-[\d.]+\n%\xac\xdc \xab\xba")
ANIMATION = Kind("an animation", rb"GIF89a")
EXPORT = Kind("an export", rb"\x89MCAP.*time_offset_ns")
CALIBRATION = Kind("a calibration", rb".*format:\s*bt-estop calibration")


def events_path(trace_path: str | os.PathLike[str]) -> Path:
    """Return where the events of the trace at `trace_path` are kept."""
    return Path(f"{os.fspath(trace_path)}{EVENTS_SUFFIX}")
