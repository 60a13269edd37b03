"""`container:` in a file: one flat mapping for a shape and for what is in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bt_estop.liquid.container import Container
from bt_estop.liquid.described import SHAPES, container_from, cup_from, tray_from
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.tray import Cup, Tray
from bt_estop.loading.compounds import ListOf
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.kinds import Choice, Context, Kind, Schema
from bt_estop.loading.location import LoadError, match
from bt_estop.loading.signatures import define
from bt_estop.loading.values import Table, Value, mismatch

_Build = Callable[[dict[str, Any]], object]


class _Shaped(Kind):
    """A mapping whose `shape` decides which other keys it takes."""

    def __init__(self, flat: Mapping[str, Definition], noun: str) -> None:
        self._flat, self._noun = flat, noun

    def read(self, value: Value, label: str, context: Context) -> Any:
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
        return self._noun


class Containers(_Shaped):
    """A container, or a tray of cups."""

    def __init__(self) -> None:
        self.contents = define("container", Container, {"shape": None})
        self.place = define("cup", Cup, {"container": None})
        self.shapes = {
            name: replace(define(name, make), one_of=one_of)
            for name, (make, one_of) in SHAPES.items()
        }
        for name in PRESETS:
            self.shapes[name] = Definition(name, f"The preset {name.replace('_', ' ')}.", dict, {})
        cups = self._flattened(cup_from, {**self.contents.parameters, **self.place.parameters})
        self.tray = define("tray", Tray, {"cups": ListOf(_Shaped(cups, "cup"))})
        tray = _flat(self.tray, tray_from, {})
        alone = self._flattened(container_from, self.contents.parameters)
        super().__init__(alone | {"tray": tray}, "container")

    def _flattened(self, build: _Build, more: Mapping[str, Parameter]) -> dict[str, Definition]:
        return {name: _flat(shape, build, more) for name, shape in self.shapes.items()}


def _flat(shape: Definition, build: _Build, more: Mapping[str, Parameter]) -> Definition:
    tag = Parameter(Choice({shape.name: shape.name}), shape.summary)
    parameters = {"shape": tag, **shape.parameters, **more}
    return replace(shape, factory=lambda **keys: build(keys), parameters=parameters)
