"""Playing plans through the joint trajectory controller of ros2_control."""
