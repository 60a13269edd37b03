"""A shape, what it holds, and how far that may slosh."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any

import numpy as np

from bt_estop.errors import InputError
from bt_estop.liquid.modes import Modes, Pendulum
from bt_estop.liquid.shapes import Box, Rod, Shape
from bt_estop.liquid.validity import MODELLED_SLOSH, SHALLOW_WAVE, doubts
from bt_estop.liquid.vessel import Vessel, require_size
from bt_estop.quantities import (
    GRAVITY,
    Angle,
    Array,
    Distance,
    Quantity,
    Ratio,
    Size,
    require_number,
    require_vector,
)

DEFAULT_MARGIN = 0.15  # twice the worst shortfall that benchmarks/validate_slosh.py finds

# Over a stop of 0.5 s, a mode halfway between two such neighbours drifts 0.15 rad from each.
_FREQUENCY_STEP = 0.6  # rad/s
_MAX_RODS = 32
_MAX_FILLINGS = 16
_SURVEYED_LEVELS = 13


@dataclass(frozen=True)
class Container:
    """A container of liquid. Its frame's origin is the centre of the resting surface, z up.

    Args:
        shape: A cylinder, box, profile or preset, or a bare rod length.
        fill_height: From the inside bottom to the resting surface; 0 if it is empty.
        fill_volume: The fill as a volume, instead of `fill_height`.
        max_slosh: The largest slosh angle, atan(wave height at the wall / radius), used as it
            is. Without it the limit follows from the rim, up to the 15° for which the model holds.
        margin: The share of the room below the rim that is kept back for the model's error.
        fill_range: Lowest and highest fill height for which the limit must also hold.
        rod_range: Shortest and longest rod length for which the limit must also hold.
        bottom_thickness: From its underside to its inside bottom, with any stem or foot.
    """

    shape: Shape
    fill_height: Distance | None = None
    fill_volume: Annotated[float, Quantity("volume", "non-negative")] | None = None
    max_slosh: Angle | None = None
    margin: Ratio = DEFAULT_MARGIN
    fill_range: tuple[Size, Size] | None = None
    rod_range: tuple[Size, Size] | None = None
    bottom_thickness: Distance = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape):
            raise InputError(f"shape must be a Cylinder, Box, Profile or Rod, not {self.shape!r}")
        require_margin(self.margin)
        if require_number("bottom_thickness", self.bottom_thickness, "non-negative"):
            require_size("bottom_thickness", self.bottom_thickness)
        for name in ("fill_range", "rod_range"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _require_range(name, getattr(self, name)))
        if self.rod_range and isinstance(self.shape, Box):
            raise InputError("a box has no single rod length: give fill_range, not rod_range")
        self._check_fill()
        self._check_limit()

    @property
    def empty(self) -> bool:
        """Whether it holds nothing, and so may move as an empty hand does."""
        return isinstance(self.shape, Vessel) and self.level == 0

    @cached_property
    def level(self) -> float:
        """Metres from the inside bottom to the surface, however the fill was given; 0 for a rod."""
        if isinstance(self.shape, Rod):
            return 0.0
        return self.shape.fill_level(self.fill_height, self.fill_volume)

    @cached_property
    def allowed_slosh(self) -> float:
        """The limit on the slosh angle, in radians; infinite if it is empty."""
        if self.empty:
            return math.inf
        if self.max_slosh is not None:
            return float(self.max_slosh)
        vessel = self._vessel
        floor_slope = min(level / vessel.reach(level) for level in self._surveyed_levels)
        slope = min((1 - self.margin) * self._rim_slope, SHALLOW_WAVE * floor_slope)
        return min(math.atan(slope), MODELLED_SLOSH)

    @cached_property
    def mass_depth(self) -> float:
        """How far below the resting surface sideways force acts on the lowest slosh mode."""
        if isinstance(self.shape, Rod):
            return self.shape.rod_length
        if self.empty:
            return 0.0
        first = self.shape.modes(self.level, 1)
        return float(first.depth.flat[first.rod_length.argmax()])

    def modes(self, count: int, width: float = 1.0) -> tuple[Modes, ...]:
        """The lowest `count` modes of the nominal fill, then of fills that span `fill_range`.

        They are those of a container `width` times as wide as stated.
        """
        if isinstance(self.shape, Rod) or self.empty:
            return ()
        fillings = []
        for shape, level in product(self.shape.widened(width), self._planned_levels):
            modes, drop = shape.modes(level, count), self.level - level
            fillings.append(replace(modes, depth=modes.depth + drop, surface_depth=drop))
        return tuple(fillings)

    def pendulums(self, width: float = 1.0, tension: float = 0.0) -> tuple[Pendulum, ...]:
        """A pendulum for the lowest mode of each fill, at a surface `tension` in N/m.

        `width` is a factor on the container's width. It also scales the length of a `Rod`, whose
        frequency is otherwise as it was given.
        """
        if isinstance(self.shape, Box) or self.empty:
            return ()
        if isinstance(self.shape, Rod):
            return (Pendulum(width * self.shape.rod_length),)
        return tuple(filling.pendulum(tension) for filling in self.modes(1, width))

    def range_pendulums(self, width: float = 1.0) -> tuple[Pendulum, ...]:
        """Pendulums that span `rod_range` times `width`, hinged where the nominal one is."""
        if not self.rod_range or self.empty:
            return ()
        nominal, ends = self.pendulums(width)[0], width * np.array(self.rod_range)
        fast, slow = np.sqrt(GRAVITY / ends)
        rods = GRAVITY / np.linspace(fast, slow, _grid_size(fast - slow, _MAX_RODS)) ** 2
        rods[[0, -1]] = ends
        return tuple(replace(nominal, rod_length=rod) for rod in rods.tolist())

    def warnings(self) -> list[str]:
        """Reasons to doubt that the model holds for this container."""
        if self.empty:
            return []
        vessel = self.shape if isinstance(self.shape, Vessel) else None
        found = doubts(self.allowed_slosh, vessel, self._surveyed_levels)
        if vessel and self.max_slosh is not None:
            safe = math.atan((1 - self.margin) * self._rim_slope)
            if self.max_slosh > safe:
                found.append(
                    f"max_slosh leaves less than the margin of {self.margin:.0%} below the rim; "
                    f"{math.degrees(safe):.3g}° would keep it"
                )
        return found

    def outline(self) -> dict[str, Any]:
        """The container's shape and fill as reports draw them, ready for JSON."""
        outline = {
            "shape": self.shape.kind,
            "allowed_slosh_deg": None if self.empty else math.degrees(self.allowed_slosh),
            "fill_height": None,
            "profile": None,
            "box": None,
        }
        if isinstance(self.shape, Rod):
            return outline
        slosh = 0.0 if self.empty else self.allowed_slosh
        top = self.shape.drawn_rim(max(self._surveyed_levels), slosh)
        sizes = {"fill_height": self.level, "bottom_thickness": float(self.bottom_thickness)}
        return outline | sizes | self.shape.drawing(top)

    @property
    def _vessel(self) -> Vessel:
        assert isinstance(self.shape, Vessel)
        return self.shape

    @cached_property
    def _surveyed_levels(self) -> list[float]:
        """Levels across `fill_range`, closer at the low end, where frequency changes fastest."""
        if self.fill_range is None:
            return [self.level]
        low, high = (self._vessel.require_level("fill_range", end) for end in self.fill_range)
        return np.geomspace(low, high, _SURVEYED_LEVELS).tolist()

    @cached_property
    def _planned_levels(self) -> list[float]:
        """The nominal level, then levels across `fill_range` evenly spaced in frequency."""
        if self.fill_range is None:
            return [self.level]
        surveyed = self._surveyed_levels
        rods = np.array([self._vessel.modes(level, 1).rod_length[:, 0] for level in surveyed])
        # Frequency need not rise with the level, so distance is counted along the way.
        steps: Array = abs(np.diff(np.sqrt(GRAVITY / rods), axis=0)).max(axis=1)
        covered = np.concatenate([[0.0], np.cumsum(steps)])
        marks = np.linspace(0, covered[-1], _grid_size(covered[-1], _MAX_FILLINGS))[1:-1]
        levels = [surveyed[0], *np.interp(marks, covered, surveyed).tolist(), surveyed[-1]]
        return list(dict.fromkeys([self.level, *levels]))

    @property
    def _rim_slope(self) -> float:
        return min(map(self._vessel.rim_slope, [self.level, *self._surveyed_levels]))

    def _check_fill(self) -> None:
        if isinstance(self.shape, Rod):
            for name in ("fill_height", "fill_volume", "fill_range", "bottom_thickness"):
                if getattr(self, name) != getattr(Container, name):
                    raise InputError(f"a bare rod length has no walls, so it takes no {name}")
            return
        low, high = self._surveyed_levels[0], self._surveyed_levels[-1]
        if not low - 1e-9 <= self.level <= high + 1e-9:
            raise InputError(
                f"fill_range of {low:g} to {high:g} m must include the fill, {self.level:g} m"
            )

    def _check_limit(self) -> None:
        if self.empty:
            return
        has_rim = isinstance(self.shape, Vessel) and self.shape.rim is not None
        if has_rim and self._rim_slope == 0:
            raise InputError("the container is full to the rim, so any motion would spill")
        if self.max_slosh is None:
            if not has_rim:
                other = "" if isinstance(self.shape, Rod) else ", or the height of its rim"
                raise InputError(f"a {self.shape.kind} needs max_slosh{other}")
            return
        degrees = math.degrees(require_number("max_slosh", self.max_slosh))
        if not 0 < degrees < 90:
            raise InputError(f"max_slosh must be above 0° and below 90°, not {degrees:g}°")
        if has_rim and math.tan(self.max_slosh) > self._rim_slope * (1 + 1e-9):
            raise InputError(
                f"max_slosh of {degrees:g}° would spill: the liquid reaches the rim at "
                f"{math.degrees(math.atan(self._rim_slope)):.3g}°"
            )


def require_margin(value: object) -> float:
    """Return `value` as a share from 0 up to but not including 1, or raise `InputError`."""
    margin = require_number("margin", value, "non-negative")
    if margin >= 1:
        raise InputError(f"margin is a share and must be below 1, not {margin:g}")
    return margin


def _require_range(name: str, value: object) -> tuple[float, float]:
    low, high = (require_size(name, end) for end in require_vector(name, value, 2).tolist())
    if low > high:
        raise InputError(f"{name} must give the smaller value first, not {low:g} then {high:g}")
    return low, high


def _grid_size(frequency_span: float, most: int) -> int:
    return min(math.ceil(frequency_span / _FREQUENCY_STEP) + 1, most)
