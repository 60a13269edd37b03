"""Standard ROS 2 messages without ROS: their `ros2msg` definitions, and their bytes as CDR.

The encoders are written out because a long trace has millions of messages, and all but a few
bytes of each are the same as in the one before.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bt_estop.files.text import printable

NANOSECONDS = 10**9  # in a second
LATEST_STAMP = 2**31 * NANOSECONDS - 1  # a stamp's seconds are an int32
_LITTLE_ENDIAN = b"\0\1\0\0"  # CDR's encapsulation header; alignment counts from its end

_HEADER = "std_msgs/Header header"
_XYZ = ["float64 x", "float64 y", "float64 z"]
_FIELDS = {
    "builtin_interfaces/Time": ["int32 sec", "uint32 nanosec"],
    "std_msgs/Header": ["builtin_interfaces/Time stamp", "string frame_id"],
    "std_msgs/Bool": ["bool data"],
    "std_msgs/Float64": ["float64 data"],
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": ["float64 x 0", "float64 y 0", "float64 z 0", "float64 w 1"],
    "geometry_msgs/Pose": ["geometry_msgs/Point position", "geometry_msgs/Quaternion orientation"],
    "geometry_msgs/PoseStamped": [_HEADER, "geometry_msgs/Pose pose"],
    "geometry_msgs/Vector3Stamped": [_HEADER, "geometry_msgs/Vector3 vector"],
    "sensor_msgs/JointState": [
        _HEADER, "string[] name", "float64[] position", "float64[] velocity", "float64[] effort",
    ],
    "diagnostic_msgs/KeyValue": ["string key", "string value"],
    "diagnostic_msgs/DiagnosticStatus": [
        "byte OK=0", "byte WARN=1", "byte ERROR=2", "byte STALE=3",
        "byte level", "string name", "string message", "string hardware_id",
        "diagnostic_msgs/KeyValue[] values",
    ],
    "diagnostic_msgs/DiagnosticArray": [_HEADER, "diagnostic_msgs/DiagnosticStatus[] status"],
    "rcl_interfaces/Log": [
        "uint8 DEBUG=10", "uint8 INFO=20", "uint8 WARN=30", "uint8 ERROR=40", "uint8 FATAL=50",
        "builtin_interfaces/Time stamp", "uint8 level", "string name", "string msg",
        "string file", "string function", "uint32 line",
    ],
}  # fmt: skip

Encoder = Callable[[int, Sequence[float]], bytes]  # from a stamp in nanoseconds, and numbers


class Status(NamedTuple):
    """A `DiagnosticStatus`, but for its hardware."""

    level: int
    name: str
    message: str
    values: dict[str, str]


def definition(message_type: str) -> str:
    """The fields of a type such as `std_msgs/msg/Header`, then those of each type within it."""
    names = [message_type.replace("/msg/", "/")]
    for name in names:  # grows as it goes
        used = dict.fromkeys(field.split()[0].removesuffix("[]") for field in _FIELDS[name])
        names += [each for each in used if each in _FIELDS and each not in names]
    titles = ["", *(f"{'=' * 80}\nMSG: {name}\n" for name in names[1:])]
    return "".join(
        title + "\n".join(_FIELDS[name]) + "\n" for title, name in zip(titles, names, strict=True)
    )


def scalar(code: str) -> Encoder:
    """Encodes a `Float64` or a `Bool`, for the `struct` code `d` or `?`. They have no stamp."""
    pack = struct.Struct(f"<{code}").pack
    return lambda _, values: _LITTLE_ENDIAN + pack(*values)


def stamped(frame: str, count: int) -> Encoder:
    """Encodes a header and `count` floats: 7 for a `PoseStamped`, 3 for a `Vector3Stamped`."""
    return _floats_after(_Message(0).text(frame), count)


def joint_state(names: Sequence[str]) -> Encoder:
    """Encodes a `JointState` of positions."""
    start = _Message(0).text("").uint32(len(names)).text(*names).uint32(len(names))
    return _floats_after(start, len(names), empty_arrays=2)


def diagnostic_array(stamp: int, hardware: str, statuses: Sequence[Status]) -> bytes:
    """A `DiagnosticArray`."""
    message = _Message(stamp).text("").uint32(len(statuses))
    for status in statuses:
        message.uint8(status.level).text(status.name, status.message, hardware)
        message.uint32(len(status.values))
        for pair in status.values.items():
            message.text(*pair)
    return _LITTLE_ENDIAN + message.body


def log(stamp: int, level: int, name: str, text: str) -> bytes:
    """A `Log` with no place in the source."""
    return _LITTLE_ENDIAN + _Message(stamp).uint8(level).text(name, text, "", "").uint32(0).body


class _Message:
    """A message that starts with a stamp. Each number is aligned to its own size."""

    def __init__(self, stamp: int) -> None:
        self.body = struct.pack("<iI", *divmod(stamp, NANOSECONDS))

    def align(self, size: int) -> _Message:
        self.body += bytes(-len(self.body) % size)
        return self

    def uint8(self, value: int) -> _Message:
        self.body += bytes([value])
        return self

    def uint32(self, value: int) -> _Message:
        self.align(4).body += struct.pack("<I", value)
        return self

    def text(self, *texts: str) -> _Message:
        for text in texts:
            # A zero byte would end the string early, and a lone surrogate has no UTF-8.
            encoded = printable(text).encode() + b"\0"
            self.uint32(len(encoded)).body += encoded
        return self


def _floats_after(start: _Message, count: int, empty_arrays: int = 0) -> Encoder:
    """Encodes `start` with a new stamp, then `count` floats and so many lengths of zero."""
    fixed = start.align(8).body[8:]
    pack = struct.Struct(f"<4siI{len(fixed)}s{count}d{4 * empty_arrays}x").pack
    return lambda stamp, values: pack(_LITTLE_ENDIAN, *divmod(stamp, NANOSECONDS), fixed, *values)
