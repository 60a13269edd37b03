"""ROS 2 topics in, and state and services out. Only this package imports rclpy, when used."""
