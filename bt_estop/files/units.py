"""The units that tree files and tables may name."""

from __future__ import annotations

import math
from fractions import Fraction

_DEGREE = Fraction(math.pi) / 180
_CENTI, _MILLI, _MICRO = Fraction(1, 100), Fraction(1, 1000), Fraction(1, 10**6)

# Factors to SI are exact, so that `70 cm` is the same float as `0.7`.
UNITS: dict[str, dict[str, Fraction | int]] = {
    "length": {"m": 1, "cm": _CENTI, "mm": _MILLI, "in": Fraction(254, 10000)},
    "time": {"s": 1, "ms": _MILLI, "min": 60, "h": 3600},
    "angle": {"rad": 1, "deg": _DEGREE, "°": _DEGREE},
    "speed": {"m/s": 1, "cm/s": _CENTI, "mm/s": _MILLI},
    "force": {"N": 1},
    "mass": {"kg": 1, "g": _MILLI},
    "volume": {"m3": 1, "l": _MILLI, "dl": _MILLI / 10, "cl": _MILLI / 100, "ml": _MICRO},
    "frequency": {"Hz": 1, "kHz": 1000},
    "ratio": {"%": _CENTI},
}
_WORDS = {
    "m": "metre metres meter meters",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "in": "inch inches",
    "s": "sec secs seconds",
    "ms": "msec milliseconds",
    "rad": "radians",
    "deg": "degrees",
}
# A table may also spell a unit out, mark a pure number with a dash, or count as stamps do.
SPELLINGS = {
    dimension: {
        word: float(factor)
        for unit, factor in units.items()
        for word in (unit, *_WORDS.get(unit, "").split())
    }
    for dimension, units in UNITS.items()
} | {"ratio": {"-": 1.0}}
SPELLINGS["time"] |= dict.fromkeys(["us", "μs", "usec", "microseconds"], 1e-6)
SPELLINGS["time"] |= dict.fromkeys(["ns", "nsec", "nanoseconds"], 1e-9)
