"""An export, read by ROS's own message classes. This needs no node."""

import csv
import gzip
import importlib
import re
import shutil
import sys
from collections import defaultdict
from pathlib import Path

from mcap.reader import make_reader
from rclpy.serialization import deserialize_message

import bt_estop as bt

STORED = Path(__file__).parents[1] / "stored" / "0.1.0"


def declarations(text):
    """The fields and constants of a definition, without comments or the types' packages."""
    lines = (re.sub(r"#.*|\w+/", "", line).split() for line in text.splitlines())
    return [line for line in lines if line]


def test_rclpy_reads_the_same_values_and_has_the_same_definitions(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_bytes(gzip.decompress((STORED / "trace.csv.gz").read_bytes()))
    with open(shutil.copy(STORED / "trace.csv.events.jsonl", tmp_path), "a") as events:
        events.write(r'{"t": 0.0, "event": "fault", "message": "th\u00e9\u0000\udc80"}' + "\n")
    bt.write_mcap(trace, tmp_path / "run.mcap")

    topics, schemas = defaultdict(list), {}
    with open(tmp_path / "run.mcap", "rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            package, _, name = schema.name.split("/")
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
            topics[channel.topic.split("/")[-1]].append(deserialize_message(message.data, kind))
            schemas[f"{package}/{name}"] = schema.data.decode()

    for name, text in schemas.items():
        for part in f"MSG: {name}\n{text}".split("=" * 80 + "\n"):
            title, fields = part.removeprefix("MSG: ").split("\n", 1)
            standard = Path(sys.prefix, "share", title.replace("/", "/msg/") + ".msg")
            assert declarations(fields) == declarations(standard.read_text())

    rows = csv.DictReader(trace.read_text().splitlines())
    names = "joint_states", "container_pose", "stopping", "slosh_deg", "slosh_slope"
    for row, joints, pose, stopping, slosh, slope in zip(
        rows, *map(topics.get, names), strict=True
    ):
        stamp, at, turn = pose.header.stamp, pose.pose.position, pose.pose.orientation
        assert [float(value) for value in row.values()] == [
            (stamp.sec * 10**9 + stamp.nanosec) / 10**9, stopping.data,
            at.x, at.y, at.z, turn.w, turn.x, turn.y, turn.z, *joints.position,
            slosh.data, slope.vector.x, slope.vector.y,
        ]  # fmt: skip
    assert joints.name == [f"fr3_joint{number}" for number in range(1, 8)]
    arm, slosh, *_ = topics["diagnostics"][0].status
    assert (arm.level, arm.name, arm.message) == (arm.ERROR, "bt_estop: arm", r"thé\x00\udc80")
    assert [pair.key for pair in slosh.values] == ["slosh_deg", "max_slosh_deg"]
    assert (40, r"Fault: thé\x00\udc80") in [(line.level, line.msg) for line in topics["rosout"]]
