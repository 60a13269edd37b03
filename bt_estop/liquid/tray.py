"""A tray of cups, which only friction and their weight hold in place."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.shapes import Box, Cylinder, Rod
from bt_estop.liquid.vessel import require_size
from bt_estop.margins import GRIP_SHARE, SLOSH_OF_GRIP
from bt_estop.quantities import (
    Array,
    Coordinate,
    Distance,
    Ratio,
    Size,
    require_number,
    require_vector,
)

MOST_CUPS = 6
_LEAST_FRICTION, _MOST_FRICTION = 0.05, 2.0
_TALL = 4.0  # radii
_DRY_ROD = 0.02  # m
_THINNEST = 0.001  # m, as drawn
_FLUSH = 1e-9  # m

# The columns of `Tray._stands`: where a cup's axis is; the heights of its surface, of the tray and
# of the highest that its centre of mass can be; the lever by which a twist uses up friction; the
# largest ratio of sideways to normal force; and whether its waves turn with it.
X, Y, SURFACE, FOOT, MASS, LEVER, GRIP, TURNS, STAND = range(9)


@dataclass(frozen=True)
class Cup:
    """A container that stands on a tray. A box's sides lie along the tray's.

    Args:
        container: Its shape, its fill and its limit.
        at: Where its axis is, from the centre of the tray.
        name: What messages call it; by default `cup 1`, `cup 2` and so on.
        foot: The radius that it stands on. By default that of its inside bottom, and at least half
            its widest.
    """

    container: Container
    at: tuple[Coordinate, Coordinate]
    name: str = ""
    foot: Size | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.container, Container):
            raise InputError(f"a cup needs a Container, not {self.container!r}")
        if isinstance(self.container.shape, Rod):
            raise InputError("a bare rod length has no size, so it cannot stand on a tray")
        if not isinstance(self.name, str):
            raise InputError(f"a cup's name must be text, not {self.name!r}")
        object.__setattr__(self, "at", tuple(require_vector("at", self.at, 2).tolist()))
        if self.foot is not None:
            require_size("foot", self.foot)

    @cached_property
    def _outline(self) -> dict[str, Any]:
        """Its height decides whether it tips, so one that is not given is taken to be tall."""
        held, shape = self.container, self.container.shape
        if isinstance(shape, Cylinder | Box) and shape.rim is None:
            shortest = shape.drawn_rim(max(held.fill_range or [held.level]), 0.0)
            tall = max(_TALL * shape.reach(held.level), 1.2 * shortest)
            return held.outline() | shape.drawing(tall)
        return held.outline()

    @cached_property
    def _plan(self) -> tuple[Array, float]:
        """It from above, as a rectangle with round corners: its half sides, and their radius."""
        outline = self._outline
        if outline["box"]:
            return np.array(outline["box"][:2]) / 2, 0.0
        return np.zeros(2), float(np.max(outline["profile"], axis=0)[1])

    @property
    def _covers(self) -> list[tuple[Array, float]]:
        """What it takes of the tray, each as `_plan`. A foot may be wider than its cup."""
        return [self._plan, *([(np.zeros(2), self.foot)] if self.foot else [])]

    def _stand(self, friction: float) -> list[float]:
        held, outline, (half, radius) = self.container, self._outline, self._plan
        rim = outline["box"][2] if outline["box"] else outline["profile"][-1][0]
        bottom = half.min() if outline["box"] else outline["profile"][0][1]
        foot, raised = self.foot or max(bottom, radius / 2), held.bottom_thickness
        # The liquid's centre is highest in a cone, at three quarters of its depth.
        mass = max((raised + rim) / 2, raised + 0.75 * max(held.fill_range or [held.level]))
        # All its mass at its widest, against friction that is spread evenly over its foot.
        lever = (np.linalg.norm(half) + radius) ** 2 / (2 / 3 * foot)
        grip = GRIP_SHARE * min(friction, foot / mass)
        return [
            *self.at,
            raised + held.level,
            0.0,
            mass,
            lever,
            grip,
            bool(outline["box"]) and not held.empty,
        ]


def _overlaps(one: Cup, other: Cup) -> Iterator[float]:
    """How deep each part of `one` is in each part of `other`, from above."""
    for (half, radius), (other_half, other_radius) in product(one._covers, other._covers):
        apart = np.abs(np.subtract(one.at, other.at)) - half - other_half
        gap = np.linalg.norm(np.maximum(apart, 0.0)) + min(apart.max(), 0.0)
        yield radius + other_radius - gap


@dataclass(frozen=True)
class Tray:
    """A flat tray. Its frame's origin is the centre of its top face, z up.

    Args:
        length: Along its x axis.
        width: Along its y axis.
        friction: The coefficient between it and the cups. Take that of a wet tray.
        cups: Up to six.
        thickness: From its top face to its underside.
    """

    length: Size
    width: Size
    friction: Ratio
    cups: Sequence[Cup] = ()
    thickness: Distance = 0.0

    def __post_init__(self) -> None:
        half = (
            np.array([require_size("length", self.length), require_size("width", self.width)]) / 2
        )
        if not _LEAST_FRICTION <= require_number("friction", self.friction) <= _MOST_FRICTION:
            raise InputError(
                f"friction must be from {_LEAST_FRICTION:g} to {_MOST_FRICTION:g}, not "
                f"{self.friction:g}"
            )
        if require_number("thickness", self.thickness, "non-negative"):
            require_size("thickness", self.thickness)
        if not isinstance(self.cups, list | tuple) or not all(type(it) is Cup for it in self.cups):
            raise InputError(f"cups must be a list of Cup, not {self.cups!r}")
        if len(self.cups) > MOST_CUPS:
            raise InputError(f"a tray takes {MOST_CUPS} cups at most, not {len(self.cups)}")
        cups = [replace(it, name=it.name or f"cup {n}") for n, it in enumerate(self.cups, 1)]
        object.__setattr__(self, "cups", tuple(cups))
        for cup in cups:
            over = max((np.abs(cup.at) + sum(it) - half).max() for it in cup._covers)
            if over > _FLUSH:
                raise InputError(f"{cup.name} is {1e3 * over:.3g} mm over the tray's edge")
        for one, other in combinations(cups, 2):
            if one.name == other.name:
                raise InputError(f"two cups are called {one.name}")
            if (shared := max(_overlaps(one, other))) > _FLUSH:
                raise InputError(f"{one.name} and {other.name} overlap by {1e3 * shared:.3g} mm")

    @cached_property
    def _stands(self) -> Array:
        """How each cup stands, shape (cups, `STAND`)."""
        return np.reshape([cup._stand(self.friction) for cup in self.cups], (-1, STAND))

    @cached_property
    def _liquids(self) -> list[Container]:
        """What each cup is planned as.

        A wave pushes on its cup along the surface's normal, so no limit is steeper than the grip
        bears. An empty cup is a short pendulum with that limit, which keeps the tray upright.
        """
        found = []
        for cup, grip in zip(self.cups, self._stands[:, GRIP].tolist(), strict=True):
            held, most = cup.container, math.atan(SLOSH_OF_GRIP * grip)
            if held.empty:
                found.append(Container(Rod(_DRY_ROD), max_slosh=most))
            else:
                found.append(replace(held, max_slosh=most) if held.allowed_slosh > most else held)
        return found

    @property
    def mass_depth(self) -> float:
        """Depth of the point that it tilts about: its cups' mean, weighted to the strictest."""
        depths = [it.mass_depth for it in self._liquids] - self._stands[:, SURFACE]
        weights = [it.allowed_slosh**-2 for it in self._liquids]
        return float(np.average(depths, weights=weights)) if weights else 0.0

    def warnings(self) -> list[str]:
        """Reasons to doubt that the model holds for a cup."""
        return [f"{cup.name}: {doubt}" for cup in self.cups for doubt in cup.container.warnings()]

    def outline(self) -> dict[str, Any]:
        """The tray and its cups as reports draw them, ready for JSON."""
        cups = [{"name": it.name, "at": list(it.at), **it._outline} for it in self.cups]
        for cup, liquid in zip(cups, self._liquids, strict=True):
            cup["allowed_slosh_deg"] = cup["allowed_slosh_deg"] and math.degrees(
                liquid.allowed_slosh
            )
        limits = [cup["allowed_slosh_deg"] for cup in cups if cup["allowed_slosh_deg"]]
        return {
            "shape": "tray",
            "allowed_slosh_deg": max(limits, default=None),
            "fill_height": float(self.thickness),
            "bottom_thickness": 0.0,
            "profile": None,
            "box": [float(self.length), float(self.width), max(float(self.thickness), _THINNEST)],
            "cups": cups,
        }


Held = Container | Tray


def limits_of(held: Held | None) -> list[tuple[str, float]]:
    """For each container, its name if it is on a tray, and its slosh limit: infinite if empty."""
    if isinstance(held, Tray):
        cups = zip(held.cups, held._liquids, strict=True)
        return [
            (it.name, (it.container if it.container.empty else liquid).allowed_slosh)
            for it, liquid in cups
        ]
    return [("", held.allowed_slosh)] if held else []


def require_held(value: object) -> Held | None:
    """Return `value` as something to hold, or raise `InputError`."""
    if not isinstance(value, Container | Tray | None):
        raise InputError(f"container must be a Container, a Tray or None, not {value!r}")
    return value
