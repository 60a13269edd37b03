"""Numbers as people write them, with or without a unit."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from bt_estop.files.units import UNITS
from bt_estop.loading.location import LoadError, shorten, unknown
from bt_estop.loading.values import Scalar

_BY_SPELLING = {
    unit.casefold(): (dimension, factor)
    for dimension, units in UNITS.items()
    for unit, factor in units.items()
}

NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MEASURE = re.compile(rf"({NUMBER})\s*([^\s0-9.,:_+-]\S*)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|infinity|nan)(\s.*)?", re.IGNORECASE)


def dimension_of(scalar: Scalar) -> str | None:
    """The dimension of a number with a known unit, "" for a bare number, and otherwise None."""
    parts = _split(scalar)
    if parts is None:
        return "" if _NOT_FINITE.fullmatch(scalar.text) else None
    return _BY_SPELLING.get(parts[1].casefold(), (None,))[0] if parts[1] else ""


def read_number(scalar: Scalar, label: str, dimension: str) -> float | None:
    """The SI value of a scalar, or None if it does not look like a number at all.

    A `dimension` of "" takes no unit.
    """
    parts = _split(scalar)
    if parts is None and not _NOT_FINITE.fullmatch(scalar.text):
        return None
    digits, unit = parts or ("nan", "")
    if _THOUSANDS.fullmatch(digits):
        readings = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise LoadError(scalar.at, f"{label}: '{digits}' is ambiguous; write {readings}")
    factor = _factor(scalar, label, dimension, unit) if unit else 1
    number = float(digits.replace(",", "."))
    if not math.isfinite(number * factor):
        raise LoadError(scalar.at, f"{label} must be finite, not '{shorten(scalar.text)}'")
    return number if factor == 1 else float(Fraction(repr(number)) * factor)


def _split(scalar: Scalar) -> tuple[str, str] | None:
    found = _MEASURE.fullmatch(scalar.text.strip().replace("−", "-").replace("³", "3"))
    return (found[1], found[2] or "") if found else None


def _factor(scalar: Scalar, label: str, dimension: str, unit: str) -> Fraction | int:
    if not dimension:
        raise LoadError(scalar.at, f"{label} takes no unit, but has '{shorten(unit)}'")
    valid = f"use {', '.join(UNITS[dimension])}"
    if unit.casefold() not in _BY_SPELLING:
        # `sec` is nearest to `s` and `meters` to `m`, but `millis` is not: list them all.
        raise LoadError(scalar.at, f"{label}: {unknown('unit', unit, (), valid)}")
    measured, factor = _BY_SPELLING[unit.casefold()]
    if measured != dimension:
        cause = f"{label}: '{unit}' is a unit of {measured}, not of {dimension}; {valid}"
        raise LoadError(scalar.at, cause)
    return factor
