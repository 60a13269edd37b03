"""`keeping_time` beside a Python thread that computes without a pause."""

from __future__ import annotations

from benchmarks import keeping_time
from benchmarks.sheet import Sheet


def measure(sheet: Sheet) -> None:
    """The same five minutes and 40 stops."""
    keeping_time.measure(sheet, busy=True)
