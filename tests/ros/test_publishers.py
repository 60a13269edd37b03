"""Who publishes on a topic, and whether the newest message can be believed."""

import time

import pytest
from geometry_msgs.msg import PoseArray
from oracle import real_time
from py_trees.blackboard import Blackboard
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Joy, LaserScan
from std_msgs.msg import Bool
from visualization_msgs.msg import Marker

import bt_estop as bt

pytestmark = real_time
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATE = bt.Subscription("/estop", "std_msgs/Bool", timeout=None, latched=True)


@pytest.fixture
def door(cell):
    """A latched button, released, under which the task runs."""
    door = cell.node.create_publisher(Bool, "/estop", LATCHED)
    door.publish(Bool())
    cell.start(bt.Flag("seen.data"), STATE, resume_after=0)
    cell.until(lambda: cell.working)
    return door


def test_a_second_button_cannot_cancel_the_first_nor_can_its_leaving(cell, door):
    door.publish(Bool(data=True))
    cell.until(lambda: not cell.working)
    pendant = cell.node.create_publisher(Bool, "/estop", LATCHED)
    pendant.publish(Bool())
    cell.until(lambda: "/estop has 2 publishers (mine, mine)" in cell.reason())
    cell.node.destroy_publisher(pendant)
    cell.until(lambda: cell.reason() == "'seen.data' is set", cell.assert_idle)
    door.publish(Bool())
    cell.until(lambda: cell.working)


def test_a_publisher_that_cannot_be_heard_is_a_fault_and_is_named(cell, door, caplog):
    unheard = cell.node.create_publisher(Bool, "/estop", 1)
    cell.until(lambda: "whose QoS we cannot hear" in cell.reason())
    assert "transient local" in caplog.text.lower()
    cell.node.destroy_publisher(unheard)
    cell.until(lambda: cell.working)


def test_the_only_publisher_cannot_be_heard(cell, caplog):
    cell.node.create_publisher(Bool, "/estop", 1)
    cell.start(bt.Flag("seen.data"), STATE)
    cell.until(lambda: "first message on /estop, which has a publisher (mine) whose" in caplog.text)
    assert not cell.working


def test_a_latched_button_that_leaves_is_a_fault_until_it_is_back(cell, door):
    cell.node.destroy_publisher(door)
    cell.until(lambda: cell.reason() == "/estop has lost its publisher" and not cell.working)
    cell.node.create_publisher(Bool, "/estop", LATCHED).publish(Bool())
    cell.until(lambda: cell.working)


def test_a_second_tracker_cannot_hide_the_firsts_people(cell):
    first, second = (cell.node.create_publisher(PoseArray, "/people", 1) for _ in range(2))
    people = bt.Subscription("/people", "geometry_msgs/PoseArray", timeout=30)
    cell.start(bt.Person("seen"), people, resume_after=0)
    cell.until(lambda: cell.guard.alarm, lambda: second.publish(PoseArray()))
    assert "has 2 publishers" in cell.guard.alarm.reason
    cell.node.destroy_publisher(second)
    cell.until(lambda: cell.working, lambda: first.publish(PoseArray()))


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (bt.Person("seen"), PoseArray()),
        (bt.Heartbeat("seen"), Joy()),
        (bt.Flag("seen.buttons[1]"), Joy(buttons=[1, 0])),
        (
            bt.Scan("seen", radius=1),
            LaserScan(angle_increment=0.1, range_max=9.0, ranges=[4.0] * 63),
        ),
    ],
)
def test_the_topics_timeout_holds_even_behind_an_early_stamp(cell, monkeypatch, hazard, message):
    topic = cell.node.create_publisher(type(message), "/seen", 1)
    kind = f"{type(message).__module__.partition('.')[0]}/{type(message).__name__}"
    cell.start(hazard, bt.Subscription("/seen", kind, timeout=100))

    def publish():
        message.header.stamp = (cell.node.get_clock().now() + Duration(seconds=90)).to_msg()
        topic.publish(message)

    cell.until(lambda: cell.working, publish)
    for skipped, stale in ((50, False), (101, True)):
        monkeypatch.setattr(
            "bt_estop.hazards.reading.monotonic", lambda s=skipped: time.monotonic() + s
        )
        assert ("time-out 100 s" in cell.reason()) == stale


def test_a_person_as_a_marker_stops_the_arm(cell):
    tracker, marker = cell.node.create_publisher(Marker, "/people", 1), Marker(type=Marker.CYLINDER)
    marker.pose.position.x = 0.6
    cell.start(bt.Person("seen"), bt.Subscription("/people", "visualization_msgs/Marker"))
    alarm = cell.until(lambda: cell.guard.alarm, lambda: tracker.publish(marker))
    assert alarm.reason.startswith("a person is 0.09 m from the hand")


def test_a_marker_stands_though_it_came_in_a_burst_before_any_tick(cell):
    tracker = cell.node.create_publisher(Marker, "/people", 100)
    cell.start(bt.Person("seen"), bt.Subscription("/people", "visualization_msgs/Marker", 60))

    def send(number, x):
        marker = Marker(id=number, type=Marker.SPHERE)
        marker.pose.position.x = x
        tracker.publish(marker)

    def newest():
        return getattr(Blackboard.get("seen").value, "id", None)

    cell.until(lambda: newest() == 0, lambda: send(0, 9.0), ticking=False)
    for number in range(1, 41):
        send(number, 0.6 if number == 3 else 9.0)
    cell.until(lambda: newest() == 40, ticking=False)
    assert cell.until(cell.reason).startswith("a person is 0.09 m from the hand")


def test_a_latched_button_may_restart_before_its_guard_is_entered(cell):
    door = cell.node.create_publisher(Bool, "/estop", LATCHED)
    door.publish(Bool())
    cell.start(bt.Flag("seen.data"), STATE)
    topic = Blackboard.get("seen")._topic
    cell.until(lambda: Blackboard.get("seen").value, ticking=False)
    cell.node.destroy_publisher(door)
    cell.until(lambda: topic.doubt, ticking=False)
    cell.node.create_publisher(Bool, "/estop", LATCHED).publish(Bool())
    cell.until(lambda: not topic.doubt, ticking=False)
    cell.until(lambda: cell.working)


def test_a_latched_message_waits_for_simulated_time(cell, caplog):
    cell.node.set_parameters([Parameter("use_sim_time", value=True)])
    nobody, now = PoseArray(), Clock()
    nobody.header.stamp.sec = now.clock.sec = 50
    cell.node.create_publisher(PoseArray, "/people", LATCHED).publish(nobody)
    people = bt.Subscription("/people", "geometry_msgs/PoseArray", 60, latched=True)
    cell.start(bt.Person("seen"), people)
    cell.until(lambda: "use_sim_time for /clock" in caplog.text)
    clock = cell.node.create_publisher(Clock, "/clock", 1)
    cell.until(lambda: cell.working, lambda: clock.publish(now))
