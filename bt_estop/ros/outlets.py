"""What the rest of a ROS 2 system sees: joint states and diagnostics."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.errors import InputError
from bt_estop.execution.robot import Robot
from bt_estop.files.text import printable
from bt_estop.quantities import SLOSH_TOLERANCE_DEG
from bt_estop.ros.description import arm_joints, names_in

_JOINT_PERIOD, _DIAGNOSTIC_PERIOD = 0.02, 0.1  # s
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

logger = logging.getLogger("bt_estop")


class Outlets:
    """Publishes on timers of `node`. It only reads the robot and the decorators."""

    def __init__(
        self,
        node: Any,
        group: Any,
        robot: Robot,
        guards: Sequence[EmergencyStop],
        prefix: str | None,
    ) -> None:
        self.waiting_for = ""
        self._node, self._robot, self._guards = node, robot, guards
        self._prefix, self._own_name = prefix, node.get_fully_qualified_name().lstrip("/")
        self._names: tuple[list[str], list[str]]
        settings = robot.settings
        own = list(settings._arm.joint_names)
        self._names = arm_joints(prefix) if prefix and not settings.urdf else own, []
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._description = node.create_subscription(
            String, "robot_description", self._take_names, latched, callback_group=group
        )
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._timers = [node.create_timer(_DIAGNOSTIC_PERIOD, self._publish_diagnostics, group)]
        self._joints = None
        if settings.host != "ros":  # where the arm's own driver publishes them
            self._joints = node.create_publisher(JointState, "joint_states", 10)
            self._timers.append(node.create_timer(_JOINT_PERIOD, self._publish_joints, group))

    def close(self) -> None:
        """Say how the run ended, and take everything off the node."""
        for timer in self._timers:
            self._node.destroy_timer(timer)
        with contextlib.suppress(Exception):  # the user may have shut their node down already
            self._publish_diagnostics()
        self._node.destroy_subscription(self._description)
        if self._joints:
            self._node.destroy_publisher(self._joints)
        self._node.destroy_publisher(self._diagnostics)

    def _take_names(self, description: Any) -> None:
        try:
            if self._joints and not self._robot.settings.urdf:
                self._names = names_in(description.data, self._prefix)
        except InputError as error:
            logger.warning(
                "joint_states may not match robot_description: %s", printable(str(error))
            )

    def _publish_joints(self) -> None:
        rig, (joints, fingers) = self._robot._rig, self._names
        position = rig.estimate.joints.tolist() + [rig.finger_gap / 2] * len(fingers)
        self._send(self._joints, JointState(name=joints + fingers, position=position))

    def _publish_diagnostics(self) -> None:
        statuses = [self._arm(), self._slosh(), *map(self._guard, self._guards)]
        self._send(self._diagnostics, DiagnosticArray(status=statuses))

    def _send(self, publisher: Any, message: Any) -> None:
        message.header.stamp = self._node.get_clock().now().to_msg()
        publisher.publish(message)

    def _arm(self) -> Any:
        at_rest = self._robot.at_rest
        level, message = _OK, "at rest" if at_rest else "moving"
        if fault := self._robot.fault:
            level, message = _ERROR, fault
        elif self.waiting_for:
            level, message = _WARN, f"waiting for {self.waiting_for}"
        return self._status("arm", level, message, at_rest=str(at_rest).lower())

    def _slosh(self) -> Any:
        angle, limit = map(math.degrees, self._robot._rig.recorder.slosh)
        if math.isinf(limit):
            return self._status("slosh", _OK, "no liquid is held")
        level = _OK if angle <= limit + SLOSH_TOLERANCE_DEG else _ERROR
        figures = {"slosh_deg": f"{angle:.2f}", "max_slosh_deg": f"{limit:.2f}"}
        return self._status("slosh", level, f"{angle:.1f} of {limit:.1f} degrees", **figures)

    def _guard(self, guard: EmergencyStop) -> Any:
        state, alarm = guard.state, guard.alarm
        if alarm is None:
            return self._status(guard.name, _OK, state, state=state, cause="")
        level = _ERROR if alarm.fault or state == "latched" else _WARN
        message = f"{state}: {alarm.reason}"
        return self._status(guard.name, level, message, state=state, cause=alarm.reason)

    def _status(self, name: str, level: bytes, message: str, **values: str) -> Any:
        return DiagnosticStatus(
            level=level,
            name=_encodable(f"{self._own_name}: {name}"),
            message=_encodable(message),
            hardware_id=_encodable(self._robot.settings._arm.name),
            values=[KeyValue(key=key, value=_encodable(value)) for key, value in values.items()],
        )


def _encodable(text: str) -> str:
    """A lone surrogate, as from a file name in an exception, would crash the serialiser."""
    return text.encode(errors="backslashreplace").decode()
