"""The node that connects a tree to ROS 2."""

from __future__ import annotations

import atexit
import contextlib
import logging
from collections.abc import Iterator, Mapping
from time import monotonic
from typing import TYPE_CHECKING, Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.decorators import Decorator

from bt_estop.behaviours.condition import Condition
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.node import RobotNode
from bt_estop.errors import InputError
from bt_estop.execution.playing.controller.node import own_node
from bt_estop.hazards.base import is_quick, require_text
from bt_estop.hazards.manual import Manual
from bt_estop.hazards.proximity import Person
from bt_estop.hazards.scan import Scan
from bt_estop.hazards.simple import Flag
from bt_estop.quantities import Ref
from bt_estop.ros.interfaces import message_class
from bt_estop.ros.subscription import Subscription, Use

if TYPE_CHECKING:
    from bt_estop.ros.inlet import Inlet
    from bt_estop.ros.outlets import Outlets

_FIRST_REMINDER, _REMINDER_PERIOD = 1.0, 10.0  # s
_USES: dict[type, Use] = {Flag: "flag", Person: "people", Scan: "scan"}

logger = logging.getLogger("bt_estop")


class RosBridge(Decorator, RobotNode):
    """Put ROS 2 topics on the blackboard, publish the arm's state, and serve stop and reset.

    It goes at the root, and does not tick its child until every topic that a hazard reads has been
    heard. To share a node of your own, give it to `tree.setup` or here as `node`, and spin it.

    Args:
        name: The behaviour's name.
        child: The whole tree.
        subscribe: For each blackboard key, the topic that feeds it.
        node: The name of its ROS node. In Python, it may be a node of your own instead.
        joint_prefix: What comes before `joint1` in `joint_states`, such as `left_fr3_`. By default
            it is read from the `robot_description` topic.
    """

    def __init__(
        self,
        name: str,
        child: Behaviour,
        subscribe: Mapping[str, Subscription] | None = None,
        node: Any = "bt_estop",
        joint_prefix: str | None = None,
    ) -> None:
        for needed in ("sensor_msgs/JointState", "diagnostic_msgs/DiagnosticArray"):
            message_class(needed)
        self._subscriptions = _by_absolute_key({} if subscribe is None else subscribe)
        self._node, self._feeds = node, list(self._subscriptions)
        self._prefix = None if joint_prefix is None else require_text("joint_prefix", joint_prefix)
        self._arguments: list[str] | None = None
        self._guards = [each for each in child.iterate() if isinstance(each, EmergencyStop)]
        watched = [key for guard in self._guards for key in _hazard_keys(guard)]
        self._watched = {_root(key) for key, _ in watched}
        for key, use in [*watched, *_node_keys(child)]:
            if subscription := self._subscriptions.get(_root(key)):
                subscription._require_field(key, use)
        super().__init__(name, child)
        self._button = Manual()
        for guard in self._guards:
            guard.hazards = (*guard.hazards, self._button)
        self._open = contextlib.ExitStack()
        self._awaited: list[Inlet] = []
        self._outlets: Outlets | None = None
        self._remind_at: float | None = None
        self._failure = ""

    def setup(self, **kwargs: Any) -> None:
        """Subscribe, and start publishing and serving."""
        super().setup(**kwargs)
        if not self._rig.realtime:
            raise InputError("ROS topics arrive in real time, so this tree needs the wall clock")
        self.shutdown()
        self._failure, self._remind_at = "", None
        with contextlib.ExitStack() as stack:
            self._connect(stack, kwargs.get("node") if isinstance(self._node, str) else self._node)
            # A thread that is still inside rclpy when Python ends would crash it.
            atexit.register(self.shutdown)
            stack.callback(atexit.unregister, self.shutdown)
            self._open = stack.pop_all()

    def shutdown(self) -> None:
        """Leave ROS. A node of yours stays as it was."""
        self._open.close()

    def tick(self) -> Iterator[Behaviour]:
        """Wait for the topics, and from then on pass the child's status up."""
        self._awaited = [inlet for inlet in self._awaited if not inlet.heard]
        names = ", ".join(inlet.topic.name for inlet in self._awaited)
        waiting_for = names and f"a first message on {names}"
        if self._outlets is not None:
            self._outlets.waiting_for = waiting_for
        self.feedback_message = self._failure or (waiting_for and f"waiting for {waiting_for}")
        if self._failure:
            self.stop(Status.FAILURE)
        elif self._awaited:
            self._remind()
            self.status = Status.RUNNING
        else:
            yield from super().tick()
            return
        yield self

    def update(self) -> Status:
        """The child's status."""
        return self.decorated.status

    def _connect(self, stack: contextlib.ExitStack, shared: Any) -> None:
        from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
        from std_srvs.srv import Trigger

        from bt_estop.ros.inlet import Inlet
        from bt_estop.ros.outlets import Outlets
        from bt_estop.ros.session import listening, spinning

        node = shared or stack.enter_context(own_node(self._node, self._arguments))
        inlets = {}
        for key, subscription in self._subscriptions.items():
            inlets[key] = Inlet(key, subscription, node, key in self._watched)
            stack.callback(inlets[key].close)
        self._awaited = [inlet for inlet in inlets.values() if inlet.watched]
        if inlets:
            stack.enter_context(listening(node, list(inlets.values()), self._fail))
        # On an executor with several threads, the user's callbacks then hold no service up.
        group = MutuallyExclusiveCallbackGroup()
        for name, serve in (("~/stop", self._serve_stop), ("~/reset", self._serve_reset)):
            service = node.create_service(Trigger, name, serve, callback_group=group)
            stack.callback(node.destroy_service, service)
        self._outlets = Outlets(node, group, self.robot, self._guards, self._prefix)
        stack.callback(self._outlets.close)
        if shared is None:
            stack.enter_context(spinning(node, self._fail))

    def _remind(self) -> None:
        if self._remind_at is None:
            self._remind_at = monotonic() + _FIRST_REMINDER
        elif monotonic() >= self._remind_at:
            self._remind_at = monotonic() + _REMINDER_PERIOD
            for inlet in self._awaited:
                logger.warning("waiting for a first message on %s", inlet.why_silent())

    def _stop_arm(self, reason: str) -> None:
        self._button.trigger(reason)
        if not any(guard.status is Status.RUNNING for guard in self._guards):
            self.robot.stop(reason)

    def _fail(self, reason: str) -> None:
        try:
            self._stop_arm(reason)
        finally:  # Even if that raises, the next tick ends the child, which stops the arm.
            self._failure = reason

    def _serve_stop(self, _: object, response: Any) -> Any:
        self._stop_arm("the ROS stop service was called")
        response.success, response.message = True, "stopping"
        return response

    def _serve_reset(self, _: object, response: Any) -> Any:
        self._button.clear()
        stopped = [guard for guard in self._guards if guard.alarm is not None]
        for guard in stopped:
            guard.reset()
        response.success = True
        response.message = "reset; active hazards still hold" if stopped else "nothing is stopped"
        return response


