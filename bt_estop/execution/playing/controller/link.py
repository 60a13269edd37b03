"""The topics and services of a joint trajectory controller. Nothing here spins: it is polled."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import TransitionEvent
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from bt_estop.execution.playing.controller.stream import SPACING, Knots
from bt_estop.quantities import Array

_QUEUE = 2000  # joint states, so that none is lost while Python is held up
_PING_EVERY, _PINGS = 0.05, 60  # s, and how many are remembered
_ERROR = 40  # the level of a log message
_SLIDER = "speed_scaling_state_broadcaster/speed_scaling"  # a UR's, in per cent
_NANO = 10**9


class Link:
    """Times are in nanoseconds on the system's clock.

    Attributes:
        name: The controller's, in full.
        state: Its lifecycle state, or None while nobody has said.
        scaling: The share of full speed that a UR's slider allows.
        errors: What it has logged as errors, for the caller to take.
        ages: Seconds from the stamp of each recent joint state to its arrival.
        trips: Seconds that each recent request to the controller took, there and back.
    """

    def __init__(self, node: Any, controller: str, joints: tuple[str, ...]) -> None:
        self.name: str = node.resolve_topic_name(controller)
        self.state: str | None = None
        self.scaling, self.errors = 1.0, deque[str](maxlen=5)
        self.ages, self.trips = deque[float](maxlen=250), deque[float](maxlen=_PINGS)
        self._node, self._joints, self._began = node, list(joints), time.time_ns()
        self._pings: dict[int, int] = {}
        self._pinged, self._changed, self._answered = 0.0, 0, False

        def subscribe(kind: Any, topic: str, depth: int = 50) -> Any:
            lossy = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
            return node.create_subscription(kind, topic, lambda _: None, lossy)

        beside = self.name.rpartition("/")[0]  # a controller manager's topics are in its namespace
        self._states = subscribe(JointState, f"{beside}/joint_states", _QUEUE)
        self._news = {
            subscribe(Log, "/rosout"): self._take_log,
            subscribe(DiagnosticArray, "/diagnostics"): self._take_diagnostics,
            subscribe(TransitionEvent, f"{self.name}/transition_event"): self._take_transition,
            subscribe(Float64, f"{beside}/{_SLIDER}", 1): self._take_slider,
        }
        self._publisher = node.create_publisher(JointTrajectory, f"{self.name}/joint_trajectory", 5)
        self._listing = node.create_client(ListParameters, f"{self.name}/list_parameters")
        self._getting = node.create_client(GetParameters, f"{self.name}/get_parameters")
        self._pinging = node.create_client(GetParameters, f"{self.name}/get_parameters")
        self._last: tuple[Knots, Any] | None = None

    @property
    def states_topic(self) -> str:
        """Where the joint states are read."""
        return str(self._states.topic_name)

    @property
    def heard(self) -> bool:
        """Whether anything subscribes to what is sent."""
        return bool(self._publisher.get_subscription_count())

    @property
    def managed(self) -> bool:
        """Whether a controller manager publishes diagnostics, from which `state` will come."""
        publishers = self._node.get_publishers_info_by_topic("/diagnostics")
        return any("controller_manager" in each.node_name for each in publishers)

    def send(self, knots: Knots, origin: int) -> None:
        """Publish them, with tick 0 at the time `origin`."""
        if self._last is None or self._last[0] is not knots:
            message = JointTrajectory(joint_names=self._joints)
            message.header.stamp = Time(**_split(origin + knots.start * 10**6))
            message.points = [
                JointTrajectoryPoint(
                    positions=position,
                    velocities=velocity,
                    accelerations=acceleration,
                    time_from_start=Duration(**_split(index * SPACING * 10**6)),
                )
                for index, (position, velocity, acceleration) in enumerate(
                    np.stack(knots[1:], axis=1).tolist()
                )
            ]
            self._last = knots, message
        self._publisher.publish(self._last[1])

    def joint_states(self) -> tuple[list[int], Array]:
        """The stamps and the positions of those that have come with all our joints."""
        stamps, rows = [], []
        for message, arrival in _taken(self._states):
            found = dict(zip(message.name, message.position, strict=False))
            row = [found.get(name, np.nan) for name in self._joints]
            if np.isfinite(row).all():
                stamps.append(_joined(message.header.stamp) or arrival)
                rows.append(row)
                self.ages.append((arrival - stamps[-1]) / _NANO)
        return stamps, np.array(rows)

    def catch_up(self) -> None:
        """Take in all other news, and time the way to the controller and back."""
        for subscription, take in self._news.items():
            for message, _ in _taken(subscription):
                take(message)
        while (answer := _answer(self._pinging)) is not None:
            if not self._answered:  # the requests so far may have waited for discovery
                self._answered = True
                self._pings.clear()
            if sent := self._pings.pop(answer[0].request_id.sequence_number, None):
                self.trips.append(((answer[0].received_timestamp or time.time_ns()) - sent) / _NANO)
        if time.monotonic() >= self._pinged + _PING_EVERY and len(self._pings) < _PINGS:
            self._pinged = time.monotonic()
            if self._pinging.service_is_ready():
                sent = time.time_ns()
                self._pings[self._pinging.handle.send_request(GetParameters.Request())] = sent

    def parameters(self, patience: float) -> dict[str, Any]:
        """The controller's, or none if it does not answer within `patience` seconds."""
        listed = _call(self._listing, ListParameters.Request(), patience)
        names = list(listed.result.names) if listed else []
        got = _call(self._getting, GetParameters.Request(names=names), patience) if names else None
        values = map(parameter_value_to_python, got.values if got else ())
        return {name: it for name, it in zip(names, values, strict=False) if it is not None}

    def _take_log(self, message: Any) -> None:
        ours = message.name == self.name.strip("/").replace("/", ".")
        if ours and message.level >= _ERROR and _joined(message.stamp) >= self._began:
            self.errors.append(message.msg)

    def _take_diagnostics(self, message: Any) -> None:
        """Managers in other namespaces publish there too, and a report may be overtaken."""
        beside, _, own = self.name.rpartition("/")
        for status in message.status if _joined(message.header.stamp) > self._changed else ():
            states = [each.value for each in status.values if each.key == f"{own}.state"]
            if states and (states[0] == "active" or not beside):
                self.state = states[0]

    def _take_transition(self, message: Any) -> None:
        self.state, self._changed = message.goal_state.label, time.time_ns()

    def _take_slider(self, message: Any) -> None:
        self.scaling = message.data / 100


def _split(nanoseconds: int) -> dict[str, int]:
    return dict(zip(("sec", "nanosec"), divmod(nanoseconds, _NANO), strict=True))


def _joined(stamp: Any) -> int:
    return int(stamp.sec * _NANO + stamp.nanosec)


def _taken(subscription: Any) -> Iterator[tuple[Any, int]]:
    """The messages that wait, and when each arrived."""
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        yield taken[0], taken[1].get("received_timestamp") or time.time_ns()


def _answer(client: Any) -> tuple[Any, Any] | None:
    header, response = client.handle.take_response(client.srv_type.Response)
    return None if header is None else (header, response)


def _call(client: Any, request: Any, patience: float) -> Any:
    """Asks again now and then, since an answer is lost if it comes before discovery is done."""
    deadline, asked = time.monotonic() + patience, 0.0
    while (now := time.monotonic()) < deadline:
        if answer := _answer(client):
            return answer[1]
        if now > asked + patience / 4 and client.service_is_ready():
            asked = now
            client.handle.send_request(request)
        time.sleep(0.005)
    return None
