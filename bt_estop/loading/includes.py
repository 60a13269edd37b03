"""The top level of a tree file, merged with the files that it includes."""

from __future__ import annotations

import os
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.files.text import read_source
from bt_estop.loading.document import parse
from bt_estop.loading.kinds import Context, File
from bt_estop.loading.limits import MAX_BYTES, MAX_INCLUDES, Budget
from bt_estop.loading.location import LoadError, Location, match, shorten, unknown
from bt_estop.loading.values import (
    Entry,
    Items,
    Scalar,
    Table,
    Value,
    entries_of,
    fields_of,
    is_null,
    mismatch,
)

VERSION = 1
SECTIONS = (
    "version",
    "include",
    "anchors",
    "robot",
    "container",
    "blackboard",
    "ros",
    "subtrees",
    "tree",
)
_MERGED_BY_KEY = ("robot", "blackboard", "subtrees")

# Keyed by a section and a key inside it; the key is "" for a section that is taken whole.
_Parts = dict[tuple[str, str], Entry]


def read_sections(file: Path) -> dict[str, Value]:
    """The sections that `file` ends up with."""
    sections: dict[str, Value] = {}
    tables: dict[str, dict[str, Entry]] = {}
    for (section, key), entry in _Reader().read(file, read_source(file, MAX_BYTES)).items():
        if section in _MERGED_BY_KEY:
            tables.setdefault(section, {})[key] = entry
        else:
            sections[section] = entry.value
    for section, entries in tables.items():
        sections[section] = Table(next(iter(entries.values())).at, entries)
    return sections


class _Reader:
    def __init__(self) -> None:
        self._budget = Budget()
        self._includes = 0
        self._characters = 0
        self._reading: dict[str, Path] = {}
        self._done: dict[str, _Parts] = {}

    def read(self, file: Path, text: str) -> _Parts:
        self._characters += len(text)
        if self._characters > MAX_BYTES:
            cause = f"too large: the limit is {MAX_BYTES:,} characters over all included files"
            raise LoadError(Location(file, 1, 1), cause)
        document = parse(text, file, self._budget)
        _require_version(document)
        fields = fields_of(document, "the file", SECTIONS)
        own: _Parts = {}
        for section, entry in fields.items():
            if section in _MERGED_BY_KEY:
                entries = entries_of(entry.value, section)
                own.update({(section, key): inner for key, inner in entries.items()})
            elif section in ("container", "ros", "tree"):
                own[section, ""] = entry
        self._reading[os.path.realpath(file)] = file
        inherited = self._include(fields["include"].value, own) if "include" in fields else {}
        self._reading.popitem()
        return inherited | own

    def _include(self, names: Value, own: _Parts) -> _Parts:
        inherited: _Parts = {}
        if is_null(names):
            return inherited
        for name in names.items if isinstance(names, Items) else [names]:
            for part, entry in self._follow(name).items():
                first = inherited.setdefault(part, entry)
                if first is not entry and part not in own:
                    what = shorten(" ".join(part).strip())
                    raise LoadError(name.at, f"{what} is given by both {first.at} and {entry.at}")
        return inherited

    def _follow(self, name: Value) -> _Parts:
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise LoadError(name.at, f"too many includes: the limit is {MAX_INCLUDES}")
        file = File().read(name, "an include", Context())
        identity = os.path.realpath(file)
        if identity in self._reading:
            chain = " -> ".join(link.name for link in [*self._reading.values(), file])
            raise LoadError(name.at, f"include cycle: {chain}")
        if identity not in self._done:
            parts = self.read(file, _included_text(file, name.at))
            if tree := parts.pop(("tree", ""), None):
                parts.setdefault(
                    ("subtrees", file.stem), Entry(tree.at, Table(tree.at, {"tree": tree}))
                )
            self._done[identity] = parts
        return self._done[identity]


def _included_text(file: Path, at: Location) -> str:
    # Opening a pipe or a device could wait for ever.
    if not os.path.isfile(file):
        siblings = (other.name for other in file.parent.glob("*.y*ml"))
        listed = sorted(siblings) if os.path.isdir(file.parent) else []
        raise LoadError(at, unknown("file", file.name, listed, f"there is no file {file}"))
    try:
        return read_source(file, MAX_BYTES)
    except InputError as error:
        raise LoadError(at, str(error)) from None


def _require_version(document: Value) -> None:
    """Checked before the other keys, which a newer format may have added to."""
    entries = entries_of(document, "the file")
    key = match("version", entries)
    if key is None:
        return
    version = entries[key].value
    digits = version.text.removesuffix(".0") if isinstance(version, Scalar) else ""
    if not (digits.isdecimal() and len(digits) < 10 and int(digits) > 0):
        raise mismatch(version, "version", str(VERSION))
    if int(digits) > VERSION:
        raise LoadError(
            version.at,
            f"the file has format version {digits}, and this bt-estop reads version {VERSION}; "
            "upgrade bt-estop",
        )
