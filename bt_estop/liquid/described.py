"""A container or a tray from one flat mapping, with the keys of a tree file and SI numbers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod
from bt_estop.liquid.tray import Cup, Held, Tray, require_held
from bt_estop.quantities import Distance, Size, require_choice, require_number


def _cylinder(
    diameter: Size | None = None, radius: Size | None = None, height: Size | None = None
) -> Cylinder:
    """An upright cylinder, given by its diameter or its radius.

    Args:
        diameter: Inside diameter.
        radius: Inside radius.
        height: Of the rim above the inside bottom.
    """
    return Cylinder(require_number("diameter", diameter) / 2 if radius is None else radius, height)


def _profile(
    file: Path | None = None, points: Sequence[tuple[Distance, Distance]] | None = None
) -> Profile:
    """Any shape of revolution, given by a file or by points.

    Args:
        file: A CSV file with the columns height,radius.
        points: [height, radius] pairs, from the inside bottom to the rim.
    """
    if file is not None:
        return Profile.from_csv(file)
    rows = points or ()
    return Profile(tuple(row[0] for row in rows), tuple(row[1] for row in rows))


# What makes each shape, and the keys of which it needs exactly one.
SHAPES: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "cylinder": (_cylinder, ("diameter", "radius")),
    "box": (Box, ()),
    "profile": (_profile, ("file", "points")),
    "rod": (Rod, ()),
}


def held_from(value: object) -> Held | None:
    """`value` itself if it can be held, or what it describes. Raises `InputError` otherwise."""
    if isinstance(value, str) and value.lower() == "none":
        return None
    if not isinstance(value, Mapping):
        return require_held(value)
    try:
        if value.get("shape") != "tray":
            return container_from(dict(value))
        cups = [cup_from(dict(each)) for each in value.get("cups", ())]
        return tray_from({**value, "cups": cups})
    except InputError:
        raise
    except (TypeError, ValueError, LookupError) as error:
        raise InputError(f"{value!r} describes no container: {error}") from None


def container_from(keys: dict[str, Any]) -> Container:
    """One that is no tray. `keys` is used up."""
    require_choice("shape", name := keys.pop("shape", None), [*SHAPES, *PRESETS])
    if name in PRESETS:
        return Container(PRESETS[name], **keys)
    make, one_of = SHAPES[name]
    sizes = {key: keys.pop(key) for key in inspect.signature(make).parameters if key in keys}
    if one_of and sum(sizes.get(key) is not None for key in one_of) != 1:
        raise InputError(f"{name} needs exactly one of {' and '.join(one_of)}")
    return Container(make(**sizes), **keys)


def tray_from(keys: dict[str, Any]) -> Tray:
    """A tray whose `cups` are made already."""
    return Tray(**{key: value for key, value in keys.items() if key != "shape"})


def cup_from(keys: dict[str, Any]) -> Cup:
    """A container with its place on a tray. `keys` is used up."""
    place = {key: keys.pop(key) for key in ("at", "name", "foot") if key in keys}
    return Cup(container_from(keys), **place)
