import contextlib
import re
import sys

import pytest
from py_trees.common import Status
from py_trees.ports import BehaviourWithPorts, PortInformation

import bt_estop as bt
from bt_estop.loading.nodes import Nodes

TREE = """
ros:
  subscribe:
    button: {topic: /estop, type: std_msgs/Bool}
tree:
  EmergencyStop:
    hazards: [{flag: button.data}]
    child: {MoveTo: {goal: [0.5, 0, 0.3]}}
"""
CONDITION = "condition: {CheckBlackboardVariableValue: {check: {variable: button.on, value: 1}}}"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "Bool",
            "Boool",
            ":4:13: .*unknown message type 'std_msgs/Boool'; did you mean 'std_msgs/Bool'",
        ),
        ("std_msgs/Bool", "trap/Bool", "unknown message type 'trap/Bool'"),
        ("std_msgs/Bool", "trap.msg/Bool", "such as std_msgs/Bool"),
        ("std_msgs/Bool", "std_srvs/Trigger", "unknown message type"),
        ("/estop", "/e stop", "cannot be a topic"),
        ("button.data", "button.date", "not a field of std_msgs/Bool: .* of 'button' are data"),
        ("button.data", "button", "name one of its fields, which are 'button.data'"),
        ("flag: button.data", "not: {flag: /button.on}", "'/button.on' is not a field"),
        ("flag: button.data", CONDITION, "'button.on' is not a field"),
        ("[0.5, 0, 0.3]", "{button.goal}", "'button.goal' is not a field"),
        ("    hazards", "    reset_key: button.on\n    hazards", "'button.on' is not a field"),
        ("ros:", "blackboard: {button: 1}\nros:", "comes from a topic"),
        ("flag: button.data", "person: button", "people must be .* is a std_msgs/Bool"),
        ("flag: button.data", "scan: {key: button, radius: 1}", "needs a sensor_msgs/LaserScan"),
        ("button.data", "button.data.0", "the fields of 'button.data' are none"),
        ("button: ", "a.b: ", "a name without dots"),
    ],
)
def test_a_bad_section_is_refused_and_imports_nothing(
    command, tmp_path, monkeypatch, old, new, cause
):
    (tmp_path / "trap" / "msg").mkdir(parents=True)
    (tmp_path / "trap" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "t.yaml").write_text(TREE.replace(old, new))
    status, _, error = command("check", tmp_path / "t.yaml")
    assert status == 2
    assert re.search(cause, error), error
    assert "trap" not in sys.modules


@pytest.mark.parametrize(
    ("kind", "hazard", "refusal"),
    [
        ("sensor_msgs/Joy", bt.Flag("it.buttons[3]"), None),
        ("sensor_msgs/Joy", bt.Flag("it.buttons"), "as in 'it.buttons.0'"),
        ("sensor_msgs/Joy", bt.Flag("it.buttons.first"), "'it.buttons' is a sequence<int32>"),
        ("geometry_msgs/PoseWithCovariance", bt.Flag("it.covariance.35"), None),
        ("geometry_msgs/PoseWithCovariance", bt.Flag("it.covariance.36"), "is a double.36."),
        ("geometry_msgs/PoseArray", bt.Person("it.poses.0.position"), None),
        ("geometry_msgs/PolygonStamped", bt.Person("it.polygon.points"), None),
        ("geometry_msgs/PolygonStamped", bt.Person("it"), "people must be"),
        ("std_msgs/Float64MultiArray", bt.Person("it.data"), None),
        ("visualization_msgs/MarkerArray", bt.Not(bt.Person("it")), None),
        ("sensor_msgs/PointCloud", bt.Not(bt.Person("it")), "name one of its fields"),
        ("sensor_msgs/PointCloud", bt.Person("it.channels"), "people must be"),
        ("sensor_msgs/MultiEchoLaserScan", bt.Scan("it.ranges", radius=1), "a scan needs"),
    ],
)
def test_a_key_is_checked_by_its_type(kind, hazard, refusal):
    guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.5, 0, 0.3)), [hazard])
    with pytest.raises(bt.InputError, match=refusal) if refusal else contextlib.nullcontext():
        bt.RosBridge("ROS", guard, {"it": bt.Subscription("/it", kind)})


def test_the_virtual_clock_is_refused(command, tmp_path):
    (tmp_path / "t.yaml").write_text(TREE)
    assert command("check", tmp_path / "t.yaml")[0] == 0
    status, _, error = command("run", tmp_path / "t.yaml", "--clock virtual")
    assert (status, "needs the wall clock" in error) == (2, True)


def test_on_the_py_trees_of_ros_every_name_imports_and_only_the_xml_ports_refuse():
    assert all(getattr(bt, name) is not None for name in bt.__all__)
    with pytest.raises(bt.InputError, match=r"XML ports need py_trees 2\.6"):
        bt.register_ports()


def test_a_plugin_with_that_py_trees_ports_loads():
    class Double(BehaviourWithPorts, register=False):
        input_ports = classmethod(lambda cls: {"a": PortInformation(float)})
        output_ports = classmethod(lambda cls: {})

        def update(self):
            self.feedback_message = 2 * self.get_input("a")
            return Status.SUCCESS

    node = Nodes()._define("Double", Double).factory(a=2.0)
    node.tick_once()
    assert node.feedback_message == 4
