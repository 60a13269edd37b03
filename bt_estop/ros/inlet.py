"""One topic, from its messages to a key on the blackboard."""

from __future__ import annotations

import contextlib
import logging
import math
from time import monotonic
from typing import Any

from py_trees.blackboard import Blackboard
from rclpy import qos

from bt_estop.hazards.base import DEFAULT_TIMEOUT
from bt_estop.hazards.markers import Scene
from bt_estop.hazards.reading import Delivery
from bt_estop.hazards.topics import Topic
from bt_estop.ros.interfaces import message_class
from bt_estop.ros.session import hidden_group
from bt_estop.ros.subscription import Subscription

_QUEUE = 10  # messages: a brief press is not overwritten, and a backlog stays short
_MARKER_QUEUE = 500  # each is an edit that must not be lost, and a tracker sends them in bursts
_MARKER, _MARKERS = "visualization_msgs/Marker", "visualization_msgs/MarkerArray"
_REVIEW_PERIOD = 0.1  # s between looks at who publishes

logger = logging.getLogger("bt_estop")


class Inlet:
    """A subscription on a node. Its key holds an empty `Reading` until the first message.

    rclpy does not say who sent a message. So the newest one is the whole truth only while the topic
    has a single publisher, which we can hear. Otherwise the topic is in doubt, which is a fault for
    any hazard that reads it, until that has ended and another message has come.
    """

    def __init__(self, key: str, subscription: Subscription, node: Any, watched: bool) -> None:
        """`watched` says whether a hazard is known to read it."""
        self.heard, self.watched = False, watched
        self._kind, self._class = subscription._kind, message_class(subscription.type)
        self._scene = Scene()
        self._early: Any = None
        self._key, self._subscription, self._node = key, subscription, node
        self.topic = Topic(node.resolve_topic_name(subscription.topic), subscription.timeout)
        Blackboard.set(key, Delivery(None, _topic=self.topic))
        # A reliable subscriber hears nothing from a best-effort publisher, which most sensors are.
        depth = _MARKER_QUEUE if self._kind == _MARKER else _QUEUE
        self._qos = qos.QoSProfile(depth=depth, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        if subscription.latched:
            self._qos.reliability = qos.ReliabilityPolicy.RELIABLE
            self._qos.durability = qos.DurabilityPolicy.TRANSIENT_LOCAL
        self._open, self._reviewed_at, self._in_doubt = contextlib.ExitStack(), -math.inf, False
        self._publishers, self._unheard = 0, ""
        self._subscribe()

    def close(self) -> None:
        """Leave the topic."""
        self._open.close()

    def why_silent(self) -> str:
        """The topic's name, and what is known of its publishers."""
        if not self._publishers:
            return f"{self.topic.name}, which has no publisher"
        if self._unheard:
            return f"{self.topic.name}, which {self._unheard}"
        if not self._node.get_clock().now().nanoseconds:
            return f"{self.topic.name}, and with use_sim_time for /clock"
        return f"{self.topic.name}, whose publisher has sent nothing"

    def review(self, now_too: bool = False) -> None:
        """Look at who publishes, if that is due. It is called on the thread that delivers."""
        if not now_too and monotonic() < self._reviewed_at + _REVIEW_PERIOD:
            return
        self._reviewed_at, doubt = monotonic(), self._doubt()
        if doubt and self.heard:
            self._in_doubt, self.topic.doubt = True, doubt
            self.topic.announce()
        elif self._in_doubt and not self._subscription.latched:
            self._in_doubt = False
        elif self._in_doubt and (self.watched or self.topic.listeners):
            # The publisher that is left repeats its state only to a new subscriber. That
            # would repeat a goal or a reset too, so it is for hazards alone.
            self._in_doubt = False
            self._subscribe()
        if self._early is not None and not now_too:
            self._deliver(self._early)

    def _subscribe(self) -> None:
        self._open.close()
        name = self._subscription.topic
        self.handle = self._node.create_subscription(
            self._class, name, self._deliver, self._qos, callback_group=hidden_group()
        )
        self._open.callback(self._node.destroy_subscription, self.handle)
        self._open.enter_context(self.handle.handle)  # in case the user destroys the node first

    def _doubt(self) -> str:
        try:
            publishers = self._node.get_publishers_info_by_topic(self._subscription.topic)
        except Exception as error:  # as when the user has destroyed the node
            return f"has publishers that ROS will not name ({error})"
        unheard = next(filter(None, map(self._why_unheard, publishers)), "")
        if unheard and unheard != self._unheard:
            logger.warning("%s %s", self.topic.name, unheard)
        self._publishers, self._unheard = len(publishers), unheard
        if len(publishers) > 1 and not unheard:
            names = ", ".join(sorted(each.node_name for each in publishers))
            return (
                f"has {len(publishers)} publishers ({names}), so one could cancel another: "
                "give each a topic of its own"
            )
        return unheard or "has lost its publisher" * (self._subscription.latched and not publishers)

    def _why_unheard(self, publisher: Any) -> str:
        if (theirs := publisher.topic_type.replace("/msg/", "/")) != self._kind:
            return f"carries {theirs} and not {self._kind}"
        verdict, why = qos.qos_check_compatible(publisher.qos_profile, self._qos)
        if verdict != qos.QoSCompatibility.ERROR:
            return ""
        return (
            f"has a publisher ({publisher.node_name}) whose QoS we cannot hear "
            f"({why.replace('ERROR: ', '').strip('; ')}): change that, or 'latched'"
        )

    def _deliver(self, message: Any) -> None:
        arrived, age, sent = monotonic(), 0.0, self._subscription.use_stamp and _stamp(message)
        if sent:
            if not (now := self._node.get_clock().now().nanoseconds):
                self._early = message  # until simulated time begins
                return
            age = (now - sent) * 1e-9
        self._early = None
        was_heard, was_sound, self.heard = self.heard, not self._in_doubt, True
        if not was_heard or self._count() != self._publishers:
            self.review(now_too=True)
        made, markers = arrived - max(age, 0.0), None
        if self._kind in (_MARKER, _MARKERS):
            edits = getattr(message, "markers", [message])
            markers = self._scene.edit(edits, arrived, self.topic.timeout or DEFAULT_TIMEOUT)
        delivery = Delivery(message, _made=made, _ahead=-age, _markers=markers, _topic=self.topic)
        Blackboard.set(self._key, delivery)
        if was_sound and not self._in_doubt:
            self.topic.doubt = ""
        self.topic.announce()

    def _count(self) -> int | None:
        with contextlib.suppress(Exception):  # `_doubt` says why
            return int(self._node.count_publishers(self.topic.name))
        return None


def _stamp(message: Any) -> int:
    """Its stamp, or its newest marker's, in nanoseconds. 0 if the publisher filled in none."""
    parts = [message] if hasattr(message, "header") else getattr(message, "markers", ())
    stamps = [each.header.stamp for each in parts if hasattr(each, "header")]
    return max((each.sec * 10**9 + each.nanosec for each in stamps), default=0)
