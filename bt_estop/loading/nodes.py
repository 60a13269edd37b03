"""The nodes that a file may name: ours, py_trees' and plugins'."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.ports import PortsMixin

from bt_estop.behaviours.basic import Log, Timeout, Wait
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.feasibility import CanDo
from bt_estop.behaviours.gripper import Grasp, OpenGripper
from bt_estop.behaviours.moves import FollowPath, Lissajous, MoveJoints, MoveThrough, MoveTo
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.payload import SetContainer, SetObstacle
from bt_estop.behaviours.person import SimulatedPerson
from bt_estop.behaviours.transport import Transport
from bt_estop.errors import InputError
from bt_estop.hazards.discovery import BEHAVIOUR_GROUP
from bt_estop.loading import stock
from bt_estop.loading.compounds import Either
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.kinds import Context, Key, Kind, Origin, Reference, Text
from bt_estop.loading.location import LoadError
from bt_estop.loading.obstacles import OBSTACLE
from bt_estop.loading.signatures import Indescribable, define, kind_of
from bt_estop.loading.vocabulary import Vocabulary
from bt_estop.quantities import Ref

OUR_NODES: dict[str, type[Behaviour]] = {
    node.__name__: node
    for node in (
        EmergencyStop,
        Lissajous,
        MoveTo,
        MoveThrough,
        MoveJoints,
        FollowPath,
        OpenGripper,
        Grasp,
        SetContainer,
        SetObstacle,
        CanDo,
        SimulatedPerson,
        Log,
        Wait,
        Timeout,
    )
}
_KINDS: dict[str, Mapping[str, Kind | None]] = {
    **stock.KINDS,
    "CanDo": {"task": Text()},
    "SetObstacle": {"obstacle": Either([OBSTACLE, Reference()], optional=True)},
}
_NAME = Parameter(Text(), "What displays call it; its type unless given.", required=False)


class Nodes(Vocabulary):
    """Builds nodes, each with a name, and notes where it came from."""

    def __init__(self) -> None:
        built_in: dict[str, Callable[..., Any]] = {**OUR_NODES, "Timer": Wait}
        built_in.update(sorted(stock.NODES.items()))
        super().__init__("node", BEHAVIOUR_GROUP, built_in, Behaviour)

    def _define(self, name: str, factory: Callable[..., Any]) -> Definition:
        has_ports = inspect.isclass(factory) and issubclass(factory, PortsMixin)
        hidden = {"behaviour_class_name": None} if has_ports else {}
        plain = define(name, factory, {**_KINDS.get(name, {}), **hidden, "name": Text()})
        if has_ports:
            plain = _with_ports(plain, factory)
        slots = inspect.signature(factory).parameters.values()
        takes_name = any(slot.name == "name" or slot.kind is slot.VAR_KEYWORD for slot in slots)

        def build(name: str = name, **arguments: Any) -> Any:
            if takes_name:
                return plain.factory(name=name, **arguments)
            node = plain.factory(**arguments)
            node.name = name
            return node

        parameters = {key: value for key, value in plain.parameters.items() if key != "name"}
        if "children" in parameters:  # Without any, a composite would quietly do nothing.
            parameters["children"] = replace(parameters["children"], required=True)
        return replace(plain, factory=build, parameters={**parameters, "name": _NAME})

    def _finish(self, built: Any, origin: Origin, context: Context) -> None:
        super()._finish(built, origin, context)
        context.origins[built] = origin
        if isinstance(built, RobotNode):
            built._written_at = str(origin.location)
        if isinstance(built, Transport) and context.settings is not None:
            try:
                built.check_reach(context.settings)
            except InputError as error:
                raise LoadError(origin.location, str(error)) from error


def _with_ports(plain: Definition, node_class: Any) -> Definition:
    """Add the ports of a py_trees `PortsMixin` to its constructor's parameters."""
    ports = {}
    for key, port in node_class.input_ports().items():
        constant = kind_of(port.data_type)
        kind = Either([constant, Reference()] if constant else [Reference()])
        # Ports have defaults from py_trees 2.6 on.
        required = port.required and not getattr(port, "has_default", False)
        ports[key] = Parameter(
            kind, port.description, required, getattr(port, "default_value", None)
        )
    for key, port in node_class.output_ports().items():
        ports[key] = Parameter(Key(), port.description, required=False)
    if clash := ports.keys() & plain.parameters.keys():
        raise Indescribable(f"'{min(clash)}' is both a port and a parameter")

    def build(**arguments: Any) -> Any:
        given = {key: arguments.pop(key) for key in ports if key in arguments}
        node = plain.factory(**arguments)
        remappings = {}
        for key, value in given.items():
            if key in node_class.output_ports():
                remappings[key] = value
            elif isinstance(value, Ref):
                remappings[key] = value.key
            else:
                # A constant lives under a key of the node's own, so trees cannot mix.
                remappings[key] = f"/{node.id}/{key}"
                Blackboard.set(remappings[key], value)
        node.setup_ports(remappings)
        return node

    return replace(plain, factory=build, parameters={**plain.parameters, **ports})
