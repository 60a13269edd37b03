"""The shapes that a container can have."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bt_estop.liquid.modes import Modes
from bt_estop.liquid.profile import Profile
from bt_estop.liquid.vessel import Vessel, require_size, water_damping
from bt_estop.quantities import Array, Size

__all__ = ["Box", "Cylinder", "Profile", "Rod", "Shape"]


class _Prism(Vessel):
    """Upright walls on a flat bottom, for which the modes have closed forms."""

    height: float | None

    @property
    def rim(self) -> float | None:
        return self.height

    def _require_sizes(self, **sizes: float) -> None:
        for name, size in sizes.items():
            require_size(name, size)
        if self.height is not None:
            require_size("height", self.height)

    @staticmethod
    def _rods_and_depths(wavenumber: Array, level: float) -> tuple[Array, Array]:
        """ω² = g k tanh(k h), and the sideways force is felt at depth (2 / k) tanh(k h / 2)."""
        rod_length = 1 / (wavenumber * np.tanh(wavenumber * level))
        return rod_length, 2 / wavenumber * np.tanh(wavenumber * level / 2)


@dataclass(frozen=True)
class Cylinder(_Prism):
    """An upright cylinder.

    Args:
        radius: Inside radius.
        height: From the inside bottom to the rim. Without it, the container needs `max_slosh`.
    """

    radius: Size
    height: Size | None = None

    kind: ClassVar[str] = "cylinder"

    def __post_init__(self) -> None:
        self._require_sizes(radius=self.radius)

    def volume(self, level: float) -> float:
        return math.pi * self.radius**2 * level

    def reach(self, level: float) -> float:
        return self.radius

    def modes(self, level: float, count: int) -> Modes:
        from scipy.special import jnp_zeros  # slow to import, and `check` never needs it

        roots = np.tile(jnp_zeros(1, count), (2, 1))
        wavenumber, shares = roots / self.radius, 2 / (roots**2 - 1)
        rod_length, depth = self._rods_and_depths(wavenumber, level)
        return Modes(rod_length, depth, shares, wavenumber, water_damping(self.radius), self.radius)

    def widened(self, factor: float) -> list[Vessel]:
        return [replace(self, radius=factor * self.radius)]

    def drawing(self, top: float) -> dict[str, Any]:
        return {"profile": [[0.0, float(self.radius)], [top, float(self.radius)]]}


@dataclass(frozen=True)
class Box(_Prism):
    """A rectangular tank. Its two sets of modes turn with it.

    Args:
        length: Inside size along the container's x axis.
        width: Inside size along its y axis.
        height: From the inside bottom to the rim. Without it, the container needs `max_slosh`.
    """

    length: Size
    width: Size
    height: Size | None = None

    kind: ClassVar[str] = "box"

    def __post_init__(self) -> None:
        self._require_sizes(length=self.length, width=self.width)

    def volume(self, level: float) -> float:
        return self.length * self.width * level

    def reach(self, level: float) -> float:
        return math.hypot(self.length, self.width) / 2

    def modes(self, level: float, count: int) -> Modes:
        phases = np.tile(np.pi * np.arange(1, 2 * count, 2), (2, 1))
        wavenumber, shares = phases / [[self.length], [self.width]], 8 / phases**2
        rod_length, depth = self._rods_and_depths(wavenumber, level)
        reach = self.reach(level)
        return Modes(rod_length, depth, shares, wavenumber, water_damping(reach), reach, turns=True)

    def widened(self, factor: float) -> list[Vessel]:
        # The two sides are measured apart, so the width may be off the other way.
        widths = {factor * self.width, (2 - factor) * self.width}
        return [replace(self, length=factor * self.length, width=each) for each in sorted(widths)]

    def drawing(self, top: float) -> dict[str, Any]:
        return {"box": [float(self.length), float(self.width), top]}


@dataclass(frozen=True)
class Rod:
    """Models the liquid as one pendulum, hinged at the centre of the surface, with no walls.

    Args:
        rod_length: The pendulum's length, g / ω².
    """

    rod_length: Size

    kind: ClassVar[str] = "rod"

    def __post_init__(self) -> None:
        require_size("rod_length", self.rod_length)


Shape = Cylinder | Box | Profile | Rod
