import math
from types import SimpleNamespace as Message

import pytest

from bt_estop import Person, Reading
from bt_estop.hazards.sensor import Sensor

CAMERA = Sensor("camera", position=(1, 0, 0.5), rpy=(0, 0, math.pi / 2))
POINT = Message(x=0.3, y=1.0, z=-0.1)  # at (0, 0.3, 0.4) from the base
POSE = Message(position=POINT)


def stamped(frame="camera", **fields):
    return Message(header=Message(frame_id=frame), **fields)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("seen", POINT),
        ("seen", [0.3, 1.0, -0.1]),
        ("seen", stamped(point=POINT)),
        ("seen", stamped("/camera", pose=POSE)),
        ("seen", stamped(pose=Message(pose=POSE))),
        ("seen", stamped(poses=[Message(position=Message(x=9, y=9, z=9)), POSE])),
        ("seen.poses", stamped(poses=[stamped(pose=POSE)])),
    ],
)
def test_points_and_poses_are_moved_into_the_world_frame(at, board, key, message):
    board["seen"] = Reading(message)
    alarm = Person(key, 0.6, sensor=CAMERA, horizontal=False).check(at())
    assert alarm.reason == "a person is 0.50 m away, within 0.60 m"
    assert alarm.direction == pytest.approx((0, 0.6, 0.8))
    assert "0.30 m away" in Person(key, sensor=CAMERA).check(at()).reason


@pytest.mark.parametrize("sensor", [None, CAMERA])
@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("seen", stamped("map", poses=[])),
        ("seen.pose.position", stamped("map", pose=POSE)),
        ("seen", [stamped("map", pose=POSE)]),
    ],
)
def test_an_unexpected_frame_is_a_fault(at, board, sensor, key, message):
    board["seen"] = Reading(message)
    alarm = Person(key, sensor=sensor).check(at())
    assert alarm.fault
    assert "is in the frame 'map'" in alarm.reason


def test_the_bases_own_frame_needs_no_sensor(at, board):
    board["seen"] = stamped("fr3_link0", poses=[])
    assert Person("seen").check(at()) is None
