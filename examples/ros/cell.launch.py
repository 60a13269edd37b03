"""Starts the example's tree and its sensors: `ros2 launch examples/ros/cell.launch.py`.

`namespace:=left` moves the node's services and joint states, as for one of two arms.
"""

import sys
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

HERE = Path(__file__).parent


def generate_launch_description():
    namespace = LaunchConfiguration("namespace")
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value=""),
            # With no package, the executable is found on the PATH.
            Node(
                executable="bt-estop",
                arguments=["run", str(HERE / "tree.yaml")],
                namespace=namespace,
                parameters=[{"use_sim_time": False}],
                output="screen",
                on_exit=Shutdown(),
            ),
            Node(
                executable=sys.executable,
                arguments=[str(HERE / "sensors.py")],
                namespace=namespace,
                output="screen",
            ),
        ]
    )
