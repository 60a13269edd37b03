import sys

import pytest


@pytest.mark.parametrize("verb", ["check", "run"])
@pytest.mark.parametrize("section", ["", "{subscribe: {b: {topic: /estop, type: std_msgs/Bool}}}"])
def test_without_rclpy_a_ros_section_gets_advice(command, tmp_path, monkeypatch, verb, section):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    (tmp_path / "t.yaml").write_text(f"tree: Success\nros: {section}\n")
    status, _, error = command(verb, tmp_path / "t.yaml")
    assert status == 2
    assert "t.yaml:2:" in error
    assert "need rclpy" in error
    assert "source your ROS 2 installation" in error
