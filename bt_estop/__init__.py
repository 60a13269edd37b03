"""Stop a robot arm that carries liquid, fast and without spilling.

The names here are the public API. Each is imported on first use, which keeps the command quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bt_estop.arm.description.urdf import Tool, Urdf
    from bt_estop.arm.geometry import Mount
    from bt_estop.arm.obstacles import Obstacle
    from bt_estop.arm.reflex import Reflex
    from bt_estop.behaviours.basic import Log, Timeout, Wait
    from bt_estop.behaviours.condition import Condition
    from bt_estop.behaviours.emergency_stop import EmergencyStop
    from bt_estop.behaviours.feasibility import CanDo, Feasibility, can_do
    from bt_estop.behaviours.gripper import Grasp, OpenGripper
    from bt_estop.behaviours.moves import FollowPath, Lissajous, MoveJoints, MoveThrough, MoveTo
    from bt_estop.behaviours.pausable import Pausable
    from bt_estop.behaviours.payload import SetContainer, SetObstacle
    from bt_estop.behaviours.person import SimulatedPerson
    from bt_estop.behaviours.region import Region
    from bt_estop.behaviours.runner import run
    from bt_estop.behaviours.transport import StreamingTransport, Transport
    from bt_estop.errors import EstopError, InputError, RobotError
    from bt_estop.execution.recording.summary import Summary
    from bt_estop.execution.robot import Robot
    from bt_estop.execution.settings import RobotSettings
    from bt_estop.hazards.function import Predicate
    from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Hysteresis, Not
    from bt_estop.hazards.manual import Manual
    from bt_estop.hazards.protocol import Alarm, Hazard, Situation
    from bt_estop.hazards.proximity import KeepOut, Person, separation_distance
    from bt_estop.hazards.reading import Reading
    from bt_estop.hazards.scan import Scan
    from bt_estop.hazards.sensor import Sensor
    from bt_estop.hazards.simple import Elapsed, Flag, Heartbeat
    from bt_estop.hazards.touch import Contact, ExternalForce
    from bt_estop.liquid.container import Container
    from bt_estop.liquid.presets import PRESETS
    from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod
    from bt_estop.liquid.tolerance import Tolerance
    from bt_estop.liquid.tray import Cup, Tray
    from bt_estop.loading.loader import TreeFile, load
    from bt_estop.loading.ports import register_ports
    from bt_estop.planning.transport.route import Trajectory
    from bt_estop.quantities import Ref
    from bt_estop.reporting.bounds import Bounds, envelope
    from bt_estop.reporting.export import write_mcap
    from bt_estop.reporting.page import write_report
    from bt_estop.reporting.plot import save_plot
    from bt_estop.ros.bridge import RosBridge
    from bt_estop.ros.subscription import Subscription
    from bt_estop.safety.walls import Wall

_MODULES = {
    "arm.description.urdf": "Tool Urdf",
    "arm.geometry": "Mount",
    "arm.obstacles": "Obstacle",
    "arm.reflex": "Reflex",
    "behaviours.basic": "Log Timeout Wait",
    "behaviours.condition": "Condition",
    "behaviours.emergency_stop": "EmergencyStop",
    "behaviours.feasibility": "CanDo Feasibility can_do",
    "behaviours.gripper": "Grasp OpenGripper",
    "behaviours.moves": "FollowPath Lissajous MoveJoints MoveThrough MoveTo",
    "behaviours.pausable": "Pausable",
    "behaviours.payload": "SetContainer SetObstacle",
    "behaviours.person": "SimulatedPerson",
    "behaviours.region": "Region",
    "behaviours.runner": "run",
    "behaviours.transport": "StreamingTransport Transport",
    "errors": "EstopError InputError RobotError",
    "execution.robot": "Robot",
    "execution.settings": "RobotSettings",
    "execution.recording.summary": "Summary",
    "hazards.function": "Predicate",
    "hazards.logic": "AllOf AnyOf Debounce Hysteresis Not",
    "hazards.manual": "Manual",
    "hazards.protocol": "Alarm Hazard Situation",
    "hazards.proximity": "KeepOut Person separation_distance",
    "hazards.reading": "Reading",
    "hazards.scan": "Scan",
    "hazards.sensor": "Sensor",
    "hazards.simple": "Elapsed Flag Heartbeat",
    "hazards.touch": "Contact ExternalForce",
    "liquid.container": "Container",
    "liquid.presets": "PRESETS",
    "liquid.shapes": "Box Cylinder Profile Rod",
    "liquid.tolerance": "Tolerance",
    "liquid.tray": "Cup Tray",
    "loading.loader": "TreeFile load",
    "loading.ports": "register_ports",
    "planning.transport.route": "Trajectory",
    "safety.walls": "Wall",
    "quantities": "Ref",
    "reporting.bounds": "Bounds envelope",
    "reporting.export": "write_mcap",
    "reporting.page": "write_report",
    "reporting.plot": "save_plot",
    "ros.bridge": "RosBridge",
    "ros.subscription": "Subscription",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
