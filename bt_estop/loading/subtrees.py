"""Writing out subtrees. It is done before anything is built, so that a refusal is quick."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from bt_estop.loading.kinds import Context, Text
from bt_estop.loading.limits import SUBTREE_COST, Budget, require_depth, require_length
from bt_estop.loading.location import LoadError, Location, match, shorten, unknown
from bt_estop.loading.values import (
    Entry,
    Expansion,
    Items,
    Scalar,
    Table,
    Value,
    entries_of,
    fields_of,
    is_null,
    mismatch,
    referenced_key,
)

SUBTREE = "Subtree"
PARAMETER = r"\$(?:([^\W\d]\w*)|\{([^\W\d]\w*)\})"
_PLACEHOLDER = re.compile(rf"{PARAMETER}|\$\$")

_Arguments = Mapping[str, Value]


@dataclass(frozen=True)
class _Subtree:
    """A definition. A parameter whose default is None is required."""

    parameters: dict[str, Value | None]
    body: Value


def expand(tree: Value, subtrees: Mapping[str, Entry]) -> Value:
    """Replace each `Subtree` in `tree` by an `Expansion`."""
    definitions = {name: _define(name, entry.value) for name, entry in subtrees.items()}
    return _Expander(definitions).walk(tree, None, 1)


@contextmanager
def inside(subtree: str, used_at: Location) -> Iterator[None]:
    """Add the innermost use of a subtree to an error that points into its definition."""
    try:
        yield
    except _SubtreeError:
        raise
    except LoadError as error:
        cause = f"{error.cause} (in subtree '{shorten(subtree)}', used at {used_at})"
        raise _SubtreeError(error.location, cause) from error.__cause__


class _SubtreeError(LoadError):
    pass


def _define(name: str, value: Value) -> _Subtree:
    label = f"subtree '{shorten(name)}'"
    fields = fields_of(value, label, ("parameters", "tree"), required=["tree"])
    declared = fields["parameters"].value if "parameters" in fields else Scalar(value.at, "")
    parameters: dict[str, Value | None]
    if isinstance(declared, Items):
        parameters = {_text(item, "a parameter's name"): None for item in declared.items}
    else:
        parameters = {
            key: None if is_null(default) else default
            for key, (_, default) in entries_of(declared, "parameters").items()
        }
    for key in parameters:
        if not key.isidentifier():
            cause = f"the parameter '{shorten(key)}' must be named with letters, digits and _"
            raise LoadError(declared.at, cause)
    return _Subtree(parameters, fields["tree"].value)


def _text(value: Value, label: str) -> str:
    return Text().read(value, label, Context())


class _Expander:
    def __init__(self, subtrees: Mapping[str, _Subtree]) -> None:
        self._subtrees = subtrees
        self._budget = Budget()
        self._using: list[str] = []

    def walk(self, value: Value, arguments: _Arguments | None, depth: int) -> Value:
        """Copy `value`, filling in `arguments`. They are None outside any subtree."""
        self._budget.spend(value.size if isinstance(value, Scalar) else 1, value.at)
        require_depth(depth, value.at)
        if isinstance(value, Scalar):
            return value if arguments is None else self._fill(value, arguments, depth)
        if isinstance(value, Items):
            return Items(value.at, [self.walk(item, arguments, depth + 1) for item in value.items])
        assert isinstance(value, Table)
        if len(value.entries) == 1:
            [(word, entry)] = value.entries.items()
            if arguments is not None and "$" in word and referenced_key(value):
                return self._fill(Scalar(value.at, f"{{{word}}}"), arguments, depth)
            if len(word) == len(SUBTREE) and match(word, [SUBTREE]) and not referenced_key(value):
                return self._use(self.walk(entry.value, arguments, depth + 1), entry.at, depth)
        entries = {}
        for key, entry in value.entries.items():
            entries[key] = Entry(entry.at, self.walk(entry.value, arguments, depth + 1))
        return Table(value.at, entries, value.braced)

    def _use(self, call: Value, at: Location, depth: int) -> Expansion:
        self._budget.spend(SUBTREE_COST, at)
        if isinstance(call, Scalar):
            call = Table(call.at, {"use": Entry(call.at, call)})
        fields = fields_of(call, SUBTREE, ("use", "with", "name"), required=["use"])
        used = _text(fields["use"].value, "use")
        if used not in self._subtrees:
            raise LoadError(fields["use"].value.at, unknown("subtree", used, self._subtrees))
        if used in self._using:
            cycle = [*self._using[self._using.index(used) :], used]
            raise LoadError(at, f"subtree cycle: {' -> '.join(map(shorten, cycle))}")
        given = fields["with"].value if "with" in fields else Scalar(at, "")
        name = _text(fields["name"].value, "name") if "name" in fields else None
        self._using.append(used)
        arguments = self._bind(used, given, at, depth)
        with inside(used, at):
            body = self.walk(self._subtrees[used].body, arguments, depth + 1)
        self._using.pop()
        return Expansion(at, used, name, body)

    def _bind(self, used: str, given: Value, at: Location, depth: int) -> _Arguments:
        parameters = self._subtrees[used].parameters
        label = f"subtree '{shorten(used)}'"
        arguments = {}
        # Parameters are the user's own names, so their case counts.
        for key, entry in entries_of(given, "with").items():
            if key not in parameters:
                raise LoadError(entry.at, f"{label}: {unknown('parameter', key, parameters)}")
            arguments[key] = entry.value
        for key, default in parameters.items():
            if key not in arguments:
                if default is None:
                    raise LoadError(at, f"{label} needs '{shorten(key)}' under 'with'")
                arguments[key] = self.walk(default, None, depth + 1)
        return arguments

    def _fill(self, scalar: Scalar, arguments: _Arguments, depth: int) -> Value:
        if "$" not in scalar.text:
            return scalar

        def look_up(found: re.Match[str]) -> Value:
            key = found[1] or found[2]
            if key is None:
                return Scalar(scalar.at, "$")
            if key not in arguments:
                raise LoadError(scalar.at, unknown("parameter", key, arguments))
            return arguments[key]

        if whole := _PLACEHOLDER.fullmatch(scalar.text):
            value = look_up(whole)
            self._budget.spend(value.size, scalar.at)
            require_depth(depth + value.depth, scalar.at)
            return value
        self._budget.spend(scalar.text.count("$"), scalar.at)
        length = 0

        def spell(found: re.Match[str]) -> str:
            nonlocal length
            value = look_up(found)
            if not isinstance(value, Scalar):
                raise mismatch(value, f"{shorten(found[0])}, being part of a text,", "one value")
            length += len(value.text)
            require_length(length, scalar.at)
            return value.text

        text = _PLACEHOLDER.sub(spell, scalar.text)
        require_length(len(text), scalar.at)
        filled = Scalar(scalar.at, text, scalar.quoted)
        self._budget.spend(filled.size, scalar.at)
        return filled
