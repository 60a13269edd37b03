"""Kinds of single values. Each reads itself from a file, and describes itself to editors."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from py_trees.behaviour import Behaviour

from bt_estop.execution.settings import RobotSettings
from bt_estop.loading.location import LoadError, Location, match, shorten, unknown
from bt_estop.loading.units import NUMBER, UNITS, dimension_of, read_number
from bt_estop.loading.values import (
    REFERENCE,
    Items,
    Scalar,
    Table,
    Value,
    is_null,
    mismatch,
    referenced_key,
)
from bt_estop.quantities import Ref, Sign

Schema = dict[str, Any]

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")


class Origin(NamedTuple):
    """Where a node was written, the name of its type there, and its settings on one line."""

    location: Location
    type: str
    settings: str


@dataclass
class Context:
    """What one load shares.

    Attributes:
        kinds: The kinds that refer to each other by name.
        settings: The robot, once known, against which transports are checked.
        origins: Every node built so far.
    """

    kinds: Mapping[str, Kind] = field(default_factory=dict)
    settings: RobotSettings | None = None
    origins: dict[Behaviour, Origin] = field(default_factory=dict)


class Kind(ABC):
    """What a parameter accepts."""

    @abstractmethod
    def read(self, value: Value, label: str, context: Context) -> Any:
        """Convert `value`, or raise a `LoadError` that calls it `label`."""

    @abstractmethod
    def schema(self) -> Schema:
        """The JSON Schema of what `read` accepts."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for listings and messages."""

    def recognises(self, value: Table) -> bool:
        """Whether a mapping is plainly meant as this kind, though it may have faults."""
        return False

    def _scalar(self, value: Value, label: str, expected: str = "") -> Scalar:
        if not isinstance(value, Scalar) or is_null(value) or referenced_key(value):
            raise mismatch(value, label, expected or self.describe())
        return value


@dataclass(frozen=True)
class Number(Kind):
    """A finite float, with a unit if it has a dimension."""

    dimension: str = ""
    sign: Sign = "any"

    def read(self, value: Value, label: str, context: Context) -> float:
        units = f" ({', '.join(UNITS[self.dimension])})" if self.dimension else ""
        scalar = self._scalar(value, label, f"a number{units}")
        number = read_number(scalar, label, self.dimension)
        if number is None:
            raise mismatch(value, label, f"a number{units}")
        if (self.sign != "any" and number < 0) or (self.sign == "positive" and number == 0):
            raise mismatch(value, label, self.sign)
        return number

    def schema(self) -> Schema:
        units = f"({'|'.join(UNITS[self.dimension])})?" if self.dimension else ""
        unsigned = "" if self.sign == "any" else "(?!-)"
        bounds = {"any": {}, "positive": {"exclusiveMinimum": 0}, "non-negative": {"minimum": 0}}
        pattern = rf"^{unsigned}{NUMBER}\s*{units}$"
        return {"type": ["number", "string"], "pattern": pattern, **bounds[self.sign]}

    def describe(self) -> str:
        return self.dimension or "number"


@dataclass(frozen=True)
class Integer(Kind):
    """A whole number, in decimal even after a leading zero."""

    minimum: int | None = None

    def read(self, value: Value, label: str, context: Context) -> int:
        text = self._scalar(value, label, "a whole number").text
        if not _INTEGER.fullmatch(text):
            raise mismatch(value, label, "a whole number")
        if self.minimum is not None and int(text) < self.minimum:
            raise mismatch(value, label, f"at least {self.minimum}")
        return int(text)

    def schema(self) -> Schema:
        return {"type": "integer"} | ({} if self.minimum is None else {"minimum": self.minimum})

    def describe(self) -> str:
        return "whole number"


class Flag(Kind):
    """True or false."""

    def read(self, value: Value, label: str, context: Context) -> bool:
        word = self._scalar(value, label).text.lower()
        if word not in _TRUTH:
            raise mismatch(value, label, self.describe())
        return _TRUTH[word]

    def schema(self) -> Schema:
        return {"enum": [True, False, *_TRUTH]}

    def describe(self) -> str:
        return "true or false"


class Text(Kind):
    """Any scalar, exactly as written."""

    def read(self, value: Value, label: str, context: Context) -> Any:
        return self._scalar(value, label).text

    def schema(self) -> Schema:
        return {"type": ["string", "number", "boolean"]}

    def describe(self) -> str:
        return "text"


class Key(Text):
    """The name of a blackboard variable, with or without the braces of a reference."""

    def read(self, value: Value, label: str, context: Context) -> str:
        key = referenced_key(value) or self._scalar(value, label, "a blackboard key").text
        if not key.strip("/. "):
            raise mismatch(value, label, "a blackboard key")
        return key

    def schema(self) -> Schema:
        return {"anyOf": [super().schema(), Reference().schema()]}

    def describe(self) -> str:
        return "blackboard key"


class File(Text):
    """A path, relative to the file in which it is written."""

    def read(self, value: Value, label: str, context: Context) -> Path:
        text = self._scalar(value, label, "a path").text
        if not text or "\0" in text:
            raise mismatch(value, label, "a path")
        return value.at.file.parent / os.path.expanduser(text.replace("\\", "/"))

    def describe(self) -> str:
        return "path"


class Reference(Kind):
    """`{key}`: a value to be read from the blackboard."""

    def read(self, value: Value, label: str, context: Context) -> Ref:
        key = referenced_key(value)
        if key is None:
            raise mismatch(value, label, "a blackboard reference such as {goal}")
        return Ref(key)

    def schema(self) -> Schema:
        return {
            "type": ["string", "object"],
            "pattern": f"^{REFERENCE}$",
            "minProperties": 1,
            "maxProperties": 1,
            "additionalProperties": {"type": "null"},
        }

    def describe(self) -> str:
        return "{key}"


@dataclass(frozen=True, eq=False)
class Choice(Kind):
    """One of a few words, each standing for a value."""

    options: Mapping[str, object]

    def read(self, value: Value, label: str, context: Context) -> object:
        word = self._scalar(value, label, f"one of {', '.join(self.options)}").text
        name = match(word, self.options)
        if name is None:
            raise LoadError(value.at, unknown(label, word, self.options))
        return self.options[name]

    def schema(self) -> Schema:
        literals = [
            option for option in self.options.values() if type(option) in (int, float, bool)
        ]
        return {"enum": [*self.options, *literals]}

    def describe(self) -> str:
        return " | ".join(self.options)


class Anything(Kind):
    """Plain data, as for the blackboard. A number with a unit becomes its SI value."""

    def read(self, value: Value, label: str, context: Context) -> object:
        if isinstance(value, Items):
            return [self.read(item, label, context) for item in value.items]
        if isinstance(value, Table) and not referenced_key(value):
            return {key: self.read(item, key, context) for key, (_, item) in value.entries.items()}
        if is_null(value):
            return None
        scalar = self._scalar(value, label, "plain data")
        word = scalar.text.lower()
        if scalar.quoted:
            return scalar.text
        if word in ("true", "false"):
            return _TRUTH[word]
        if word in _TRUTH:
            # YAML's versions disagree, and the text "no" would count as true.
            advice = f"write {str(_TRUTH[word]).lower()}, or quote it to mean the text"
            raise LoadError(value.at, f"{shorten(label)}: '{scalar.text}' is ambiguous; {advice}")
        if _INTEGER.fullmatch(word):
            return int(word)
        dimension = dimension_of(scalar)
        return scalar.text if dimension is None else read_number(scalar, label, dimension)

    def schema(self) -> Schema:
        return {}

    def describe(self) -> str:
        return "any value"
