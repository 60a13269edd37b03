"""Reading `Name: {parameters}`, for the names of built-ins and plugins."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from py_trees.behaviour import Behaviour

from bt_estop.errors import InputError
from bt_estop.hazards.discovery import Catalogue
from bt_estop.loading.compounds import Named
from bt_estop.loading.definition import Definition
from bt_estop.loading.kinds import Context, Kind, Origin, Schema
from bt_estop.loading.location import LoadError, Location, match, shorten, unknown
from bt_estop.loading.signatures import define
from bt_estop.loading.subtrees import SUBTREE, inside
from bt_estop.loading.values import (
    Entry,
    Expansion,
    Scalar,
    Table,
    Value,
    is_null,
    mismatch,
    render,
)


class Vocabulary(Kind):
    """`Name: {parameters}`, or a bare `Name`, for any name in a catalogue."""

    def __init__(
        self, noun: str, group: str, built_in: Mapping[str, Callable[..., Any]], product: type
    ) -> None:
        self._noun = noun
        self._product = product
        self._built_in = built_in
        self._catalogue = Catalogue(group, built_in)
        self._definitions: dict[str, Definition] = {}

    def definition(self, name: str) -> Definition:
        """Describe a known name, or raise `InputError` if it is a broken plugin."""
        if name not in self._definitions:
            factory = self._catalogue.find(name)
            assert factory is not None
            if name in self._built_in:
                self._definitions[name] = self._define(name, factory)
            else:
                self._definitions[name] = self._define_plugin(name, factory)
        return self._definitions[name]

    def survey(self) -> tuple[list[Definition], list[str]]:
        """Every definition, and what is wrong with each broken plugin. Imports all plugins."""
        definitions = [self.definition(name) for name in self._built_in]
        broken = []
        for plugin in self._catalogue.plugins:
            try:
                plugin.load()
                definitions.append(self.definition(plugin.name))
            except InputError as error:
                broken.append(str(error))
        return definitions, broken

    def read(self, value: Value, label: str, context: Context) -> Any:
        if isinstance(value, Expansion):
            with inside(value.subtree, value.at):
                built = self.read(value.body, label, context)
            if value.name is not None:
                if not isinstance(built, Behaviour):
                    raise LoadError(value.at, f"only a node takes a 'name', not a {self._noun}")
                built.name = value.name
            return built
        word, (at, arguments) = self._split(value, label)
        definition = self._look_up(word, at)
        fields = definition.fields(arguments, at, context)
        built = definition.build(fields, at, context)
        if not isinstance(built, self._product):
            cause = f"{word} from {definition.package} gave {type(built).__name__}"
            raise LoadError(at, f"{cause}, which is not a {self._noun}")
        self._finish(built, Origin(at, definition.name, _settings(fields)), context)
        return built

    def recognises(self, value: Table) -> bool:
        return len(value.entries) == 1 and self._spelling(next(iter(value.entries))) is not None

    def schema(self) -> Schema:
        definitions, _ = self.survey()
        properties = {
            definition.name: {"description": definition.summary, **definition.schema()}
            for definition in definitions
        }
        named = {
            "type": "object",
            "properties": properties | {SUBTREE: Named("use").schema()},
            "additionalProperties": False,
            "minProperties": 1,
            "maxProperties": 1,
        }
        bare = [definition.name for definition in definitions if not definition.required]
        return {"anyOf": [named, {"enum": bare}]}

    def describe(self) -> str:
        return self._noun

    def _define(self, name: str, factory: Callable[..., Any]) -> Definition:
        return define(name, factory)

    def _finish(self, built: Any, origin: Origin, context: Context) -> None:
        """Check something that has just been built against the robot."""
        try:
            if context.settings is not None:
                context.settings._require(built)
        except InputError as error:
            raise LoadError(origin.location, str(error)) from error

    def _define_plugin(self, name: str, factory: Callable[..., Any]) -> Definition:
        package = next(p.distribution for p in self._catalogue.plugins if p.name == name)
        try:
            return replace(self._define(name, factory), package=package)
        except Exception as error:  # A plugin's signature is its own code.
            raise InputError(f"plugin '{name}' from {package} cannot be used: {error}") from error

    def _split(self, value: Value, label: str) -> tuple[str, Entry]:
        if isinstance(value, Scalar) and not is_null(value):
            return value.text, Entry(value.at, Scalar(value.at, ""))
        if not isinstance(value, Table) or not value.entries:
            raise mismatch(value, label, f"one {self._noun}")
        first, *others = value.entries
        if others:
            raise LoadError(
                value.entries[others[0]].at,
                f"'{shorten(others[0])}' stands beside '{shorten(first)}': indent a parameter "
                f"further, or start another {self._noun} of a list with '- '",
            )
        return first, value.entries[first]

    def _spelling(self, word: str) -> str | None:
        return word if word in self._definitions else match(word, self._catalogue.names())

    def _look_up(self, word: str, at: Location) -> Definition:
        name = self._spelling(word)
        if name is None:
            names = [*self._catalogue.names(), SUBTREE]
            raise LoadError(at, unknown(self._noun, word, names, "see 'bt-estop list'"))
        try:
            return self.definition(name)
        except InputError as error:
            raise LoadError(at, str(error)) from error


def _settings(fields: Mapping[str, Entry]) -> str:
    shown = [key for key in fields if key not in ("name", "child", "children")]
    return ", ".join(f"{key}: {render(fields[key].value)}" for key in shown)
