"""Envelopes of trees whose goals come at run time, against stops on the way to goals drawn then."""

from __future__ import annotations

from benchmarks import envelopes
from benchmarks.sheet import Sheet

FIRST_SEED = 22_000  # no allowance was set from these


def measure(sheet: Sheet) -> None:
    """A hundred trees with no stop limits, so that every bound is an estimate."""
    sheet.heading("Envelopes over regions")
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if sheet.quick else 100))
    envelopes.compare(sheet, seeds, regions=True)
