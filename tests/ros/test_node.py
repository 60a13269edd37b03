"""The bridge as a node like any other: its arguments, its clock and its joints' names."""

import subprocess
import sys

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from oracle import real_time
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String

import bt_estop as bt

pytestmark = real_time
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TREE = """
ros: {subscribe: {guest: {topic: guest, type: geometry_msgs/PointStamped, timeout: 20 s}}}
tree: {EmergencyStop: {name: Guard, hazards: [person: guest], child: Running}}
"""


def description(*prefixes):
    ends = [*(f"joint{n}" for n in range(1, 8)), "finger_joint1", "finger_joint2"]
    joints = (f'<joint name="{it}{end}" type="revolute"/>' for it in prefixes for end in ends)
    return String(data=f'<robot name="cell">{"".join(joints)}</robot>')


def test_a_name_a_namespace_a_remap_and_simulated_time(cell, tmp_path):
    (tmp_path / "t.yaml").write_text(TREE)
    cell.start(bt.Manual(), bt.Subscription("/unused", "std_msgs/Bool"))
    heard, node = {}, cell.node
    node.create_subscription(JointState, "/left/joint_states", lambda it: heard.update(it=it), 1)
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda it: heard.update({s.name: s for s in it.status}), 5
    )
    clock = node.create_publisher(Clock, "/clock", 1)
    tracker, now, guest = node.create_publisher(PointStamped, "/seen", 1), Clock(), PointStamped()
    now.clock.sec, guest.point.x = 1000, 5.0

    def publish():
        now.clock.nanosec = (now.clock.nanosec + 5_000_000) % 10**9
        now.clock.sec += not now.clock.nanosec
        guest.header.stamp = now.clock
        clock.publish(now)
        tracker.publish(guest)

    theirs = "--ros-args -r __ns:=/left -r __node:=arm -r guest:=/seen -p use_sim_time:=true --"
    command = [sys.executable, "-m", "bt_estop", "run", *theirs.split(), tmp_path / "t.yaml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            cell.until(lambda: "it" in heard and "left/arm: Guard" in heard, publish)
            cell.until(lambda: heard["left/arm: arm"].message == "at rest", publish)
            assert 1000 <= heard["it"].header.stamp.sec <= now.clock.sec
            guest.point.x = 0.6
            cell.until(lambda: process.poll() is not None, publish)
        finally:
            process.kill()
        assert "a person is" in process.stdout.read()


def test_bad_arguments_are_bad_input(command, tmp_path):
    (tmp_path / "t.yaml").write_text(TREE)
    status, _, error = command("run", tmp_path / "t.yaml", "--ros-args -r nonsense")
    assert (status, "nonsense" in error) == (2, True)


@pytest.mark.parametrize(
    ("described", "given"), [(["fer_"], None), (["right_fr3v2_", "left_fr3v2_"], "left_fr3v2_")]
)
def test_joint_states_have_the_descriptions_names_and_fingers(cell, described, given):
    heard = []
    cell.node.create_subscription(JointState, "/joint_states", heard.append, 1)
    cell.node.create_publisher(String, "/robot_description", LATCHED).publish(
        description(*described)
    )
    cell.start(bt.Manual(), bt.Subscription("/unused", "std_msgs/Bool"), joint_prefix=given)
    cell.until(lambda: heard and len(heard[-1].name) == 9)
    assert heard[-1].name[6:8] == [f"{described[-1]}joint7", f"{described[-1]}finger_joint1"]
    assert list(heard[-1].position) == pytest.approx([*cell.robot.settings.joints, 0.04, 0.04])
    assert bt.run(bt.Grasp("Grasp", 0.06), cell.robot).name == "SUCCESS"
    cell.until(lambda: heard[-1].position[8] == 0.03)


@pytest.mark.parametrize(
    ("text", "said"), [(description("a_", "b_"), "are 'a_', 'b_'"), (String(data="<"), "no URDF")]
)
def test_a_description_that_names_no_one_arm_gets_a_warning(cell, caplog, text, said):
    cell.node.create_publisher(String, "/robot_description", LATCHED).publish(text)
    cell.start(bt.Manual(), bt.Subscription("/unused", "std_msgs/Bool"))
    cell.until(lambda: said in caplog.text)
