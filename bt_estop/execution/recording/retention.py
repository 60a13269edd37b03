"""Chooses which incidents leave a folder to make room for a new one.

The choice is made from the files alone, so it also holds for the incidents of earlier runs.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections import defaultdict
from pathlib import Path

from bt_estop.execution.recording.trace_files import FORMAT
from bt_estop.files.kinds import EVENTS_SUFFIX, events_path
from bt_estop.files.output import DRAFT_SUFFIX
from bt_estop.files.sources import is_source

NAME = "incident-%Y%m%dT%H%M%S.%fZ.csv"
# An incident's trace, its events, or the draft of a trace that a killed process has left.
_FILE = re.compile(
    rf"(incident-\d{{8}}T\d{{6}}\.\d{{6}}Z\.csv)(|{re.escape(EVENTS_SUFFIX)}|{DRAFT_SUFFIX})"
)
_LONGEST_LINE = 2**17  # bytes that are read to find a header or a summary
_UNREADABLE = OSError, ValueError, LookupError, TypeError, RecursionError


def files_to_remove(folder: Path, room: float, for_fault: bool) -> list[Path] | None:
    """Return the files whose removal leaves at most `room` bytes of incidents in the folder.

    Plain stops go first, from the oldest on. Incidents with a fault or a spill go next, but only
    if `for_fault` says that the new incident has one too. The result is None if that is not enough.
    """
    incidents = _incidents(folder)
    sizes = {trace: sum(it.stat().st_size for it in files) for trace, files in incidents.items()}
    excess, chosen, faults = sum(sizes.values()) - room, [], []
    for trace in incidents:
        if excess > 0 and _has_fault(trace):
            faults.append(trace)
        elif excess > 0:
            chosen.append(trace)
            excess -= sizes[trace]
    while excess > 0 and for_fault and faults:
        chosen.append(faults.pop(0))
        excess -= sizes[chosen[-1]]
    return None if excess > 0 else [file for trace in chosen for file in incidents[trace]]


def _incidents(folder: Path) -> dict[Path, list[Path]]:
    """Return the files of each of our incidents, oldest first. The events sort last among them."""
    found = defaultdict(list)
    for name in sorted(os.listdir(folder), key=lambda it: (it.endswith(EVENTS_SUFFIX), it)):
        if match := _FILE.fullmatch(name):
            found[folder / match[1]].append(folder / name)
    return {trace: files for trace, files in sorted(found.items()) if _is_ours(trace, files)}


def _is_ours(trace: Path, files: list[Path]) -> bool:
    """Return whether these are an incident's files, which their names alone do not prove."""
    if is_source(trace) or any(file.is_symlink() or not file.is_file() for file in files):
        return False
    with contextlib.suppress(*_UNREADABLE), events_path(trace).open("rb") as events:
        header = json.loads(events.readline(_LONGEST_LINE))
        return bool(header["format"] == FORMAT["format"] and header["incident"])
    return False


def _has_fault(trace: Path) -> bool:
    """Return whether the summary lists a fault or a spill. One that is unreadable may have."""
    with contextlib.suppress(*_UNREADABLE), events_path(trace).open("rb") as events:
        events.seek(max(os.fstat(events.fileno()).st_size - _LONGEST_LINE, 0))
        return bool(json.loads(events.read().splitlines()[-1])["faults"])
    return True
