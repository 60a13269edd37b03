"""The topics and services of a joint trajectory controller. Nothing here spins: it is polled."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Int32
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from bt_estop.errors import RobotError
from bt_estop.execution.playing.controller.status import Status
from bt_estop.execution.playing.controller.stream import SPACING, Knots
from bt_estop.files.text import printable
from bt_estop.quantities import Array

try:
    from control_msgs.msg import JointTrajectoryControllerState as ControllerState
except ImportError:  # Every real controller comes with it. See `benchmarks.stand_in` for this form.
    ControllerState = JointTrajectory

_QUEUE = 2000  # joint states, so that none is lost while Python is held up
_PING_EVERY, _PINGS = 0.05, 60  # s, and how many are remembered
_ERROR = 40  # the level of a log message
_UR_SLIDER = "speed_scaling_state_broadcaster/speed_scaling"  # in per cent
_FANUC_SLIDER = "speed_scaling_factor"  # in per cent
_STANDING = 1e-6  # rad/s, which is rounding
_NANO = 10**9


def active_controller(node: Any, names: Sequence[str], patience: float) -> str:
    """Return the full name of one of these controllers that is active, or raise `RobotError`.

    In every release of ros2_control, only an active controller publishes its state.
    """
    names = [node.resolve_topic_name(name) for name in names]
    topics = {it: _subscribe(node, ControllerState, f"{it}/controller_state", 1) for it in names}
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        for name, subscription in topics.items():
            if next(_taken(subscription), None):
                for each in topics.values():
                    node.destroy_subscription(each)
                return name
        time.sleep(0.005)
    parts = (topic.rpartition("/") for topic, _ in node.get_topic_names_and_types())
    loaded = [name for name, _, last in parts if last == "joint_trajectory"]
    for name in (each for each in names if each in loaded):
        advice = f"run `ros2 control switch_controllers --activate {name.rpartition('/')[2]}`"
        if ControllerState is JointTrajectory:
            advice += ", and see that control_msgs can be imported here, which it cannot"
        raise RobotError(
            f"the controller {name} is inactive, as it publishes no controller_state: {advice}"
        )
    others = printable(f". These were found: {', '.join(loaded)}") if loaded else ""
    raise RobotError(
        f"the controller {' or '.join(names)} is absent: start the arm's driver, or give the "
        f"controller's name as `ros: {{controller: NAME}}`{others}"
    )


class Link:
    """The connection to the controller of this `name`. Times are nanoseconds of the system's clock.

    Attributes:
        status: The newest that the controller has said of itself, or None while it has not.
        silence: Seconds for which no status had arrived when news was last taken in.
        slider: The share of full speed that a UR's or a Fanuc's slider topic allows.
        errors: What it has logged as errors, for the caller to take.
        ages: Seconds from the stamp of each recent status to its arrival.
        trips: Seconds that each recent request to the controller took, there and back.
    """

    def __init__(
        self, node: Any, name: str, states_topic: str | None, joints: tuple[str, ...]
    ) -> None:
        self.status: Status | None = None
        self.silence, self.slider, self.errors = 0.0, 1.0, deque[str](maxlen=5)
        self.ages, self.trips = deque[float](maxlen=100), deque[float](maxlen=_PINGS)
        self._node, self._name, self._joints = node, name, list(joints)
        self._began = self._reported = time.time_ns()
        self._pings: dict[int, int] = {}
        self._pinged, self._answered, self._tells_scaling = 0.0, False, False

        beside = name.rpartition("/")[0]  # a controller manager's topics are in its namespace
        self._states = _subscribe(
            node, JointState, states_topic or f"{beside}/joint_states", _QUEUE
        )
        self._ur_slider = _subscribe(node, Float64, f"{beside}/{_UR_SLIDER}", 1)
        self._news = {
            _subscribe(node, Log, "/rosout", 50): self._take_log,
            # Only the newest is kept, since decoding each cycle's would starve the solver.
            _subscribe(node, ControllerState, f"{name}/controller_state", 1): self._take_status,
            _subscribe(node, Int32, f"{beside}/{_FANUC_SLIDER}", 1): self._take_slider,
            self._ur_slider: self._take_slider,
        }
        self._publisher = node.create_publisher(JointTrajectory, f"{name}/joint_trajectory", 5)
        self._listing = node.create_client(ListParameters, f"{name}/list_parameters")
        self._getting = node.create_client(GetParameters, f"{name}/get_parameters")
        self._pinging = node.create_client(GetParameters, f"{name}/get_parameters")
        manager = f"{beside}/controller_manager/get_parameters"
        self._manager = node.create_client(GetParameters, manager)
        self._last: tuple[Knots, Any] | None = None

    @property
    def states_topic(self) -> str:
        """Where the joint states are read."""
        return str(self._states.topic_name)

    @property
    def states_publishers(self) -> list[str]:
        """The names of the nodes that publish on `states_topic`."""
        found = self._node.get_publishers_info_by_topic(self.states_topic)
        names = (f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in found)
        return sorted("an unnamed node" if "_UNKNOWN_" in name else name for name in names)

    @property
    def heard(self) -> bool:
        """Whether anything subscribes to what is sent."""
        return bool(self._publisher.get_subscription_count())

    @property
    def has_slider(self) -> bool:
        """Whether a UR's driver publishes its speed scaling."""
        return bool(self._node.count_publishers(self._ur_slider.topic_name))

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
            row = self._ordered(message.name, message.position)
            if np.isfinite(row).all():
                stamps.append(_joined(message.header.stamp) or arrival)
                rows.append(row)
        return stamps, np.array(rows)

    def catch_up(self) -> None:
        """Take in all other news, and time the way to the controller and back."""
        began = time.time_ns()
        for subscription, take in self._news.items():
            for message, arrival in _taken(subscription):
                take(message, arrival)
        self.silence = (began - self._reported) / _NANO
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
        found = _values(self._getting, names, patience) if names else {}
        if found.get("update_rate") == 0:  # which on Humble stands for the manager's rate
            found |= _values(self._manager, ["update_rate"], patience)
        # An older controller leaves the factor in its state at 0, though it is not paused.
        self._tells_scaling = "speed_scaling.initial_scaling_factor" in found
        return found

    def _take_log(self, message: Any, arrival: int) -> None:
        ours = message.name == self._name.strip("/").replace("/", ".")
        if ours and message.level >= _ERROR and _joined(message.stamp) >= self._began:
            self.errors.append(message.msg)

    def _take_status(self, message: Any, arrival: int) -> None:
        if isinstance(message, JointTrajectory):
            (reference, feedback), scaling = message.points, message.points[0].effort[0]
        else:
            reference, feedback = message.reference, message.feedback
            scaling = getattr(message, "speed_scaling_factor", 1.0)
        rows = [self._ordered(message.joint_names, it.positions) for it in (reference, feedback)]
        if np.isfinite(rows).all():
            stamp, (command, measured) = _joined(message.header.stamp), np.array(rows)
            scaling = scaling if self._tells_scaling else 1.0
            playing = any(abs(each) > _STANDING for each in reference.velocities)
            self.status = Status(stamp, command, measured, playing, scaling)
            self.ages.append((arrival - stamp) / _NANO)
            self._reported = arrival

    def _take_slider(self, message: Any, arrival: int) -> None:
        self.slider = message.data / 100

    def _ordered(self, names: Sequence[str], values: Sequence[float]) -> list[float]:
        """Return the values for the arm's joints in their order, with NaN for any missing."""
        found = dict(zip(names, values, strict=False))
        return [found.get(name, np.nan) for name in self._joints]


def _subscribe(node: Any, kind: Any, topic: str, depth: int) -> Any:
    lossy = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    return node.create_subscription(kind, topic, lambda _: None, lossy)


def _values(client: Any, names: list[str], patience: float) -> dict[str, Any]:
    """Return those of a node's parameters that it gives within `patience` seconds."""
    got = _call(client, GetParameters.Request(names=names), patience)
    values = map(parameter_value_to_python, got.values if got else ())
    return {name: it for name, it in zip(names, values, strict=False) if it is not None}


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
