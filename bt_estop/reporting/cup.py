"""The shape to draw for a container, in the container's own frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bt_estop.quantities import Array
from bt_estop.reporting.events import Event

_SIDES = 32
_MAX_RINGS = 24
# What is drawn when the events give no dimensions.
_STAND_IN_PROFILE = ((0.0, 0.04), (0.12, 0.04))
_STAND_IN_FILL = 0.8  # share of the height


@dataclass(frozen=True, eq=False)
class Cup:
    """A wall made of one outline, scaled at each height.

    Attributes:
        outline: Points round the wall where the radius is 1, shape (sides, 2).
        heights: Of each ring above the frame's origin, from the bottom to the rim.
        radii: Of each ring. For a box, half its length.
        surface: Height of the resting surface above the frame's origin.
        allowed_slosh_deg: None if unknown.
        to_scale: False if the dimensions are a stand-in.
    """

    outline: Array
    heights: Array
    radii: Array
    surface: float
    allowed_slosh_deg: float | None
    to_scale: bool

    @property
    def surface_radius(self) -> float:
        """Radius at the resting surface."""
        return float(np.interp(self.surface, self.heights, self.radii))


def cup_of(event: Event | None) -> Cup:
    """The shape for a `container` event, or a stand-in where it tells too little."""
    described = (event and event["container"]) or {}
    angles = np.linspace(0, 2 * math.pi, _SIDES, endpoint=False)
    outline = np.column_stack([np.cos(angles), np.sin(angles)])
    profile = described.get("profile") or []
    if (box := described.get("box")) and min(box) > 0:
        length, width, height = box
        square = outline / np.abs(outline).max(axis=1, keepdims=True)
        outline, profile = square * [1, width / length], [(0, length / 2), (height, length / 2)]
    to_scale = len(profile) >= 2 and bool(np.max(profile, axis=0).min() > 0)
    rings = np.array(profile if to_scale else _STAND_IN_PROFILE, dtype=float)
    heights, radii = rings[np.unique(np.linspace(0, len(rings) - 1, _MAX_RINGS).astype(int))].T
    known = to_scale and described["fill_height"] is not None
    fill = described["fill_height"] if known else _STAND_IN_FILL * heights[-1]
    surface = -((event and event["surface_depth"]) or 0.0)
    allowed = described.get("allowed_slosh_deg")
    return Cup(outline, heights - fill + surface, radii, surface, allowed, to_scale)


def cup_on_tray(event: Event, cup: Event) -> Cup:
    """The shape for one of the `cups` of a tray's `container` event, at its height on the tray."""
    depth = (event["surface_depth"] or 0.0) - cup["bottom_thickness"] - cup["fill_height"]
    return cup_of({"container": cup, "surface_depth": depth})
