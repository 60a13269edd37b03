"""A constructor as a tree file sees it: the one source of validation, schema and listing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bt_estop.errors import InputError
from bt_estop.loading.compounds import Named, alternatives, slot
from bt_estop.loading.kinds import Context, Key, Kind, Reference, Schema
from bt_estop.loading.location import LoadError, Location, match
from bt_estop.loading.values import Entry, Table, Value, fields_of, is_null, referenced_key


@dataclass(frozen=True)
class Parameter:
    """One key of a mapping. `default` is for display: the constructor applies its own."""

    kind: Kind
    description: str = ""
    required: bool = True
    default: object = None


@dataclass(frozen=True, eq=False)
class Definition(Kind):
    """A mapping of named parameters, and the constructor that takes them.

    Attributes:
        one_of: Optional parameters of which exactly one must be given.
        package: The distribution that brought it, if it is a plugin.
    """

    name: str
    summary: str
    factory: Callable[..., Any]
    parameters: Mapping[str, Parameter]
    one_of: tuple[str, ...] = ()
    package: str | None = None

    @property
    def required(self) -> list[str]:
        """The parameters that must be given."""
        return [name for name, parameter in self.parameters.items() if parameter.required]

    def read(self, value: Value, label: str, context: Context) -> Any:
        return self.build(self.fields(value, value.at, context), value.at, context)

    def fields(self, value: Value, at: Location, context: Context) -> dict[str, Entry]:
        """The arguments in `value`, checked for their names. `at` is blamed for missing ones."""
        required = self.required
        if len(required) == 1 and self._is_shorthand(value, required[0], context):
            return {required[0]: Entry(value.at, value)}
        fields = fields_of(value, self.name, self.parameters)
        for name in required:
            if name not in fields:
                kind = self.parameters[name].kind.describe()
                raise LoadError(at, f"{self.name} needs '{name}' ({kind})")
        given = [name for name in self.one_of if name in fields and not is_null(fields[name].value)]
        if self.one_of and len(given) != 1:
            raise LoadError(at, f"{self.name} needs exactly one of {' and '.join(self.one_of)}")
        return fields

    def build(self, fields: Mapping[str, Entry], at: Location, context: Context) -> Any:
        """Read the arguments and call the constructor. `at` is blamed if it refuses."""
        arguments = {}
        for name, entry in fields.items():
            arguments[name] = self.parameters[name].kind.read(entry.value, name, context)
        try:
            return self.factory(**arguments)
        except InputError as error:
            raise LoadError(at, f"{self.name}: {error}") from error
        except Exception as error:  # Plugins and py_trees refuse with whatever they like.
            origin = f" from {self.package}" if self.package else ""
            raise LoadError(at, f"{self.name}{origin}: {type(error).__name__}: {error}") from error

    def _is_shorthand(self, value: Value, only: str, context: Context) -> bool:
        """Whether `value` is the only required argument itself, as in `Wait: 2 s`."""
        if not isinstance(value, Table):
            return not is_null(value)
        options = alternatives(self.parameters[only].kind)
        if referenced_key(value):
            return any(isinstance(option, Reference | Key) for option in options)
        if any(match(key, self.parameters) for key in value.entries):
            return False
        named = [context.kinds[option.name] for option in options if isinstance(option, Named)]
        return any(kind.recognises(value) for kind in named)

    def schema(self) -> Schema:
        required = self.required
        if len(required) == 1:
            return {"anyOf": [self.mapping_schema(), slot(self.parameters[required[0]].kind)]}
        return self.mapping_schema()

    def mapping_schema(self) -> Schema:
        """The schema of the long form, which names each parameter."""
        properties = {
            name: {"description": parameter.description, **slot(parameter.kind)}
            for name, parameter in self.parameters.items()
        }
        schema: Schema = {
            "description": self.summary,
            "type": "object" if self.required else ["object", "null"],
            "properties": properties,
            "required": self.required,
            "additionalProperties": False,
        }
        if self.one_of:
            schema["oneOf"] = [{"required": [name]} for name in self.one_of]
        return schema

    def describe(self) -> str:
        return f"{{{', '.join(self.parameters)}}}"
