"""Numbers, with or without a unit, as spreadsheets and people write them."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

_NUMBER = re.compile(
    r"""'?(?P<sign>[-+]?)\ ?(?=[.,]?\d)
    (?P<whole>\d* | [1-9]\d{0,2}(?P<group>[.,'’\ ])\d{3}(?:(?P=group)\d{3})*)
    (?:(?P<mark>(?!(?P=group))[.,])(?P<fraction>\d+) | \.)?
    (?P<exponent>e[-+]?\d{1,4})?
    \ ?(?P<unit>[a-zμ°]*)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_LONGEST_NUMBER = 100  # characters


class Number(NamedTuple):
    """A cell read as a number.

    Attributes:
        value: Its value, in `unit`.
        unit: The unit written after it, in lower case, or "".
        mark: The point or comma that was taken for its decimal mark, or "".
        doubtful: Whether that mark could as well separate thousands, as in 1,234.
    """

    value: float
    unit: str
    mark: str
    doubtful: bool


def read_number(cell: str) -> Number | None:
    """Return the finite number in `cell`, or None if it holds something else."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    if match is None:
        return None
    sign, whole, group, mark, fraction, exponent, unit = match.groups("")
    doubtful = len(fraction) == 3 and 0 < len(whole) <= 3 and whole[0] != "0" and not exponent
    value = float(f"{sign}{whole.replace(group, '')}.{fraction}{exponent}")
    return Number(value, unit.lower(), mark, doubtful) if math.isfinite(value) else None
