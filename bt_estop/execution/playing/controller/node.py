"""Finding rclpy, and making a node of our own."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from bt_estop.errors import InputError

_PACKAGES = ("trajectory_msgs", "sensor_msgs", "std_msgs")


def require_rclpy() -> Any:
    """Return rclpy, or raise `InputError` with advice."""
    return _required("rclpy")


def require_controller_messages() -> None:
    """Raise `InputError` unless all that a controller is spoken to with can be imported."""
    for name in ("rclpy", *(f"{package}.msg" for package in _PACKAGES)):
        _required(name)


def _required(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"ROS 2 topics need {name}, which cannot be imported ({error}): source your ROS 2 "
            "installation, as in 'source /opt/ros/jazzy/setup.bash', and use its version of Python"
        ) from None


@contextlib.contextmanager
def own_node(name: str, arguments: list[str] | None) -> Iterator[Any]:
    """A node in a context of its own, which leaves the user's `rclpy.init` and Ctrl-C alone.

    It takes the `--ros-args` in `arguments`, or without them those of the process.
    """
    rclpy = require_rclpy()
    from rclpy.signals import SignalHandlerOptions

    with contextlib.ExitStack() as stack:
        context = rclpy.Context()
        try:
            rclpy.init(
                args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO
            )
            stack.callback(context.try_shutdown)
            node = rclpy.create_node(name, context=context)
        except Exception as error:
            cause = " ".join(str(error).split())
            raise InputError(f"cannot start the ROS 2 node '{name}': {cause}") from error
        stack.callback(node.destroy_node)
        yield node
