"""Inside dimensions of everyday containers. They are typical, not those of any one product."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from bt_estop.liquid.shapes import Cylinder, Profile

# The bowl, as (height, radius) in millimetres.
_WINE_GLASS = [
    (0, 0), (1, 8), (3, 14), (6, 20), (10, 25.5), (15, 30.5), (21, 35), (28, 38), (35, 39.5),
    (42, 40), (50, 39.5), (60, 38.5), (70, 37), (80, 35), (90, 33), (100, 31),
]  # fmt: skip

PRESETS: Mapping[str, Cylinder | Profile] = MappingProxyType(
    {
        "mug": Cylinder(radius=0.0375, height=0.09),
        "paper_cup": Profile(heights=[0.0, 0.085], radii=[0.026, 0.038]),
        "wine_glass": Profile(
            heights=[height / 1000 for height, _ in _WINE_GLASS],
            radii=[radius / 1000 for _, radius in _WINE_GLASS],
        ),
        "beaker": Cylinder(radius=0.0335, height=0.093),
    }
)
"""Ready-made shapes for a `Container`: `mug`, `paper_cup`, `wine_glass` and `beaker`."""
