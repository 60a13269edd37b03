"""Finding message types, without importing anything else that a file names."""

from __future__ import annotations

import difflib
import importlib
import os
import re
from pathlib import Path
from typing import Any

from bt_estop.errors import InputError
from bt_estop.execution.playing.controller.node import require_rclpy

_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Za-z0-9]+)")
_INDEX = "share/ament_index/resource_index/rosidl_interfaces"


def message_class(name: str) -> Any:
    """The class for `package/Name` or `package/msg/Name`, if ROS lists it as an interface."""
    match = _TYPE.fullmatch(name)
    if match is None:
        raise InputError(f"type must be a ROS message type such as std_msgs/Bool, not {name!r}")
    wanted, known = "/".join(match.groups()), _installed_messages()
    if wanted not in known:
        near = difflib.get_close_matches(wanted, known, 1, 0.8)
        advice = f"did you mean '{near[0]}'?" if near else "source the workspace that defines it"
        raise InputError(f"unknown message type '{name}'; {advice}")
    try:
        return getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
    except (ImportError, AttributeError) as error:
        raise InputError(f"'{name}' was not built for this Python: {error}") from None


def _installed_messages() -> set[str]:
    # An installation that needs no sourcing has its index above rclpy.
    prefixes = [Path(each) for each in os.getenv("AMENT_PREFIX_PATH", "").split(os.pathsep) if each]
    return {
        f"{package.name}/{message}"
        for prefix in (*prefixes, *Path(require_rclpy().__file__).parents)
        for package in (prefix / _INDEX).glob("*")
        for message in re.findall(r"\bmsg/(\w+)\.idl", package.read_text())
    }
