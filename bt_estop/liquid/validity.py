"""Where linear potential flow stops describing a real liquid."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bt_estop.liquid.vessel import Vessel

MODELLED_SLOSH = math.radians(15)  # as far as stops have been held against a fluid simulation
SHALLOW_WAVE = 0.5  # wave height over depth
_STEEP_LEAN = math.radians(50)
_LARGE_REACH = 0.5  # m


def doubts(allowed_slosh: float, vessel: Vessel | None, levels: Sequence[float]) -> list[str]:
    """A warning for each assumption of the model that this slosh, at any of `levels`, strains."""
    found = []
    if allowed_slosh > MODELLED_SLOSH * (1 + 1e-9):
        found.append(
            f"the allowed slosh of {math.degrees(allowed_slosh):.3g}° is past the "
            f"{math.degrees(MODELLED_SLOSH):.0f}° up to which the model holds, so real liquid may "
            "spill: set a lower max_slosh"
        )
    if vessel is None:
        return found
    reaches = [vessel.reach(level) for level in levels]
    shallowest = min(level / reach for level, reach in zip(levels, reaches, strict=True))
    if math.tan(allowed_slosh) > SHALLOW_WAVE * shallowest * (1 + 1e-9):
        found.append(
            "the allowed wave is more than half as high as the liquid is deep; "
            "such waves steepen and break, which the model leaves out"
        )
    if max(map(vessel.wall_lean, levels)) > _STEEP_LEAN:
        found.append(
            f"the wall leans more than {math.degrees(_STEEP_LEAN):.0f}° at the surface; "
            "waves there run up or slap, which the model leaves out"
        )
    if max(reaches) > _LARGE_REACH:
        found.append(f"the surface is {2 * max(reaches):.3g} m across: plain numbers are metres")
    return found
