"""Which column a heading names, as people write it and as ROS's tools do."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from bt_estop.files.units import SPELLINGS

LONGEST_HEADING = 200  # characters

_UNIT = r"(?:[ _]*[(\[](?:in )?(?P<bracketed>.*)[)\]]|[ _/,-]+(?:in[ _])?(?P<bare>.+))?"
_PLAIN = re.compile(r"(?P<name>[a-z]+)" + _UNIT)
# Words that leave a column's meaning as it is. `Outer` and `velocity` do not.
_FILLER = (
    r"(?:inner|inside|internal|interior|position|pos|coordinate|elapsed|unix|epoch"
    r"|(?:from|above)[ _](?:the[ _])?(?:inside[ _])?(?:bottom|base))"
)
_WORDY = re.compile(
    rf"(?:{_FILLER}[ _.-]*)?(?P<name>[a-z]+)(?:[ _,-]+\(?{_FILLER}\)?)?(?![a-z]){_UNIT}"
)
# Fields of a message, from `rostopic echo -p` (field.pose.position.x) and PlotJuggler
# (/topic/pose/position/x): the pattern, the column, and the unit that the tool writes.
_FIELDS = [
    (re.compile(pattern), name, unit)
    for pattern, name, unit in [
        (r"%time", "t", "ns"),
        (r"__time", "t", "s"),
        (r"field\.header\.stamp", "header.stamp", "ns"),
        (r"(?:field|/[^/]+|(?:.*[./])?(?:position|translation|point))[./]([xyz])", r"\1", "m"),
        (r"(?:.*[./])?(?:orientation|rotation)[./_ ]([xyzw])", r"q\1", ""),
    ]
]


@dataclass(frozen=True)
class Column:
    """A column that a table may have. `dimension` is a key of `SPELLINGS`, or "" for any text."""

    name: str
    dimension: str
    aliases: tuple[str, ...] = ()


def read_heading(
    cell: str, known: Mapping[str, Column], loosely: bool
) -> tuple[Column, str] | None:
    """The column that `cell` names and its unit, which may be "" or unknown; or None.

    Args:
        cell: The heading.
        known: The columns by each of their names.
        loosely: Whether it may have more than a name and a unit.
    """
    text = cell.lower() if len(cell) <= LONGEST_HEADING else ""
    for pattern, name, unit in _FIELDS if loosely else []:
        if (match := pattern.fullmatch(text)) and (column := known.get(match.expand(name))):
            return column, unit
    match = (_WORDY if loosely else _PLAIN).fullmatch(text)
    column = known.get(match["name"]) if match else None
    # x_velocity is another column, whereas x (furlong) is ours with a unit to refuse.
    if match and column and match["bare"] in (None, *SPELLINGS[column.dimension]):
        return column, (match["bracketed"] or match["bare"] or "").strip()
    return None
