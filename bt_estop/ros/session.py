"""The bridge's threads."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from bt_estop.hazards.answers import describe_error

_PATIENCE = 0.05  # s for which a thread waits before it looks whether it should end

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def spinning(node: Any, on_failure: Callable[[str], None]) -> Iterator[None]:
    """Run the node's timers and services on a thread."""
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    with _repeating("services", lambda: executor.spin_once(_PATIENCE), on_failure):
        yield
    executor.shutdown()


def hidden_group() -> Any:
    """A callback group that no executor runs, for the subscriptions that `listening` serves."""
    group = ReentrantCallbackGroup()
    group.can_execute = lambda entity: False
    return group


@contextlib.contextmanager
def listening(
    node: Any, inlets: Sequence[Any], on_failure: Callable[[str], None]
) -> Iterator[None]:
    """Take each `Inlet`'s messages on a thread, in the way of `rclpy.wait_for_message`.

    An executor goes through all of a node's entities for each message, in Python. At 1 kHz that
    holds the interpreter lock half the time, which starves the solver. It would also queue a stop
    behind the user's callbacks.
    """
    wait_set = rclpy_implementation.WaitSet(len(inlets), 0, 0, 0, 0, 0, node.context.handle)

    def listen() -> None:
        wait_set.clear_entities()
        for inlet in inlets:
            inlet.review()
        subscriptions = [inlet.handle for inlet in inlets]
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        wait_set.wait(int(_PATIENCE * 1e9))
        for index, subscription in enumerate(subscriptions):
            if wait_set.is_ready("subscription", index):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is not None:
                    subscription.callback(taken[0])

    with contextlib.ExitStack() as stack:
        stack.callback(wait_set.destroy_when_not_in_use)
        stack.enter_context(_repeating("topics", listen, on_failure))
        yield


@contextlib.contextmanager
def _repeating(
    name: str, step: Callable[[], None], on_failure: Callable[[str], None]
) -> Iterator[None]:
    ending = threading.Event()

    def repeat() -> None:
        try:
            while not ending.is_set():
                step()
        except BaseException as error:  # Even `sys.exit()` must not end this thread unnoticed.
            try:
                on_failure(f"the ROS bridge failed: {describe_error(error)}")
            finally:
                logger.exception("the ROS bridge failed")

    thread = threading.Thread(target=repeat, name=f"bt-estop ROS {name}", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
