"""Stands in for a cell's sensors and its operator. Run it beside `bt-estop run tree.yaml`.

Whenever the arm has moved for a moment, the next thing goes wrong. Once the arm waits, the operator
puts it right and calls the reset service. With `--calm`, nothing goes wrong.
"""

import math
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Pose, PoseArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState, LaserScan
from std_msgs.msg import Bool, Header
from std_srvs.srv import Trigger

RAYS = 1080


class Cell(Node):
    def __init__(self):
        super().__init__("cell")
        self.trouble, self.states, self.base = None, {}, None
        self.button = self.create_publisher(Bool, "/estop", 10)
        self.people = self.create_publisher(PoseArray, "/people", qos_profile_sensor_data)
        self.scan = self.create_publisher(LaserScan, "/scan", qos_profile_sensor_data)
        self.reset = self.create_client(Trigger, "bt_estop/reset")
        self.create_subscription(DiagnosticArray, "/diagnostics", self.hear, 10)
        self.create_subscription(JointState, "joint_states", self.see, qos_profile_sensor_data)
        self.create_timer(1 / 40, self.publish)

    def publish(self):
        now = self.get_clock().now().to_msg()
        self.button.publish(Bool(data=self.trouble == "a press of the button"))
        # The camera is 2 m in front of the arm and faces it.
        guest = Point(x=1.0 if self.trouble == "a person" else -1.0, z=-1.5)
        header = Header(stamp=now, frame_id="camera")
        self.people.publish(PoseArray(header=header, poses=[Pose(position=guest)]))
        ranges = [4.0] * RAYS
        if self.trouble == "a trolley":
            ranges[520:560] = [1.0] * 40
        scan = LaserScan(header=Header(stamp=now, frame_id="laser"), ranges=ranges)
        scan.angle_min, scan.angle_increment = math.radians(-135), math.radians(0.25)
        scan.range_min, scan.range_max = 0.05, 20.0
        if self.trouble != "a silent scanner":
            self.scan.publish(scan)

    def hear(self, diagnostics):
        self.states = {each.name.split(": ")[-1]: each.message for each in diagnostics.status}

    def see(self, joints):
        self.base = joints.position[0]

    def until_turned(self, angle):
        """Wait for the arm to be well under way: after a stop it first levels the cup."""
        self.base = None
        while self.base is None:
            rclpy.spin_once(self)
        start = self.base
        while abs(self.base - start) < angle:
            rclpy.spin_once(self)

    def until(self, name, state):
        while not self.states.get(name, "").startswith(state):
            rclpy.spin_once(self)

    def pause(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            rclpy.spin_once(self)


def play(cell):
    for trouble in ("a press of the button", "a person", "a trolley", "a silent scanner"):
        cell.until("arm", "moving")
        cell.until_turned(0.1)
        print(f"The cell has {trouble}", flush=True)
        cell.trouble = trouble
        cell.until("Guard", "waiting")
        cell.trouble = None
        print("The operator clears it and resets", flush=True)
        while cell.states["Guard"].startswith("waiting"):
            cell.pause(0.2)
            cell.reset.call_async(Trigger.Request())
            cell.pause(0.2)


if __name__ == "__main__":
    rclpy.init()
    node = Cell()
    try:
        if "--calm" not in sys.argv:
            play(node)
        rclpy.spin(node)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
