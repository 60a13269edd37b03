"""What a tree file is made of: scalars, lists and mappings that remember where they stand."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from bt_estop.loading.location import LoadError, Location, match, shorten, unknown

REFERENCE = r"\{\s*([^{}\s:,]+)\s*\}"


@dataclass(slots=True, eq=False)
class Value:
    """Anything in a file.

    Attributes:
        at: Where it starts.
        size: How many values it holds with aliases written out, itself included. Text counts
            once more for each 100 characters.
        depth: How many levels it has.
    """

    at: Location
    size: int
    depth: int

    def _measure(self, at: Location, members: list[Value]) -> None:
        size = depth = 0
        for member in members:
            size += member.size
            if member.depth > depth:
                depth = member.depth
        self.at, self.size, self.depth = at, size + 1, depth + 1


class Entry(NamedTuple):
    """The place of a key in a mapping, and its value."""

    at: Location
    value: Value


class Scalar(Value):
    """Text as it was written. Only its reader knows whether it is a number, a flag or a name."""

    __slots__ = ("quoted", "text")

    def __init__(self, at: Location, text: str, quoted: bool = False) -> None:
        self.at, self.size, self.depth = at, 1 + len(text) // 100, 1
        self.text = text
        self.quoted = quoted


class Items(Value):
    """A list."""

    __slots__ = ("items",)

    def __init__(self, at: Location, items: list[Value]) -> None:
        self._measure(at, items)
        self.items = items


class Table(Value):
    """A mapping. `braced` says that it was written `{so}`."""

    __slots__ = ("braced", "entries")

    def __init__(self, at: Location, entries: dict[str, Entry], braced: bool = False) -> None:
        self._measure(at, [entry.value for entry in entries.values()])
        self.entries = entries
        self.braced = braced


class Expansion(Value):
    """One use of a subtree, with its parameters filled in."""

    __slots__ = ("body", "name", "subtree")

    def __init__(self, at: Location, subtree: str, name: str | None, body: Value) -> None:
        self._measure(at, [body])
        self.subtree = subtree
        self.name = name
        self.body = body


def is_null(value: Value) -> bool:
    """Whether the value is left empty, or spelt as YAML's null."""
    return (
        isinstance(value, Scalar) and not value.quoted and value.text.lower() in ("", "~", "null")
    )


def referenced_key(value: Value) -> str | None:
    """The key in `{key}`, which YAML takes for a mapping unless it is quoted."""
    if isinstance(value, Scalar):
        found = re.fullmatch(REFERENCE, value.text) if value.text.startswith("{") else None
        return found[1] if found else None
    if isinstance(value, Table) and value.braced and len(value.entries) == 1:
        [(key, (_, inner))] = value.entries.items()
        bare = isinstance(inner, Scalar) and not inner.text and not inner.quoted
        if bare and re.fullmatch(REFERENCE, f"{{{key}}}"):
            return key
    return None


def render(value: Value) -> str:
    """The value on one line, much as it was written."""
    if isinstance(value, Scalar):
        return value.text
    if isinstance(value, Items):
        return f"[{', '.join(map(render, value.items))}]"
    if isinstance(value, Expansion):
        return render(value.body)
    assert isinstance(value, Table)
    pairs = [
        key if is_null(inner) else f"{key}: {render(inner)}"
        for key, (_, inner) in value.entries.items()
    ]
    return f"{{{', '.join(pairs)}}}"


def mismatch(value: Value, label: str, expected: str) -> LoadError:
    """The error for a value of the wrong sort."""
    if key := referenced_key(value):
        found = f"the blackboard reference {{{shorten(key)}}}"
    elif isinstance(value, Scalar):
        found = f"'{shorten(value.text)}'" if value.text else "empty"
    elif isinstance(value, Items):
        found = f"a list of {len(value.items)}"
    else:
        found = "a mapping" if isinstance(value, Table) else "a subtree"
    return LoadError(value.at, f"{label} must be {expected}, not {found}")


def entries_of(value: Value, label: str) -> dict[str, Entry]:
    """The entries of a mapping, which may be left empty."""
    if isinstance(value, Table):
        return value.entries
    if is_null(value):
        return {}
    raise mismatch(value, label, "a mapping")


def fields_of(
    value: Value, label: str, keys: Collection[str], required: Iterable[str] = ()
) -> dict[str, Entry]:
    """The entries of a mapping that may hold only `keys`, under those keys' own spelling."""
    fields: dict[str, Entry] = {}
    for word, entry in entries_of(value, label).items():
        key = word if word in keys else match(word, keys)
        if key is None:
            raise LoadError(entry.at, f"{label}: {unknown('key', word, keys, _slip(word))}")
        if key in fields:
            raise duplicate(word, entry.at, fields[key].at)
        fields[key] = entry
    for key in required:
        if key not in fields:
            raise LoadError(value.at, f"{label} needs '{key}'")
    return fields


def duplicate(key: str, at: Location, first: Location) -> LoadError:
    """The error for a key that a mapping holds twice."""
    return LoadError(at, f"duplicate key '{shorten(key)}', first given on line {first.line}")


def _slip(word: str) -> str:
    """The slip of punctuation that makes YAML see this key, if there is a likely one."""
    if word[:1].isdigit():
        return "inside { } a comma ends a value, so write decimals with a point"
    return "put a space after the colon" if ":" in word else ""
