"""One topic, from its messages to a key on the blackboard."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from time import monotonic
from typing import Any

from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.hazards.base import DEFAULT_TIMEOUT, require_text
from bt_estop.hazards.reading import Delivery
from bt_estop.hazards.topics import Topic
from bt_estop.quantities import Duration, require_number
from bt_estop.ros.interfaces import message_class

_QUEUE = 10  # messages: a brief press is not overwritten, and a backlog stays short


@dataclass(frozen=True)
class Subscription:
    """A ROS 2 topic whose messages go on the blackboard, each as a `Reading`.

    Args:
        topic: Its name.
        type: Its message type, such as std_msgs/Bool.
        timeout: How long it may be silent, for hazards with no time-out of their own. With none,
            a publisher that dies goes unnoticed.
        latched: Get the message that a transient-local publisher sent before we started. Other
            publishers are then not heard.
        use_stamp: Age a message by its header's stamp, if it has one, rather than its arrival.
    """

    topic: str
    type: str
    timeout: Duration | None = DEFAULT_TIMEOUT
    latched: bool = False
    use_stamp: bool = True

    def __post_init__(self) -> None:
        message_class(require_text("type", self.type))
        if self.timeout is not None:
            require_number("timeout", self.timeout, "positive")
        from rclpy.exceptions import NameValidationException
        from rclpy.validate_topic_name import validate_topic_name

        try:
            validate_topic_name(require_text("topic", self.topic))
        except NameValidationException as error:
            cause = str(error).splitlines()[0].rstrip(":")
            raise InputError(f"'{self.topic}' cannot be a topic: {cause}") from None

    def _require_field(self, key: str, flag: bool) -> None:
        """Raise `InputError` unless the messages have the field in `key`, fit to be a `flag`."""
        value, (path, *fields) = message_class(self.type)(), key.split(".")
        for field in fields:
            if field not in _fields(value):
                others = ", ".join(_fields(value)) or "none"
                raise InputError(
                    f"'{key}' is not a field of {self.type}: the fields of '{path}' are {others}"
                )
            value, path = getattr(value, field), f"{path}.{field}"
        if flag and not isinstance(value, Real):
            inner = ", ".join(f"'{key}.{field}'" for field in _fields(value))
            raise InputError(
                f"a flag needs true, false or a number, but '{key}' is a {type(value).__name__}"
                + (inner and f": name one of its fields, which are {inner}")
            )


def _fields(value: Any) -> list[str]:
    return list(getattr(value, "get_fields_and_field_types", dict)())


class Inlet:
    """A subscription on a node. Its key holds an empty `Reading` until the first message."""

    def __init__(self, key: str, subscription: Subscription, node: Any, group: Any) -> None:
        from rclpy import qos

        self.heard = False
        self._key, self._subscription, self._node = key, subscription, node
        self.topic = Topic(node.resolve_topic_name(subscription.topic), subscription.timeout)
        Blackboard.set(key, Delivery(None, _topic=self.topic))
        # A reliable subscriber hears nothing from a best-effort publisher, which most sensors are.
        profile = qos.QoSProfile(depth=_QUEUE, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        if subscription.latched:
            profile.reliability = qos.ReliabilityPolicy.RELIABLE
            profile.durability = qos.DurabilityPolicy.TRANSIENT_LOCAL
        self.handle = node.create_subscription(
            message_class(subscription.type), subscription.topic, self._deliver, profile,
            callback_group=group,
        )  # fmt: skip

    def why_silent(self) -> str:
        """The topic's name, and what ROS knows of its publishers."""
        name, ours = self.topic.name, self._subscription.type.replace("/msg/", "/")
        publishers = self._node.get_publishers_info_by_topic(name)
        types = sorted({each.topic_type.replace("/msg/", "/") for each in publishers})
        if not types:
            return f"{name}, which has no publisher"
        if ours not in types:
            return f"{name}, which carries {', '.join(types)} and not {ours}"
        return f"{name}, whose publisher has sent nothing that we can hear"

    def _deliver(self, message: Any) -> None:
        made = monotonic()
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        # A stamp of zero is one that the publisher did not fill in.
        if self._subscription.use_stamp and stamp is not None and (stamp.sec or stamp.nanosec):
            sent = stamp.sec * 10**9 + stamp.nanosec
            made -= (self._node.get_clock().now().nanoseconds - sent) * 1e-9
        Blackboard.set(self._key, Delivery(message, _made=made, _topic=self.topic))
        self.heard = True
        self.topic.announce()
