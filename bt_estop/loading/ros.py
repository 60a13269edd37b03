"""The `ros` section, which puts a bridge above the tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.loading.definition import Definition
from bt_estop.loading.kinds import Context, Origin, Text
from bt_estop.loading.location import LoadError
from bt_estop.loading.signatures import define
from bt_estop.loading.values import Value, render
from bt_estop.ros.bridge import RosBridge


def ros_definition() -> Definition:
    """The section's keys. Reading it gives the bridge's arguments."""
    keys = define("ros", RosBridge, {"name": None, "child": None, "node": Text()})
    return replace(keys, factory=dict)


def bridged(root: Behaviour, section: Value, initial: Iterable[str], context: Context) -> Behaviour:
    """`root` under the bridge that `section` describes, whose keys must not be in `initial`."""
    arguments = ros_definition().read(section, "ros", context)
    try:
        bridge = RosBridge("ROS", root, **arguments)
    except InputError as error:
        raise LoadError(section.at, f"ros: {error}") from error
    for key in initial:
        if Blackboard.absolute_name(Blackboard.separator, key) in bridge._subscriptions:
            raise LoadError(section.at, f"'{key}' comes from a topic: take it out of 'blackboard'")
    context.origins[bridge] = Origin(section.at, "ROS", render(section))
    return bridge
