"""Our nodes in py_trees' ports registry, and so in its XML parser."""

from __future__ import annotations

import re
import types
from functools import cache
from pathlib import Path
from typing import Any

from py_trees import ports
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.loading.compounds import ListOf, Row, alternatives
from bt_estop.loading.definition import Definition
from bt_estop.loading.document import parse
from bt_estop.loading.kinds import Context, Kind, Text
from bt_estop.loading.language import Language
from bt_estop.loading.limits import Budget
from bt_estop.loading.location import LoadError, Location, unknown
from bt_estop.loading.nodes import OUR_NODES
from bt_estop.loading.signatures import define
from bt_estop.loading.values import Items, Scalar, Value

# Relative paths start from the working directory: the parser does not say which file it reads.
_ATTRIBUTE = Location(Path("attribute"), 1, 1)
_PUNCTUATION = {"(": "{", ")": "}", ";": ","}
_QUOTED_OR_PUNCTUATION = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")|[();]""")


def register_ports() -> dict[str, type[Behaviour]]:
    """Register our nodes with py_trees under their YAML names, and return them by name.

    Each parameter becomes an input port. An attribute is written as in YAML, with parentheses
    for braces, which the XML parser keeps for `{key}`.
    """
    if not hasattr(ports, "decode_const_value"):
        raise InputError("XML ports need py_trees 2.6 or later; YAML trees work on 2.5")
    classes = {name: _ported(name) for name in OUR_NODES}
    for name, node_class in classes.items():
        ports.register_ports_class(name, node_class)
    return classes


class _Ported(ports.PortsMixin):
    """Puts off a node's own constructor until `setup_ports`, which brings its arguments."""

    _definition: Definition

    def __init__(self, name: str, **arguments: Any) -> None:
        Behaviour.__init__(self, name)
        self._arguments = arguments

    def setup_ports(
        self,
        port_remappings: dict[str, str] | None = None,
        subtree_namespace: str = "/",
        logger: Any = None,
    ) -> None:
        remappings = port_remappings or {}
        parent = self.parent
        try:
            super().__init__(name=self.name, **self._gather(remappings, subtree_namespace))
        except InputError as error:
            cause = error.cause if isinstance(error, LoadError) else error
            raise InputError(printable(f"{self._definition.name} '{self.name}': {cause}")) from None
        self.parent = parent
        for child in self.children:
            if child is not self._arguments.get("child"):
                # The parser refuses a tree in which two nodes share a name.
                child.name = f"{self.name}.{child.name}"
        super().setup_ports(remappings, subtree_namespace, logger)

    def _gather(self, remappings: dict[str, str], namespace: str) -> dict[str, Any]:
        parameters = self._definition.parameters
        arguments = dict(self._arguments)
        for key in [*arguments, *remappings]:
            if key not in parameters and key != "behaviour_class_name":
                raise InputError(unknown("attribute", key, self.input_ports()))
        context = Context(Language().kinds)
        for key, target in remappings.items():
            kind = parameters[key].kind
            if ports.CONST_PREFIX in target:
                value = _attribute(ports.decode_const_value(target), key, kind)
            else:
                value = Scalar(_ATTRIBUTE, f"{{{Blackboard.absolute_name(namespace, target)}}}")
            arguments[key] = kind.read(value, key, context)
        for key in self._definition.required:
            if key not in arguments:
                raise InputError(f"it needs '{key}' ({parameters[key].kind.describe()})")
        return arguments


@cache
def _ported(name: str) -> type[Behaviour]:
    definition = define(name, OUR_NODES[name], {"name": None})
    # py_trees keeps a constant as text and lets any value through; the node does the checking.
    inputs = {
        key: ports.PortInformation(str | object, parameter.required, parameter.description)
        for key, parameter in definition.parameters.items()
        if key != "child"
    }
    members = {
        "INPUT_PORTS": inputs,
        "OUTPUT_PORTS": {},
        "_definition": definition,
        "__doc__": OUR_NODES[name].__doc__,
        "__module__": __name__,
    }
    bases = (_Ported, OUR_NODES[name])
    return types.new_class(name, bases, {"register": False}, lambda body: body.update(members))


def _attribute(text: str, key: str, kind: Kind) -> Value:
    """An attribute's text as a value. A list may leave out its outer brackets."""
    options = alternatives(kind)
    if any(isinstance(option, Text) for option in options):
        return Scalar(_ATTRIBUTE, text, quoted=True)
    flow = _QUOTED_OR_PUNCTUATION.sub(lambda found: _PUNCTUATION.get(found[0], found[0]), text)
    try:
        members = parse(f"[{flow}]", _ATTRIBUTE.file, Budget())
    except LoadError as error:
        raise InputError(f"{key}: {error.cause}") from None
    if not isinstance(members, Items) or len(members.items) != 1:
        return members
    [only] = members.items
    is_list = any(isinstance(option, ListOf | Row) for option in options)
    return members if is_list and not isinstance(only, Items) and text != "none" else only
