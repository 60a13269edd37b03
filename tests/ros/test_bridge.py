"""The bridge on a node of the user's, which the test spins between ticks."""

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Point, PointStamped
from oracle import real_time
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, String

import bt_estop as bt

pytestmark = real_time
BUTTON = bt.Subscription("/estop", "std_msgs/msg/Bool", timeout=None)


def test_a_message_stops_without_a_tick(cell, monkeypatch):
    monkeypatch.setattr("bt_estop.hazards.topics._ATTENTION", 60)
    button = cell.node.create_publisher(Bool, "/estop", 1)
    cell.start(bt.Flag("seen.data"), BUTTON)
    cell.until(lambda: cell.working, lambda: button.publish(Bool()))
    cell.until(lambda: cell.guard.alarm, lambda: button.publish(Bool(data=True)), ticking=False)
    assert cell.guard.alarm.reason == "'seen.data' is set"


def test_the_services_and_what_is_published(cell):
    heard = {}
    cell.node.create_subscription(
        JointState, "/joint_states", lambda it: heard.update(joints=it), 1
    )
    cell.node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda it: heard.update({s.name: s for s in it.status}), 1
    )
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    cell.node.create_publisher(Bool, "/estop", latched).publish(Bool())
    subscription = bt.Subscription("/estop", "std_msgs/Bool", timeout=None, latched=True)
    cell.start(bt.Flag("seen.data"), subscription, resume_after=0)
    cell.until(lambda: cell.working and len(heard) == 4)
    assert heard["joints"].name[6] == "panda_joint7"
    assert list(heard["joints"].position) == pytest.approx(cell.robot.settings.joints)
    assert heard["mine: slosh"].message == "0.0 of 5.0 degrees"

    cell.call("stop")
    cell.until(lambda: heard["mine: Guard"].message.startswith("waiting"))
    values = {each.key: each.value for each in heard["mine: Guard"].values}
    assert values == {"state": "waiting", "cause": "the ROS stop service was called"}
    assert heard["mine: Guard"].level == DiagnosticStatus.WARN
    for _ in range(20):
        cell.tree.tick()
    assert not cell.working, "only a reset ends it, even with resume_after"
    cell.call("reset")
    cell.until(lambda: cell.working and heard["mine: Guard"].level == DiagnosticStatus.OK)


@pytest.mark.parametrize(
    ("age", "frame", "use_stamp", "cause"),
    [
        (60, "panda_link0", True, "from /guest is stale: 60"),
        (-60, "panda_link0", True, "ahead of this computer's clock"),
        (60, "panda_link0", False, "a person is"),
        (0, "camera", True, "is in the frame 'camera'"),
    ],
)
def test_stamps_and_frames(cell, age, frame, use_stamp, cause):
    tracker = cell.node.create_publisher(PointStamped, "/guest", 1)
    message = PointStamped(point=Point(x=0.6, y=0.2, z=0.3))
    message.header.frame_id = frame

    def publish():
        message.header.stamp = (cell.node.get_clock().now() - Duration(seconds=age)).to_msg()
        tracker.publish(message)

    subscription = bt.Subscription("guest", "geometry_msgs/PointStamped", use_stamp=use_stamp)
    cell.start(bt.Person("seen", timeout=10), subscription)
    assert cause in cell.until(lambda: cell.guard.alarm, publish).reason


def test_the_wait_tells_of_a_publisher_of_another_type(cell, caplog):
    context = rclpy.Context()
    context.init()
    other = rclpy.create_node("other", context=context)
    other.create_publisher(String, "/estop", 1)
    cell.start(bt.Flag("seen.data", missing="clear"), BUTTON)
    cell.until(lambda: "/estop, which carries std_msgs/String and not" in caplog.text)
    assert not cell.working
    other.destroy_node()
    context.shutdown()


@pytest.mark.parametrize("error", [ValueError("broken"), SystemExit("broken")])
def test_an_error_on_the_bridges_thread_fails_the_tree_and_says_why(cell, monkeypatch, error):
    def review(*_):
        raise error

    publisher = cell.node.create_publisher(Bool, "/estop", 10)
    cell.start(bt.Flag("seen.data"), BUTTON, resume_after=0)
    cell.until(lambda: cell.working, lambda: publisher.publish(Bool()))
    monkeypatch.setattr("bt_estop.ros.inlet.Inlet.review", review)
    cell.until(lambda: cell.tree.root.status.name == "FAILURE")
    said = f"the ROS bridge failed: {type(error).__name__}: broken"
    assert cell.tree.root.feedback_message == said
    cell.assert_idle()
