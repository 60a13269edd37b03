"""Numeric CSV files: the clean file's values in SI units, or a message that names the line."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from bt_estop.errors import InputError
from bt_estop.files.cells import Number, read_number
from bt_estop.files.headings import Column, read_heading
from bt_estop.files.rows import Row, split_rows
from bt_estop.files.text import printable, read_text
from bt_estop.files.units import SPELLINGS
from bt_estop.quantities import Array

MAX_BYTES, MAX_LINES, MAX_LINE_LENGTH = 8_000_000, 100_000, 10_000
_HEADER_ROWS = 50  # how far down a header is looked for
_LONGEST_QUOTE = 60  # characters
# "Sizes in mm" speaks for the columns, whereas "An 80 mm cup" does not.
_UNIT_IN_TITLE = re.compile(
    r"(?<![a-z\d])(?<!\d )"
    r"(?:mm|cm|ms|inch(?:es)?|(?:milli|centi)(?:met|sec)[a-z]+|deg(?:rees)?)(?![a-z])"
)


Layout = Sequence[Column]


@dataclass(frozen=True, eq=False)
class Table:
    """A file's numbers.

    Attributes:
        source: What messages call the file.
        columns: By name, in SI units.
        lines: The line that each row came from.
        units: What the file says each column is in, or "".
        headed: Whether a header named the columns.
        words: For each column of text, the different words in it.
    """

    source: str
    columns: dict[str, Array]
    lines: list[int]
    units: dict[str, str]
    headed: bool
    words: dict[str, set[str]]

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.source}, line {self.lines[row]}"


def read_table(
    path: str | os.PathLike[str], layouts: Sequence[Layout], extra: Layout = ()
) -> Table:
    """Read a table that has the columns of one of `layouts`.

    A header may give the columns in any order, among others, and name their units. Without one,
    the first layout with as many columns as the file is taken, in SI units. Columns in `extra` are
    read too if a header names them.

    Raises:
        InputError: If the file is no such table, or could be read in two ways.
    """
    source, text = printable(os.fspath(path)), read_text(path, MAX_BYTES)
    lines = text.rstrip().split("\n")
    if len(lines) > MAX_LINES:
        raise InputError(f"{source} has more than the limit of {MAX_LINES:,} lines")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{source}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
    rows, delimiter = split_rows(lines)
    return _Reader(source, delimiter, layouts, extra).read(rows)


@dataclass
class _Field:
    """Where a column is in the file, and the unit that its heading names."""

    column: Column
    index: int
    unit: str = ""


@dataclass
class _Reader:
    source: str
    delimiter: str
    layouts: Sequence[Layout]
    extra: Layout

    def read(self, rows: list[Row]) -> Table:
        header = self._find_header(rows)
        if header is None:
            first = next((row for row in rows if _is_data(row)), None)
            if first is None:
                self._refuse(None, f"there are no rows of numbers; expected {self._expected()}")
            titles, body = rows[: rows.index(first)], rows[rows.index(first) :]
            found, width = self._positional_fields(first, titles), len(first.cells)
            fields = [field for field in found if field.column.dimension]
            texts = [field for field in found if not field.column.dimension]
        else:
            titles, body = rows[: rows.index(header)], rows[rows.index(header) + 1 :]
            fields, width = self._named_fields(header), len(header.cells)
            texts = self._text_fields(header)
            if body and _take_units(body[0], fields):
                body = body[1:]
        body = [row for row in body if not row.comment]
        if header and "__time" in header.cells:
            # PlotJuggler gives each message of every topic a row, and leaves the other cells empty.
            ours = [field.index for field in fields if field.column.dimension != "time"]
            body = [row for row in body if any(any(row.cells[i : i + 1]) for i in ours)]
        if not body:
            self._refuse(header, "there are no rows of numbers below the header")
        numbers = [self._numbers(row, fields, width) for row in body]
        self._check_marks(body, fields, numbers)
        columns = {}
        for field, cells in zip(fields, zip(*numbers, strict=True), strict=True):
            columns[field.column.name] = self._convert(body, field, cells)
        self._check_unstated_units(fields, titles, header)
        units = {field.column.name: field.unit for field in fields}
        words: dict[str, set[str]] = {}
        for field in texts:
            said = {row.cells[field.index] for row in body if field.index < len(row.cells)}
            words.setdefault(field.column.name, set()).update(said - {""})
        return Table(self.source, columns, [row.line for row in body], units, bool(header), words)

    def _text_fields(self, header: Row) -> list[_Field]:
        """The columns of text that `header` names, perhaps as the last field of a ROS message."""
        known = {it.name: it for layout in self.layouts for it in layout if not it.dimension}
        names = (re.split("[./]", cell.lower())[-1] for cell in header.cells)
        return [_Field(known[name], index) for index, name in enumerate(names) if name in known]

    def _find_header(self, rows: list[Row]) -> Row | None:
        """The row above the numbers that names the most columns; the lowest, of several."""
        best, most = None, 2
        for row in rows[:_HEADER_ROWS]:
            if not row.comment and sum(map(_is_number, row.cells)) > max(1, len(row.cells) / 2):
                break
            named = len(self._headings(row))
            if named >= most:
                best, most = row, named
        return best

    def _headings(self, row: Row) -> list[_Field]:
        """The columns that `row` names. Plain headings come first, if they are enough."""
        known = {
            name: column
            for layout in (*self.layouts, self.extra)
            for column in layout
            if column.dimension
            for name in (column.name, *column.aliases)
        }
        for loosely in (False, True):
            found = (read_heading(cell, known, loosely) for cell in row.cells)
            fields = [_Field(it[0], index, it[1]) for index, it in enumerate(found) if it]
            if any(set(layout) <= {field.column for field in fields} for layout in self.layouts):
                break
        return fields

    def _named_fields(self, header: Row) -> list[_Field]:
        fields: dict[Column, _Field] = {}
        for field in self._headings(header):
            if (first := fields.setdefault(field.column, field)) is not field:
                both = " and ".join(_quote(header.cells[each.index]) for each in (first, field))
                self._refuse(header, f"two columns give {field.column.name}: {both}; keep one")
        complete = [layout for layout in self.layouts if set(layout) <= set(fields)]
        stray = set(fields).difference(self.extra, *complete)
        if stray or not complete:
            nearest = max(self.layouts, key=lambda layout: len(stray.intersection(layout)))
            missing = ", ".join(column.name for column in nearest if column not in fields)
            self._refuse(header, f"the header {_quote(', '.join(header.cells))} lacks {missing}")
        return [
            fields[column] for column in (*max(complete, key=len), *self.extra) if column in fields
        ]

    def _positional_fields(self, first: Row, titles: list[Row]) -> list[_Field]:
        margin = next(index for index, cell in enumerate(first.cells) if cell)
        count = len(first.cells) - margin
        for row in titles[-2:]:
            # Unknown names may stand for other quantities, or for ours in another order.
            named = self._headings(row) and not row.comment
            if named or (sum(map(bool, row.cells)) == count > 1 and not row.comment):
                heading = _quote(", ".join(row.cells))
                self._refuse(row, f"the header is {heading}; expected {self._expected()}")
        layout = next((each for each in self.layouts if _fits(each, first.cells[margin:])), None)
        if layout is None:
            self._refuse(
                first, f"found {count} column(s) and no header; expected {self._expected()}"
            )
        return [_Field(column, index) for index, column in enumerate(layout, margin)]

    def _numbers(self, row: Row, fields: list[_Field], width: int) -> list[Number]:
        # A note may follow the last column, but a number there means that the columns have slipped.
        if any(map(_is_number, row.cells[width:])):
            hint = "; with decimal commas, separate by semicolons" if self.delimiter == "," else ""
            self._refuse(row, f"found {len(row.cells)} values for {width} columns{hint}")
        numbers = []
        for field in fields:
            cell = row.cells[field.index] if field.index < len(row.cells) else ""
            number = read_number(cell)
            if number is None:
                fault = f"must be a finite number, not {_quote(cell)}" if cell else "is missing"
                self._refuse(row, f"{field.column.name} {fault}")
            numbers.append(number)
        return numbers

    def _check_marks(self, body: list[Row], fields: list[_Field], rows: list[list[Number]]) -> None:
        """Refuse 1,234 and 1.234 unless the rest of the file shows which mark is the decimal."""
        proven = {number.mark for row in rows for number in row if not number.doubtful} - {""}
        if not proven and self.delimiter in ", ":
            proven = {"."}
        for row, numbers in zip(body, rows, strict=True):
            for field, number in zip(fields, numbers, strict=True):
                if number.doubtful and proven != {number.mark}:
                    self._refuse(
                        row,
                        f"{field.column.name} of {_quote(row.cells[field.index])} could be "
                        f"{number.value:g} or {number.value * 1000:g}: use one decimal mark "
                        "throughout, no thousands separator, and not exactly three decimals",
                    )

    def _convert(self, body: list[Row], field: _Field, cells: Sequence[Number]) -> Array:
        name, units = field.column.name, SPELLINGS[field.column.dimension]
        heading, stated = field.unit, next((cell.unit for cell in cells if cell.unit), "")
        values = []
        for row, cell in zip(body, cells, strict=True):
            unit = cell.unit or heading
            if unit and unit not in units:
                known = ", ".join(unit for unit in units if len(unit) <= 3)
                self._refuse(row, f"{name} has the unknown unit {_quote(unit)}; use {known}")
            if heading and units.get(heading) != units[unit]:
                self._refuse(row, f"{name} is in {unit} here, but in {_quote(heading)} above")
            if stated and not unit and cell.value:
                self._refuse(row, f"{name} has no unit here, but other rows are in {stated}")
            values.append(cell.value * units.get(unit, 1.0))
        field.unit = heading or stated
        return np.array(values)

    def _check_unstated_units(
        self, fields: list[_Field], titles: list[Row], header: Row | None
    ) -> None:
        """Refuse to take a column as SI when the file mentions another unit for its dimension."""
        mentions = [(header, field.unit) for field in fields]
        for row in titles:
            mentions += [
                (row, unit) for unit in _UNIT_IN_TITLE.findall(" ".join(row.cells).lower())
            ]
        for field in fields:
            for place, unit in mentions:
                if not field.unit and SPELLINGS[field.column.dimension].get(unit, 1.0) != 1.0:
                    name = field.column.name
                    self._refuse(
                        place,
                        f"the file mentions {unit}, but {name} has no unit: "
                        f"state it in the header, as in '{name} ({unit})'",
                    )

    def _expected(self) -> str:
        plain = [layout for layout in self.layouts if all(column.dimension for column in layout)]
        names = (",".join(column.name for column in layout) for layout in plain)
        return "the columns " + " or ".join(names)

    def _refuse(self, row: Row | None, cause: str) -> NoReturn:
        line = f", line {row.line}" if row else ""
        raise InputError(f"{self.source}{line}: {cause}")


def _take_units(row: Row, fields: list[_Field]) -> bool:
    """Give `fields` their units if `row` holds units instead of numbers, and say whether it did."""
    cells = {index: cell.strip("()[]- ").lower() for index, cell in enumerate(row.cells)}
    units = [cells.get(field.index) or field.unit for field in fields]
    for field, unit in zip(fields, units, strict=True):
        if unit not in ("", *SPELLINGS[field.column.dimension]) or field.unit not in ("", unit):
            return False
    for field, unit in zip(fields, units, strict=True):
        field.unit = unit
    return True


def _fits(layout: Layout, cells: list[str]) -> bool:
    """Whether `cells` are as many as the columns, and have no number where text belongs."""
    return len(layout) == len(cells) and all(
        column.dimension or not _is_number(cell) for column, cell in zip(layout, cells, strict=True)
    )


def _is_number(cell: str) -> bool:
    return read_number(cell) is not None


def _is_data(row: Row) -> bool:
    return not row.comment and any(map(_is_number, row.cells))


def _quote(text: str) -> str:
    return f"'{printable(text[:_LONGEST_QUOTE])}{'…' * (len(text) > _LONGEST_QUOTE)}'"
