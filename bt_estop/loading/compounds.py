"""Kinds that are made of other kinds."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from bt_estop.loading.kinds import Anything, Context, Kind, Reference, Schema, Text
from bt_estop.loading.location import LoadError
from bt_estop.loading.values import (
    Items,
    Scalar,
    Value,
    entries_of,
    is_null,
    mismatch,
    referenced_key,
)


def slot(kind: Kind) -> Schema:
    """The schema of a place that holds `kind`, or a subtree's `$parameter` in its stead."""
    return {"anyOf": [kind.schema(), Named("parameter").schema()]}


@dataclass(frozen=True)
class Named(Kind):
    """A node, a hazard or a container. They contain each other, so they are found by name."""

    name: str

    def read(self, value: Value, label: str, context: Context) -> Any:
        return context.kinds[self.name].read(value, label, context)

    def schema(self) -> Schema:
        return {"$ref": f"#/definitions/{self.name}"}

    def describe(self) -> str:
        return self.name


@dataclass(frozen=True)
class ListOf(Kind):
    """A list of one kind, with at least `fewest` items."""

    item: Kind
    fewest: int = 0
    collect: Callable[[list[Any]], object] = list

    def read(self, value: Value, label: str, context: Context) -> object:
        if not isinstance(value, Items):
            raise mismatch(value, label, "a list (in [ ], or with '- ' before each item)")
        if len(value.items) < self.fewest:
            raise mismatch(value, label, f"a list of at least {self.fewest}")
        label = f"an item of {label}"
        return self.collect([self.item.read(item, label, context) for item in value.items])

    def schema(self) -> Schema:
        return {"type": "array", "items": slot(self.item), "minItems": self.fewest}

    def describe(self) -> str:
        item = self.item.describe()
        return f"list of ({item})" if " | " in item else f"list of {item}"


@dataclass(frozen=True)
class Row(Kind):
    """A list of fixed length, such as a point."""

    items: tuple[Kind, ...]

    def read(self, value: Value, label: str, context: Context) -> tuple[Any, ...]:
        if not isinstance(value, Items) or len(value.items) != len(self.items):
            raise mismatch(value, label, f"a list of {len(self.items)}, {self.describe()}")
        pairs = zip(self.items, value.items, strict=True)
        return tuple(kind.read(item, label, context) for kind, item in pairs)

    def schema(self) -> Schema:
        count = len(self.items)
        items = [slot(kind) for kind in self.items]
        return {"type": "array", "items": items, "minItems": count, "maxItems": count}

    def describe(self) -> str:
        words = [kind.describe() for kind in self.items]
        if len(words) > 2 and len(set(words)) == 1:
            return f"[{len(words)} x {words[0]}]"
        return f"[{', '.join(words)}]"


@dataclass(frozen=True)
class MappingOf(Kind):
    """A mapping from any names to one kind."""

    item: Kind

    def read(self, value: Value, label: str, context: Context) -> dict[str, Any]:
        entries = entries_of(value, label)
        return {key: self.item.read(item, key, context) for key, (_, item) in entries.items()}

    def schema(self) -> Schema:
        return {"type": ["object", "null"], "additionalProperties": slot(self.item)}

    def describe(self) -> str:
        return f"mapping to {self.item.describe()}"


class Either(Kind):
    """The first of several kinds that fits; also None if `optional`."""

    def __init__(self, options: Iterable[Kind], optional: bool = False) -> None:
        # Text fits any scalar, so it goes after the kinds that could make more of one.
        self.options = sorted(options, key=lambda kind: isinstance(kind, Text | Anything))
        self._optional = optional
        self._literal_none = any(isinstance(kind, Text | Anything) for kind in self.options)

    def read(self, value: Value, label: str, context: Context) -> Any:
        if self._optional and (is_null(value) or self._says_none(value)):
            return None
        # The first complaint is the one reported, so start with what the value looks like.
        refers = referenced_key(value) is not None
        errors = []
        for kind in sorted(self.options, key=lambda kind: isinstance(kind, Reference) != refers):
            try:
                return kind.read(value, label, context)
            except LoadError as error:
                errors.append(error)
        raise errors[0]

    def _says_none(self, value: Value) -> bool:
        return isinstance(value, Scalar) and value.text.lower() == "none" and not self._literal_none

    def schema(self) -> Schema:
        nothing = [{"enum": [None, "none"]}] if self._optional else []
        return {"anyOf": [kind.schema() for kind in self.options] + nothing}

    def describe(self) -> str:
        return " | ".join(kind.describe() for kind in self.options)


def alternatives(kind: Kind) -> list[Kind]:
    """The options of an `Either`, or else the kind itself."""
    return kind.options if isinstance(kind, Either) else [kind]
