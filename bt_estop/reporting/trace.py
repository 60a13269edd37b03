"""Reads a trace, which may be very long, cut short, or re-saved by a spreadsheet."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bt_estop.arm.model import POSE_JOINTS
from bt_estop.errors import InputError
from bt_estop.files.cells import read_number
from bt_estop.files.rows import Row, split_rows
from bt_estop.files.text import printable, read_recording
from bt_estop.quantities import Array
from bt_estop.reporting.motion import Motion

MAX_BYTES = 2_000_000_000
_POSITION, _QUATERNION = ["x", "y", "z"], ["qx", "qy", "qz", "qw"]
_REQUIRED = ["t", "stopping", *_POSITION, "qw", "qx", "qy", "qz"]
_JOINTS = [f"q{joint}" for joint in range(1, POSE_JOINTS + 2)]  # the last is a spare one
_SLOSH = ["slosh_deg", "slosh_x", "slosh_y"]
_HEAD_LINES, _BLOCK_LINES = 60, 2000
_LONGEST_LINE = 100_000
_LARGEST = 1e10  # admits a Unix time, and keeps every derivative finite
_SHORTEST_STEP = 1e-7  # s
_NORM_TOLERANCE = 0.02


def read_trace(path: Path) -> tuple[Motion, list[str]]:
    """Return the whole rows of a trace, and a warning if a last, partial one was left out.

    Raises:
        InputError: Columns are missing, or a row before the last is unusable.
    """
    name = printable(str(path))
    text, padded = read_recording(path, MAX_BYTES)
    lines = text.split("\n")
    del text  # a long trace should not be held twice
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            cause = f"longer than the limit of {_LONGEST_LINE:,} characters"
            raise InputError(f"{name}, line {number}: {cause}")
    header = find_header(name, lines)
    cut = _drop_partial_row(lines, header) or padded
    blocks = [
        header.read(lines[first : first + _BLOCK_LINES], first)
        for first in range(header.line, len(lines), _BLOCK_LINES)
    ]
    if not sum(map(len, blocks)):
        raise InputError(f"{name} has no whole row below its header")
    motion = _motion(name, dict(zip(header.columns, np.concatenate(blocks).T, strict=True)))
    warning = (
        f"{printable(path.name)} is cut short: "
        f"reporting up to its last whole row, at {motion.times[-1]:.3f} s"
    )
    return motion, [warning] * cut


@dataclass(frozen=True)
class Header:
    """Where a file keeps the columns that we use, and how to read the rows below."""

    source: str
    line: int
    columns: dict[str, int]
    width: int
    delimiter: str

    def motion(self, lines: list[str]) -> Motion:
        """That in some whole rows. Raises `InputError` if one is unusable."""
        if not len(table := self.read(lines, 0)):
            raise InputError(f"{self.source} has no whole row below its header")
        return _motion(self.source, dict(zip(self.columns, table.T, strict=True)))

    def read(self, lines: list[str], skipped: int) -> Array:
        """Our columns of `lines`, which follow the first `skipped` lines of the file."""
        # Reading cell by cell copes with anything, but would take minutes over a long trace.
        if any(map(str.strip, lines)):
            plain = lines if self.delimiter == "," else [line.replace(",", ".") for line in lines]
            with contextlib.suppress(ValueError):
                block = np.loadtxt(plain, delimiter=self.delimiter, comments=None, ndmin=2)
                if block.shape[1] == self.width and (np.abs(block) < _LARGEST).all():
                    return block[:, list(self.columns.values())]
        rows = [row for row in split_rows(lines)[0] if not row.comment]
        numbers = [self._numbers(row.cells, skipped + row.line) for row in rows]
        return np.array(numbers).reshape(-1, len(self.columns))

    def _numbers(self, cells: list[str], line: int) -> list[float]:
        where = f"{self.source}, line {line}"
        if any(map(read_number, cells[self.width :])):
            raise InputError(f"{where}: found {len(cells)} values for {self.width} columns")
        values = []
        for column, index in self.columns.items():
            cell = cells[index] if index < len(cells) else ""
            number = read_number(cell)
            if number is None or number.unit or abs(number.value) >= _LARGEST:
                fault = f"must be a plain number, not '{printable(cell[:40])}'"
                raise InputError(f"{where}: {column} {fault if cell else 'is missing'}")
            values.append(number.value)
        return values


def find_header(name: str, lines: list[str]) -> Header:
    """The header among a trace's first lines. Raises `InputError` if it lacks columns."""
    rows, delimiter = split_rows(lines[:_HEAD_LINES])
    if not rows:
        raise InputError(f"{name} is empty: a trace has the columns {', '.join(_REQUIRED)}")
    known = {*_REQUIRED, *_JOINTS, *_SLOSH}

    def named(row: Row) -> int:
        return len(known.intersection(map(str.lower, row.cells)))

    if all(len(list(filter(read_number, row.cells))) < 2 for row in rows):
        # Only numbers show the delimiter, and a file may end before it has any.
        rows = [row._replace(cells=re.findall(r"\w+", lines[row.line - 1])) for row in rows]
    row = max(rows, key=named)
    headings = [cell.lower().replace(" ", "_") for cell in row.cells]
    joints = _JOINTS if _JOINTS[-1] in headings else _JOINTS[:-1]
    groups = [group for group in (joints, _SLOSH) if set(group) & set(headings)]
    wanted = _REQUIRED + [column for group in groups for column in group]
    if missing := [column for column in wanted if column not in headings]:
        raise InputError(f"{name} lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}")
    if repeated := [column for column in wanted if headings.count(column) > 1]:
        raise InputError(f"{name} has more than one column named {', '.join(repeated)}")
    columns = {column: headings.index(column) for column in wanted}
    return Header(name, row.line, columns, len(headings), delimiter)


def _drop_partial_row(lines: list[str], header: Header) -> bool:
    """Remove the last row if its writer may not have finished it, and say whether it was."""
    last = next(index for index in reversed(range(len(lines))) if lines[index].strip())
    rows, _ = split_rows(lines[max(last - _HEAD_LINES, 0) : last + 1])
    # Without a line end, even a row that has all its cells may have lost digits of the last.
    unended = last == len(lines) - 1 and any(map(str.isalnum, lines[last]))
    short = (
        bool(rows) and not rows[-1].comment and len(rows[-1].cells) <= max(header.columns.values())
    )
    if last < header.line or not (unended or short):
        return False
    del lines[last:]
    return True


def _motion(name: str, table: dict[str, Array]) -> Motion:
    def stack(columns: list[str]) -> Array:
        return np.column_stack([table[column] for column in columns])

    times, quaternion = table["t"], stack(_QUATERNION)
    for row in np.flatnonzero(np.diff(times) < _SHORTEST_STEP):
        raise InputError(f"{name}: t must increase, but {times[row + 1]} follows {times[row]}")
    for row in np.flatnonzero(np.abs(np.linalg.norm(quaternion, axis=1) - 1) > _NORM_TOLERANCE):
        raise InputError(f"{name}: qw, qx, qy, qz are not a unit quaternion at t = {times[row]}")
    return Motion(
        times=times,
        stopping=table["stopping"] > 0,
        position=stack(_POSITION),
        quaternion=quaternion,
        joints=stack([name for name in _JOINTS if name in table]) if _JOINTS[0] in table else None,
        slosh_deg=table.get("slosh_deg"),
        slope=stack(_SLOSH[1:]) if _SLOSH[0] in table else None,
    )
