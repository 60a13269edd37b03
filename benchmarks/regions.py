"""Envelopes of trees whose goals come at run time, against stops on the way to goals drawn then."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks import envelopes
from benchmarks.availability import on_all_cores
from benchmarks.sheet import Sheet

FIRST_SEED = 22_000  # no allowance was set from these


def _trial(seed: int) -> tuple[int, dict, envelopes.Stops]:
    with tempfile.TemporaryDirectory() as name:
        return envelopes.trial(seed, Path(name), regions=True)


def measure(sheet: Sheet) -> None:
    """A hundred trees with no stop limits, so that every bound is an estimate."""
    sheet.heading("Envelopes over regions")
    seeds = range(FIRST_SEED, FIRST_SEED + (2 if sheet.quick else 100))
    envelopes.tabulate(sheet, on_all_cores(_trial, seeds))
