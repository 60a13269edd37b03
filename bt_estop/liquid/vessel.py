"""What every shape with walls has in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from bt_estop.errors import InputError
from bt_estop.liquid.modes import Modes
from bt_estop.quantities import GRAVITY, require_number

SMALLEST_SIZE = 1e-4  # m
LARGEST_SIZE = 10.0  # m; anything larger was meant in millimetres
WATER_VISCOSITY = 1.0e-6  # m²/s


class Vessel(ABC):
    """The inside of a container. Heights, `level` among them, are metres above its bottom."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def rim(self) -> float | None:
        """The height of the rim, if it is known."""

    @abstractmethod
    def volume(self, level: float) -> float:
        """The volume in m³ when filled to `level`, a height above the inside bottom."""

    @abstractmethod
    def reach(self, level: float) -> float:
        """Distance from the axis to the farthest point of a surface at `level`."""

    @abstractmethod
    def modes(self, level: float, count: int) -> Modes:
        """The lowest `count` slosh modes when filled to `level`, with depths below that surface."""

    @abstractmethod
    def widened(self, factor: float) -> list[Vessel]:
        """The shapes to check if this one may be `factor` times as wide as stated."""

    @abstractmethod
    def drawing(self, top: float) -> dict[str, Any]:
        """The `profile` or `box` entry of `Container.outline`, with the rim at height `top`."""

    def level_of(self, volume: float) -> float:
        """The height of the surface above the inside bottom when it holds `volume`, in m³."""
        return volume / self.volume(1.0)

    def wall_lean(self, level: float) -> float:
        """Radians between the vertical and the wall that a surface at `level` meets."""
        return 0.0

    def fill_level(self, fill_height: float | None, fill_volume: float | None) -> float:
        """The surface's height from exactly one of the two, checked against the rim; 0 if empty."""
        if (fill_height is None) == (fill_volume is None):
            raise InputError(f"a {self.kind} needs exactly one of fill_height and fill_volume")
        name, fill = (
            ("fill_height", fill_height) if fill_volume is None else ("fill_volume", fill_volume)
        )
        if require_number(name, fill, "non-negative") == 0:
            return 0.0
        if fill_volume is None:
            return self.require_level("fill_height", fill_height)
        volume = fill_volume
        if self.rim is not None and _exceeds(volume, capacity := self.volume(self.rim)):
            raise InputError(
                f"fill_volume of {volume * 1e6:g} ml is more than the {capacity * 1e6:.4g} ml "
                f"that fit below {self.describe_rim()}"
            )
        return self.require_level("the level of fill_volume", self.level_of(volume))

    def require_level(self, name: str, value: object) -> float:
        """Return `value` as a level that this vessel can be filled to, or raise `InputError`."""
        level = require_number(name, value, "positive")
        if self.rim is not None:
            if _exceeds(level, self.rim):
                raise InputError(f"{name} of {level:g} m is above {self.describe_rim()}")
            level = level if _exceeds(self.rim, level) else float(self.rim)
        require_size(name, level)
        if self.reach(level) < SMALLEST_SIZE:
            raise InputError(f"{name} of {level:g} m leaves no free surface: the shape is closed")
        return level

    def describe_rim(self) -> str:
        """Words for the rim in a message, such as "the rim at 0.09 m"."""
        return f"the rim at {self.rim:g} m"

    def drawn_rim(self, level: float, slosh: float) -> float:
        """The rim's height for a drawing. An unknown one is put clear of the waves."""
        return float(self.rim or level + max(0.25, 1.5 * math.tan(slosh)) * self.reach(level))

    def rim_slope(self, level: float) -> float:
        """The slope at which a surface at `level` reaches the rim; infinite without a rim.

        It is the height left below the rim, divided by the larger of the radii at the surface and
        at the rim. A narrowing wall adds no room, because it steepens the wave that runs into it.
        """
        if self.rim is None:
            return math.inf
        return (self.rim - level) / max(self.reach(level), self.reach(self.rim))


def require_size(name: str, value: object) -> float:
    """Return `value` as a length that a container can have, or raise `InputError`."""
    size = require_number(name, value, "positive")
    if not SMALLEST_SIZE <= size <= LARGEST_SIZE:
        raise InputError(
            f"{name} must be between {SMALLEST_SIZE:g} and {LARGEST_SIZE:g} m, not {size:g} m"
        )
    return size


def water_damping(radius: float) -> float:
    """The damping ratio of water in a deep cylinder: ζ = 0.79 √(ν / √(g R³)).

    Shallow fills, sloping walls and thicker liquids damp more, so this errs on the safe side.
    """
    return 0.79 * math.sqrt(WATER_VISCOSITY / math.sqrt(GRAVITY * radius**3))


def _exceeds(value: float, limit: float) -> bool:
    # A brim-full fill may differ from the rim by the rounding of a unit conversion.
    return value > limit * (1 + 1e-9)
