"""A topic as the user describes it, and what its messages can be read as."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from bt_estop.errors import InputError
from bt_estop.hazards.base import DEFAULT_TIMEOUT, require_text
from bt_estop.hazards.people import EXPECTED, PEOPLE_TYPES
from bt_estop.hazards.reading import key_parts
from bt_estop.hazards.scan import SCAN_FIELDS
from bt_estop.quantities import Duration, require_number
from bt_estop.ros.interfaces import message_class

Use = Literal["flag", "people", "scan", "anything"]
_ARRAY = re.compile(r"sequence<(.+?)(?:, \d+)?>|(.+)\[(\d+)\]")
_NUMBER = re.compile(r"boolean|float|double|u?int\d+")


@dataclass(frozen=True)
class Subscription:
    """A ROS 2 topic whose messages go on the blackboard, each as a `Reading`.

    Args:
        topic: Its name.
        type: Its message type, such as std_msgs/Bool.
        timeout: How long it may be silent, for hazards with no time-out of their own. With none,
            a flag's publisher that hangs goes unnoticed.
        latched: Get the message that a transient-local publisher sent before we started. Other
            publishers cannot be heard then, and are reported.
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

    @property
    def _kind(self) -> str:
        """Its type, as `package/Name`."""
        return self.type.replace("/msg/", "/")

    def _require_field(self, key: str, use: Use) -> None:
        """Raise `InputError` unless the messages have the field in `key`, fit for that `use`."""
        kind, (path, *parts) = self._kind, key_parts(key)
        for part in parts:
            array, fields = _ARRAY.fullmatch(kind), _fields(kind)
            if array and part.isdecimal() and (not array[3] or int(part) < int(array[3])):
                kind = array[1] or array[2]
            elif part in fields:
                kind = fields[part]
            else:
                others = ", ".join(fields) or "none"
                has = f"'{path}' is a {kind}" if array else f"the fields of '{path}' are {others}"
                raise InputError(f"'{key}' is not a field of {self.type}: {has}")
            path = f"{path}.{part}"
        if need := _unmet(use, kind):
            inner = ", ".join(f"'{key}.{field}'" for field in _fields(kind))
            advice = inner and f": name one of its fields, which are {inner}"
            if _ARRAY.fullmatch(kind):
                advice = f": name one of its items, as in '{key}.0'"
            raise InputError(f"{need}, but '{key}' is a {kind}{advice}")


def _unmet(use: Use, kind: str) -> str:
    """What that use needs, if a value of this ROS type is not it."""
    array = _ARRAY.fullmatch(kind)
    item = (array[1] or array[2]) if array else kind
    if use == "flag" and not _NUMBER.fullmatch(kind):
        return "a flag needs true, false or a number"
    if use == "people" and not (item in PEOPLE_TYPES or (array and item in ("float", "double"))):
        return f"people must be {EXPECTED}"
    if use == "scan" and not _fields(kind).keys() >= set(SCAN_FIELDS):
        return "a scan needs a sensor_msgs/LaserScan"
    return ""


def _fields(kind: str) -> dict[str, str]:
    """The type of each field of a message type. A number, a text or an array has none."""
    if "/" not in kind or _ARRAY.fullmatch(kind):
        return {}
    return dict(message_class(kind).get_fields_and_field_types())
