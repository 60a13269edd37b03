"""YAML text to values.

The graph is composed here from PyYAML's events. Its own composer recurses without limit, which
crashes the C version, and its constructors lose positions and duplicate keys.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from bt_estop.loading.limits import TOO_DEEP, Budget, require_depth, require_length
from bt_estop.loading.location import LoadError, Location, shorten, unknown
from bt_estop.loading.values import Entry, Items, Scalar, Table, Value, duplicate, is_null, mismatch

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STRING_TAG = "tag:yaml.org,2002:str"
_LINE_BREAK = re.compile(r"\r\n?|[\x85\u2028\u2029]")
_TRAILING_BLANKS = re.compile(r"(?<![ \t])[ \t]+$", re.MULTILINE)
_NO_TAGS = "YAML tags are not allowed"


def parse(text: str, file: Path, budget: Budget) -> Value:
    """Read the one document in `text`, with aliases and merge keys resolved."""
    # Blanks at the end of a line cannot be seen, yet a tab there is an error to PyYAML. No-break
    # spaces come with text copied from a web page, and would silently become part of a key.
    text = _LINE_BREAK.sub("\n", text.replace("\xa0", " "))
    text = _TRAILING_BLANKS.sub("", text) if "\t" in text else text
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        before = text[: control.start()]
        at = Location(file, before.count("\n") + 1, len(before) - before.rfind("\n"))
        raise LoadError(at, f"the control character U+{ord(control[0]):04X} is not allowed")
    if (directive := f"\n{text}".find("\n%TAG")) >= 0:  # The C parser is quadratic in these.
        raise LoadError(Location(file, text.count("\n", 0, directive) + 1, 1), _NO_TAGS)
    composer = _Composer(file, budget)
    try:
        for event in yaml.parse(text, _PARSER):
            composer.take(event)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, file, text.split("\n")) from None
    except UnicodeDecodeError:  # From the %-escapes of a tag.
        raise LoadError(Location(file, 1, 1), _NO_TAGS) from None
    return composer.root or Scalar(Location(file, 1, 1), "")


def _syntax_error(error: yaml.MarkedYAMLError, file: Path, lines: list[str]) -> LoadError:
    at = _locate(file, error.problem_mark)
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    line = lines[at.line - 1].lstrip(" ") if at.line <= len(lines) else ""
    if line.startswith("\t"):
        cause = "not valid YAML: indent with spaces, not tabs"
    elif line.startswith("```"):
        cause = "not valid YAML: remove the Markdown fence (```) around it"
    elif "nesting depth" in cause:  # The C scanner looks ahead, and has a limit of its own.
        cause = TOO_DEEP
    elif "mapping values are not allowed" in cause:
        cause += "; check the indentation, and quote text that contains ': '"
    return LoadError(at, cause)


def _locate(file: Path, mark: Any) -> Location:
    return Location(file, mark.line + 1, mark.column + 1)


@dataclass
class _Open:
    """A list or mapping whose end has not been read yet."""

    start: Any
    at: Location
    members: list[Value] = field(default_factory=list)


class _Composer:
    def __init__(self, file: Path, budget: Budget) -> None:
        self.root: Value | None = None
        self._file = file
        self._budget = budget
        self._open: list[_Open] = []
        self._anchors: dict[str, Value] = {}

    def take(self, event: Any) -> None:
        if isinstance(event, yaml.CollectionEndEvent):
            done = self._open.pop()
            is_list = isinstance(event, yaml.SequenceEndEvent)
            self._add(Items(done.at, done.members) if is_list else _table(done), done.start.anchor)
        elif isinstance(event, yaml.NodeEvent):
            self._begin(event, _locate(self._file, event.start_mark))

    def _begin(self, event: Any, at: Location) -> None:
        if isinstance(event, yaml.AliasEvent):
            self._add(self._follow(str(event.anchor), at), None)
            return
        self._budget.spend(1, at)
        require_depth(len(self._open) + 1, at)
        if event.tag not in (None, _STRING_TAG):
            raise LoadError(at, f"{_NO_TAGS}; quote '{shorten(event.tag)}' if it is text")
        if isinstance(event, yaml.ScalarEvent):
            require_length(len(event.value), at)
            self._add(Scalar(at, event.value, bool(event.style or event.tag)), event.anchor)
        else:
            self._anchors.pop(event.anchor, None)
            self._open.append(_Open(event, at))

    def _follow(self, anchor: str, at: Location) -> Value:
        if anchor not in self._anchors:
            if any(outer.start.anchor == anchor for outer in self._open):
                raise LoadError(at, f"the alias *{shorten(anchor)} is inside what it stands for")
            raise LoadError(at, unknown("anchor", anchor, self._anchors))
        value = self._anchors[anchor]
        self._budget.spend(value.size, at)
        require_depth(len(self._open) + value.depth, at)
        return value

    def _add(self, value: Value, anchor: str | None) -> None:
        if anchor is not None:
            self._anchors[anchor] = value
        if self._open:
            self._open[-1].members.append(value)
        elif not is_null(value):
            if self.root is not None:
                raise LoadError(value.at, "a file holds one document; remove the '---' above")
            self.root = value


def _table(done: _Open) -> Table:
    entries: dict[str, Entry] = {}
    for key, value in zip(done.members[::2], done.members[1::2], strict=True):
        if not isinstance(key, Scalar):
            raise mismatch(key, "a key", "a name")
        if key.text in entries:
            raise duplicate(key.text, key.at, entries[key.text].at)
        entries[key.text] = Entry(key.at, value)
    if merge := entries.pop("<<", None):
        for source in merge.value.items if isinstance(merge.value, Items) else [merge.value]:
            if not isinstance(source, Table):
                raise mismatch(source, "what '<<' merges", "a mapping")
            for name, entry in source.entries.items():
                entries.setdefault(name, entry)
    return Table(done.at, entries, bool(done.start.flow_style))
