"""These tests need real rclpy and a network of their own, which `.ci/ros` gives them."""

import os
import time
from unittest import mock

import pytest
from py_trees.behaviours import Running
from py_trees.trees import BehaviourTree

import bt_estop as bt

if os.getenv("BT_ESTOP_LOOPBACK"):
    import rclpy
    from std_srvs.srv import Trigger
else:
    collect_ignore_glob = ["test_*.py"]


class Cell:
    def __init__(self, node, robot):
        self.node, self.robot, self.tree = node, robot, None

    def start(self, hazard, subscription, joint_prefix=None, **options):
        self.guard = bt.EmergencyStop("Guard", Running("Task"), [hazard], **options)
        bridge = bt.RosBridge("ROS", self.guard, {"seen": subscription}, joint_prefix=joint_prefix)
        self.tree = BehaviourTree(bridge)
        self.tree.setup(robot=self.robot, node=self.node)

    def until(self, condition, step=lambda: None, ticking=True):
        deadline = time.monotonic() + 30
        while not (result := condition()):
            assert time.monotonic() < deadline
            step()
            for _ in range(5):
                rclpy.spin_once(self.node, timeout_sec=0.002)
            if ticking:
                self.tree.tick()
        return result

    def call(self, name):
        client = self.node.create_client(Trigger, f"/mine/{name}")
        self.until(client.service_is_ready)
        future = client.call_async(Trigger.Request())
        self.until(future.done)
        assert future.result().success

    def reason(self):
        """What the hazards say at one more tick."""
        said, monitor = [], self.guard._monitor
        check = monitor.check
        with mock.patch.object(monitor, "check", lambda now: said.append(check(now)) or said[-1]):
            self.tree.tick()
        return said[-1].reason if said and said[-1] else ""

    def assert_idle(self):
        assert not self.working

    @property
    def working(self):
        return self.guard.decorated.status.name == "RUNNING"


@pytest.fixture
def cell(cup):
    rclpy.init()
    with bt.Robot(cup) as robot:
        cell = Cell(rclpy.create_node("mine"), robot)
        yield cell
        cell.tree.shutdown()
    assert not list(cell.node.timers)
    assert not [each for each in cell.node.services if each.srv_type is Trigger]
    cell.node.destroy_node()
    rclpy.shutdown()
