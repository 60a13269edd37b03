"""Physical constants, and annotated types that say what a number measures.

Values are always SI. The annotations on constructors tell the YAML loader which units to accept
and which values to refuse; the `require_*` functions give Python callers the same protection.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bt_estop import margins
from bt_estop.errors import InputError

GRAVITY = 9.81  # m/s²
TICK = 0.001  # s, the control period
REST_SPEED = 0.01  # m/s
REST_SPIN = 0.05  # rad/s
SLOSH_TOLERANCE_DEG = 0.03  # how far past its limit slosh may read before it is a fault
MIN_SEATING = margins.MIN_SEATING

Array = NDArray[np.floating[Any]]
Sign = Literal["any", "positive", "non-negative"]


@dataclass(frozen=True)
class Quantity:
    """Marks a finite float as a measure of `dimension`."""

    dimension: Literal[
        "length", "time", "angle", "speed", "force", "mass", "volume", "frequency", "ratio"
    ]
    sign: Sign = "any"


Coordinate = Annotated[float, Quantity("length")]
Size = Annotated[float, Quantity("length", "positive")]
Distance = Annotated[float, Quantity("length", "non-negative")]
Duration = Annotated[float, Quantity("time", "positive")]
Delay = Annotated[float, Quantity("time", "non-negative")]
Angle = Annotated[float, Quantity("angle")]
Speed = Annotated[float, Quantity("speed", "positive")]
Force = Annotated[float, Quantity("force", "positive")]
Volume = Annotated[float, Quantity("volume", "positive")]
Frequency = Annotated[float, Quantity("frequency", "positive")]
Ratio = Annotated[float, Quantity("ratio", "non-negative")]
Point = tuple[Coordinate, Coordinate, Coordinate]
Direction = tuple[float, float, float]


@dataclass(frozen=True)
class Ref:
    """Stands for the value under `key` on the blackboard, read when it is needed."""

    key: str


def require_number(name: str, value: object, sign: Sign = "any") -> float:
    """Return `value` as a finite float of the given sign, or raise `InputError`."""
    try:
        number = float(value) if isinstance(value, (float, Real)) else math.nan
    except OverflowError:
        number = math.inf
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if (sign == "positive" and number <= 0) or (sign == "non-negative" and number < 0):
        raise InputError(f"{name} must be {sign}, not {number:g}")
    return number


def require_vector(name: str, value: object, size: int = 3) -> Array:
    """Return `value` as an array of `size` finite floats, or raise `InputError`."""
    try:
        vector = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        vector = np.empty(0)
    if vector.shape != (size,) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be {size} finite numbers, not {value!r}")
    return vector


def require_direction(name: str, value: object) -> Array:
    """Return `value` scaled to unit length, or raise `InputError`."""
    vector = require_vector(name, value)
    length = math.hypot(*vector)
    if length == 0:
        raise InputError(f"{name} must not be zero: it gives a direction")
    return vector / length


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    valid = list(choices)
    if value not in valid:
        raise InputError(f"{name} must be one of {', '.join(valid)}, not {value!r}")