def _root(key: str) -> str:
    return Blackboard.absolute_name(Blackboard.separator, key.partition(".")[0])


def _by_absolute_key(subscribe: Mapping[str, Subscription]) -> dict[str, Subscription]:
    if not isinstance(subscribe, Mapping):
        raise InputError(f"subscribe must map keys to Subscriptions, not {subscribe!r}")
    found: dict[str, Subscription] = {}
    for key, subscription in subscribe.items():
        if "." in require_text("a key", key) or not key.strip("/"):
            raise InputError(f"'{key}' cannot be a blackboard key: it needs a name without dots")
        if not isinstance(subscription, Subscription):
            raise InputError(f"'{key}' needs a Subscription, not {subscription!r}")
        if _root(key) in found:
            raise InputError(f"two subscriptions write to '{key}'")
        found[_root(key)] = subscription
    return found


def _hazard_keys(hazard: object) -> Iterator[tuple[str, Use]]:
    """The keys that a hazard and its parts read, each with what it is read as."""
    key = getattr(hazard, "key", None)
    if isinstance(key, str | Ref):
        uses = (use for kind, use in _USES.items() if isinstance(hazard, kind) and is_quick(hazard))
        yield key if isinstance(key, str) else key.key, next(uses, "anything")
    if isinstance(hazard, Condition):
        yield from ((key, "anything") for key in hazard._keys())
    parts = getattr(hazard, "hazards", ())
    for part in parts if isinstance(parts, list | tuple) else ():
        yield from _hazard_keys(part)


def _node_keys(root: Behaviour) -> Iterator[tuple[str, Use]]:
    """The same for the nodes' reset keys and references."""
    for node in root.iterate():
        if isinstance(node, EmergencyStop) and node.reset_key is not None:
            yield node.reset_key, "flag"
        for value in vars(node).values():
            items = value if isinstance(value, list) else [value]
            yield from ((item.key, "anything") for item in items if isinstance(item, Ref))
