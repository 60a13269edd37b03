"""How far a real set-up may be from what the user measured."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bt_estop.errors import InputError
from bt_estop.quantities import Delay, Distance, Ratio, require_number

# Past these a figure is a guess, or was meant in other units.
_WIDEST = {"radius": (0.5, "50 %"), "surface": (0.2, "200 mm"), "lag": (0.05, "50 ms")}
_RADIUS_STEP = 0.1  # over a stop, a mode halfway between two such cups drifts 0.25 rad from each


@dataclass(frozen=True)
class Tolerance:
    """Errors of a real set-up. The slosh limit holds with all of them at once, either way.

    Args:
        radius: The share by which the container may be wider or narrower than stated.
        surface: How much higher or lower than stated its surface may sit in the grip, and how far
            off its axis.
        lag: How far the arm's heavy joints may run behind or ahead of its last three.
    """

    radius: Ratio = 0.05
    surface: Distance = 0.005
    lag: Delay = 0.002

    def __post_init__(self) -> None:
        for name, (widest, text) in _WIDEST.items():
            value = require_number(f"the {name} tolerance", getattr(self, name), "non-negative")
            if value > widest:
                raise InputError(
                    f"the {name} tolerance of {value:g} is too wide for any safe stop: the most "
                    f"is {text}, and plain numbers are SI"
                )

    def __str__(self) -> str:
        return (
            f"radius {100 * self.radius:g} %, surface {1e3 * self.surface:g} mm, "
            f"lag {1e3 * self.lag:g} ms"
        )

    def widths(self) -> list[float]:
        """The factors on the container's width that are checked: 1 − `radius` to 1 + `radius`."""
        steps = math.ceil(2 * self.radius / _RADIUS_STEP - 1e-9)
        return [1 + self.radius * (2 * step / max(steps, 1) - 1) for step in range(steps + 1)]

    def drops(self) -> list[float]:
        """The errors in the surface's height that are checked: ±`surface`, positive downwards."""
        return sorted({-self.surface, self.surface})


USUAL, EXACT = Tolerance(), Tolerance(0.0, 0.0, 0.0)
