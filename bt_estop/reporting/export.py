"""A run as an MCAP file of standard ROS 2 messages (see docs/export.md)."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from bt_estop.files.kinds import EXPORT
from bt_estop.files.output import replacing
from bt_estop.files.text import printable
from bt_estop.quantities import Array
from bt_estop.reporting import export_messages as messages
from bt_estop.reporting.export_clock import Clock
from bt_estop.reporting.export_diagnostics import NODE, diagnostics
from bt_estop.reporting.export_log import log_lines
from bt_estop.reporting.run import Run, read_run

_BLOCK_ROWS = 4096
_VECTOR = "geometry_msgs/msg/Vector3Stamped"


class _Topic(NamedTuple):
    """Its `messages` are stamps and bytes in order of time, encoded only as they are written."""

    name: str
    type: str
    messages: Iterable[tuple[int, bytes]]


def write_mcap(trace_path: str | Path, output_path: str | Path) -> list[str]:
    """Write the trace and the events beside it as ROS 2 messages, and return any warnings.

    Raises:
        InputError: The trace is unusable, or the file cannot be written.
    """
    with replacing(output_path, EXPORT) as file:
        run = read_run(trace_path)
        clock = Clock(run.motion.times)
        topics = [*_row_topics(run, clock), *_cup_topics(run, clock), *_text_topics(run, clock)]
        about = {"name": printable(run.name), "time_offset_ns": str(clock.offset)}
        _write(file, topics, about)
    shifted = (
        "ROS stamps cannot be negative or after 2038, "
        f"so they count from the first row, at {run.motion.times[0]:.3f} s"
    )
    return run.warnings + [shifted] * bool(clock.offset)


def _write(file: IO[bytes], topics: list[_Topic], about: dict[str, str]) -> None:
    from mcap.writer import Writer  # loaded only to export

    writer = Writer(file)
    writer.start(profile="ros2")
    writer.add_metadata(NODE, about)
    schemas = {
        name: writer.register_schema(name, "ros2msg", messages.definition(name).encode())
        for name in dict.fromkeys(topic.type for topic in topics)
    }
    streams = []
    for topic in topics:
        # As in a rosbag2 file. It is empty because no publisher offered anything.
        metadata = {"offered_qos_profiles": ""}
        channel = writer.register_channel(topic.name, "cdr", schemas[topic.type], metadata)
        streams.append(zip(topic.messages, repeat(channel)))
    for (stamp, data), channel in heapq.merge(*streams, key=lambda item: item[0][0]):
        writer.add_message(channel, log_time=stamp, data=data, publish_time=stamp)
    writer.finish()


def _row_topics(run: Run, clock: Clock) -> Iterator[_Topic]:
    """The topics that have a message for each row."""
    motion = run.motion

    def rows(encode: messages.Encoder, *columns: Array) -> Iterator[tuple[int, bytes]]:
        for first in range(0, len(clock.rows), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            stamps = clock.rows[block].tolist()
            values = np.column_stack([column[block] for column in columns]).tolist()
            yield from zip(stamps, map(encode, stamps, values), strict=True)

    if motion.joints is not None:
        numbered = [f"joint{index + 1}" for index in range(motion.joints.shape[1])]
        encode = messages.joint_state(run.arm.joint_names if run.arm else numbered)
        yield _Topic("/joint_states", "sensor_msgs/msg/JointState", rows(encode, motion.joints))
    poses = rows(messages.stamped(_world_frame(run), 7), motion.position, motion.quaternion)
    yield _Topic(f"/{NODE}/container_pose", "geometry_msgs/msg/PoseStamped", poses)
    stopping = rows(messages.scalar("?"), motion.stopping.astype(float))
    yield _Topic(f"/{NODE}/stopping", "std_msgs/msg/Bool", stopping)
    if motion.slosh_deg is not None and motion.slope is not None:
        angles = rows(messages.scalar("d"), motion.slosh_deg)
        yield _Topic(f"/{NODE}/slosh_deg", "std_msgs/msg/Float64", angles)
        slopes = rows(messages.stamped("container", 3), motion.slope, np.zeros(len(clock.rows)))
        yield _Topic(f"/{NODE}/slosh_slope", _VECTOR, slopes)


def _world_frame(run: Run) -> str:
    """The name of the world frame: a URDF's root link, unless `base_tilt` turns that from level."""
    level = all(np.allclose(cell["base"], np.eye(3)) for cell in run.events.of("cell")[:1])
    roots = [event.get("root") for event in run.events.of("arm") if level]
    return printable(next(filter(None, roots), "world"))


def _cup_topics(run: Run, clock: Clock) -> Iterator[_Topic]:
    """The slope in each cup of a tray. They are numbered, as not every name can be a topic's."""
    encode, cups = messages.stamped("container", 3), defaultdict(list)
    for event in run.until_end("cups"):
        stamp = clock.stamp(event["t"])
        for number, slope in enumerate(event["slopes"], 1):
            cups[number].append((stamp, encode(stamp, [*slope, 0.0])))
    for number, slopes in cups.items():
        yield _Topic(f"/{NODE}/cup{number}/slosh_slope", _VECTOR, slopes)


def _text_topics(run: Run, clock: Clock) -> Iterator[_Topic]:
    """The diagnostics and the log."""
    arrays = (
        (stamp, messages.diagnostic_array(stamp, run.events.model or "", statuses))
        for stamp, statuses in diagnostics(run, clock.rows)
    )
    yield _Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", arrays)
    lines = [(clock.stamp(line.time), line) for line in log_lines(run)]
    logs = ((stamp, messages.log(stamp, line.level, NODE, line.text)) for stamp, line in lines)
    yield _Topic("/rosout", "rcl_interfaces/msg/Log", logs)
