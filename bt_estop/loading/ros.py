"""The `ros` section, which names the arm's controller, and puts a bridge above the tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.execution.settings import RobotSettings
from bt_estop.loading.definition import Definition
from bt_estop.loading.kinds import Context, Origin, Text
from bt_estop.loading.location import LoadError
from bt_estop.loading.signatures import define
from bt_estop.loading.values import Value, render
from bt_estop.ros.bridge import RosBridge


def ros_definition() -> Definition:
    """The section's keys. Reading it gives the bridge's arguments, and any `controller`."""
    keys = define("ros", RosBridge, {"name": None, "child": None, "node": Text()})
    controller = {"controller": define("robot", RobotSettings).parameters["controller"]}
    return replace(keys, factory=dict, parameters={**keys.parameters, **controller})


def with_controller(settings: RobotSettings, section: Value, context: Context) -> RobotSettings:
    """`settings` with the controller that `section` names."""
    name = ros_definition().read(section, "ros", context).get("controller", settings.controller)
    try:
        return replace(settings, controller=name)
    except InputError as error:
        raise LoadError(section.at, f"ros: {error}") from error


def bridged(root: Behaviour, section: Value, initial: Iterable[str], context: Context) -> Behaviour:
    """`root` under the bridge that `section` describes, whose keys must not be in `initial`.

    A section that only names the controller makes none, so the tree still runs without ROS.
    """
    arguments = ros_definition().read(section, "ros", context)
    if arguments.pop("controller", None) and not arguments:
        return root
    try:
        bridge = RosBridge("ROS", root, **arguments)
    except InputError as error:
        raise LoadError(section.at, f"ros: {error}") from error
    for key in initial:
        if Blackboard.absolute_name(Blackboard.separator, key) in bridge._subscriptions:
            raise LoadError(section.at, f"'{key}' comes from a topic: take it out of 'blackboard'")
    context.origins[bridge] = Origin(section.at, "ROS", render(section))
    return bridge
