"""Splitting a delimited file into cells, whichever delimiter it was saved with."""

from __future__ import annotations

import csv
import re
import unicodedata
from typing import NamedTuple

from bt_estop.files.cells import read_number

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLED_LINES = 100
_SAMPLED_CHARACTERS = 2000
# A bracketed unit belongs to the name before it.
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: [(\[][^\s)\]]*[)\]])?')
# A spreadsheet's #N/A, #REF! or ##### is a value gone wrong, and must not hide its row.
_COMMENT = re.compile(r'[ "]*#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])')
_LOOKALIKES = {ord(dash): "-" for dash in "−–"} | dict.fromkeys(map(ord, "\u200b\ufeff\x1a"))


class Row(NamedTuple):
    """The trimmed cells of one line, which is counted from 1. A comment's `#` is left off."""

    line: int
    cells: list[str]
    comment: bool


def split_rows(lines: list[str]) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the delimiter between their cells."""
    # Compatibility forms turn no-break spaces and full-width digits into plain ones.
    plain = (unicodedata.normalize("NFKC", line).translate(_LOOKALIKES) for line in lines)
    filled = [(number, line) for number, line in enumerate(plain, 1) if line.strip()]
    sample = [line for _, line in filled[:: len(filled) // _SAMPLED_LINES + 1]]
    delimiter = max(_DELIMITERS, key=lambda candidate: _digits_read(sample, candidate))
    rows = []
    for number, line in filled:
        comment = _COMMENT.match(line) is not None
        cells = _split(line.replace("#", "", 1) if comment else line, delimiter)
        if cells:
            rows.append(Row(number, cells, comment))
    return rows, delimiter


def _digits_read(lines: list[str], delimiter: str) -> int:
    """How many digits `delimiter` puts into rows of numbers. The right one leaves none behind."""
    total = 0
    for line in lines:
        cells = _split(line[:_SAMPLED_CHARACTERS], delimiter)
        numbers = [cell for cell in cells if read_number(cell)]
        if len(numbers) > 1:
            total += sum(map(str.isdigit, "".join(numbers)))
    return total


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        # A line at a time, so that an unclosed quote cannot swallow the rows below it.
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
