"""`container:` in a file: one flat mapping for a shape and for what is in it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bt_estop.liquid.container import Container
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.kinds import Choice, Context, Kind, Schema
from bt_estop.loading.location import LoadError, match
from bt_estop.loading.signatures import define
from bt_estop.loading.values import Table, Value, mismatch
from bt_estop.quantities import Distance, Size


def _cylinder(
    diameter: Size | None = None, radius: Size | None = None, height: Size | None = None
) -> Cylinder:
    """An upright cylinder, given by its diameter or its radius.

    Args:
        diameter: Inside diameter.
        radius: Inside radius.
        height: Of the rim above the inside bottom.
    """
    return Cylinder(radius or (diameter or 0.0) / 2, height)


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


class Containers(Kind):
    """A container, whose `shape` decides which other keys it takes."""

    def __init__(self) -> None:
        shapes = [
            (define("cylinder", _cylinder), ("diameter", "radius")),
            (define("box", Box), ()),
            (define("profile", _profile), ("file", "points")),
            (define("rod", Rod), ()),
            *((_preset(name), ()) for name in PRESETS),
        ]
        self.contents = define("container", Container, {"shape": None})
        self.shapes = {shape.name: shape for shape, _ in shapes}
        self._flat = {shape.name: self._flatten(shape, one_of) for shape, one_of in shapes}

    def _flatten(self, shape: Definition, one_of: tuple[str, ...]) -> Definition:
        def build(**arguments: Any) -> Container:
            sizes = {key: arguments.pop(key) for key in shape.parameters if key in arguments}
            return Container(**arguments | {"shape": shape.factory(**sizes)})

        tag = Parameter(Choice({shape.name: shape.name}), shape.summary)
        parameters = {"shape": tag, **shape.parameters, **self.contents.parameters}
        return Definition(shape.name, shape.summary, build, parameters, one_of)

    def read(self, value: Value, label: str, context: Context) -> Container:
        if not isinstance(value, Table):
            raise mismatch(value, label, "a mapping with a 'shape'")
        key = match("shape", value.entries)
        if key is None:
            raise LoadError(value.at, f"{label} needs 'shape' ({', '.join(self._flat)})")
        definition = Choice(self._flat).read(value.entries[key].value, "shape", context)
        assert isinstance(definition, Definition)
        return definition.read(value, label, context)

    def recognises(self, value: Table) -> bool:
        return match("shape", value.entries) is not None

    def schema(self) -> Schema:
        return {"anyOf": [definition.mapping_schema() for definition in self._flat.values()]}

    def describe(self) -> str:
        return "container"


def _preset(name: str) -> Definition:
    return Definition(name, f"The preset {name.replace('_', ' ')}.", lambda: PRESETS[name], {})
