"""Definitions from constructors' annotated signatures and docstrings."""

from __future__ import annotations

import collections.abc
import dataclasses
import enum
import inspect
import os
import sys
import types
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from bt_estop.errors import InputError
from bt_estop.hazards.protocol import Hazard
from bt_estop.liquid.container import Container
from bt_estop.liquid.tray import Tray
from bt_estop.loading import docstrings
from bt_estop.loading.compounds import Either, ListOf, MappingOf, Named, Row
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.kinds import (
    Anything,
    Choice,
    File,
    Flag,
    Integer,
    Key,
    Kind,
    Number,
    Reference,
    Text,
)
from bt_estop.quantities import Quantity, Ref

STATUS = Choice(
    {status.name: status for status in (Status.SUCCESS, Status.FAILURE, Status.RUNNING)}
)

_KINDS: dict[object, Kind] = {
    Any: Anything(),
    object: Anything(),
    bool: Flag(),
    int: Integer(),
    float: Number(),
    str: Text(),
    Ref: Reference(),
    Status: STATUS,
    Behaviour: Named("node"),
    Hazard: Named("hazard"),
    Container: Named("container"),
    Tray: Named("container"),
}
# What py_trees' own parameter names mean where a plugin does not annotate them.
_CONVENTIONS = {"child": Named("node"), "children": ListOf(Named("node"))}
_LISTS = (list, collections.abc.Sequence, collections.abc.Collection, collections.abc.Iterable)
_KEY_ENDINGS = ("_key", "_variable", "_variable_name")


class Indescribable(InputError):
    """A constructor needs something, such as a function, that a file cannot hold."""


def define(
    name: str,
    factory: Callable[..., Any],
    kinds: Mapping[str, Kind | None] | None = None,
    enclosing: tuple[object, ...] = (),
) -> Definition:
    """Describe `factory`. Optional parameters that a file cannot hold are left out.

    Args:
        name: What files call it.
        factory: A class or function.
        kinds: Kinds to use instead of the annotations'; None leaves a parameter out.
        enclosing: The dataclasses that are being described around this one.
    """
    descriptions = docstrings.arguments(factory)
    signature = inspect.signature(factory)
    parameters = {}
    for key, slot in signature.parameters.items():
        if slot.kind is slot.VAR_KEYWORD or (slot.kind is slot.VAR_POSITIONAL and key == "args"):
            continue
        required = slot.default is slot.empty
        if kinds and key in kinds:
            kind = kinds[key]
        else:
            kind = kind_of(_resolve(slot.annotation, factory), key, (*enclosing, factory))
            if kind is None and required:
                raise Indescribable(f"its parameter '{key}' cannot be written in a file")
        if kind is not None:
            kind = ListOf(kind) if slot.kind is slot.VAR_POSITIONAL else kind
            default = None if required else slot.default
            parameters[key] = Parameter(kind, descriptions.get(key, ""), required, default)
    return Definition(name, docstrings.summary(factory), _by_name(factory, signature), parameters)


def kind_of(annotation: Any, key: str = "", enclosing: tuple[object, ...] = ()) -> Kind | None:
    """The kind for a parameter called `key`, or None if a file cannot hold its type."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        for mark in arguments[1:]:
            if isinstance(mark, Quantity):
                return Number(mark.dimension, mark.sign)
            if isinstance(mark, Kind):
                return mark
        return kind_of(arguments[0], key, enclosing)
    if origin is Literal:
        return Choice({str(option): option for option in arguments})
    if origin is collections.abc.Callable:
        return None
    if origin is os.PathLike:
        return File()
    if origin is None and annotation not in (list, tuple, dict):
        return _plain_kind(annotation, key, enclosing)
    inner = [kind_of(argument, key, enclosing) for argument in arguments if argument is not ...]
    known = [kind for kind in inner if kind is not None]
    if origin in (typing.Union, types.UnionType):
        known = [kind for index, kind in enumerate(known) if kind not in known[:index]]
        if any(isinstance(kind, File) for kind in known):  # `str | Path` means a path.
            known = [File(), *(kind for kind in known if not isinstance(kind, Text))]
        return Either(known, optional=type(None) in arguments) if known else None
    if len(known) < len(inner):
        return None
    origin, item = origin or annotation, known[-1] if known else Anything()
    if origin is tuple:
        return Row(tuple(known)) if known and ... not in arguments else ListOf(item, collect=tuple)
    if origin in (dict, collections.abc.Mapping):
        return MappingOf(item)
    if origin in (set, frozenset):
        return ListOf(item, collect=origin) if isinstance(item, Text | Integer | Choice) else None
    return ListOf(item) if origin in _LISTS else None


def _plain_kind(annotation: Any, key: str, enclosing: tuple[object, ...]) -> Kind | None:
    if annotation is str and f"_{key}".endswith(_KEY_ENDINGS):
        return Key()
    if annotation is Any and key in _CONVENTIONS:
        return _CONVENTIONS[key]
    if annotation in _KINDS:
        return _KINDS[annotation]
    if not inspect.isclass(annotation) or annotation in enclosing:
        return None
    if issubclass(annotation, os.PathLike):
        return File()
    if issubclass(annotation, enum.Enum):
        return Choice(annotation.__members__)
    if dataclasses.is_dataclass(annotation):
        try:
            return define(annotation.__name__, annotation, enclosing=enclosing)
        except Indescribable:
            return None
    return None


def _resolve(annotation: Any, factory: Callable[..., Any]) -> Any:
    """Evaluate a postponed annotation in the module that wrote it.

    Each is done alone, so that a name imported only for type checkers spoils just one parameter.
    """
    if annotation is inspect.Parameter.empty:
        return Any
    owner: object = getattr(factory, "func", factory)
    if inspect.isclass(owner):
        owner = next(base for base in owner.__mro__ if "__init__" in vars(base))
    module = sys.modules.get(getattr(owner, "__module__", ""))
    holder = types.SimpleNamespace(__annotations__={"value": annotation})
    try:
        hints = typing.get_type_hints(holder, vars(module) if module else {}, include_extras=True)
    except (NameError, AttributeError, TypeError):
        return Any
    return hints["value"]


def _by_name(factory: Callable[..., Any], signature: inspect.Signature) -> Callable[..., Any]:
    """Let `factory` take all its arguments by name, even `*hazards`."""
    slots = signature.parameters.values()
    if not any(slot.kind in (slot.POSITIONAL_ONLY, slot.VAR_POSITIONAL) for slot in slots):
        return factory

    def call(**arguments: Any) -> Any:
        positional = []
        for slot in slots:
            if slot.kind is slot.VAR_POSITIONAL:
                positional.extend(arguments.pop(slot.name, ()))
            elif slot.kind in (slot.POSITIONAL_ONLY, slot.POSITIONAL_OR_KEYWORD):
                positional.append(arguments.pop(slot.name, slot.default))
        return factory(*positional, **arguments)

    return call
