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

_ARM_KEYS = ("controller", "joint_states")  # of `RobotSettings`


def ros_definition() -> Definition:
    """The section's keys. Reading it gives the bridge's arguments, and those for the arm."""
    keys = define("ros", RosBridge, {"name": None, "child": None, "node": Text()})
    robot = define("robot", RobotSettings).parameters
    arm = {key: robot[key] for key in _ARM_KEYS}
    return replace(keys, factory=dict, parameters={**keys.parameters, **arm})


def with_controller(settings: RobotSettings, section: Value, context: Context) -> RobotSettings:
    """Return `settings` with the controller and the joint states' topic that `section` names."""
    given = ros_definition().read(section, "ros", context)
    try:
        return replace(settings, **{key: given[key] for key in _ARM_KEYS if key in given})
    except InputError as error:
        raise LoadError(section.at, f"ros: {error}") from error


def bridged(root: Behaviour, section: Value, initial: Iterable[str], context: Context) -> Behaviour:
    """`root` under the bridge that `section` describes, whose keys must not be in `initial`.

    A section that only concerns the arm makes none, so the tree still runs without ROS.
    """
    given = ros_definition().read(section, "ros", context)
    arguments = {key: value for key, value in given.items() if key not in _ARM_KEYS}
    if given and not arguments:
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
