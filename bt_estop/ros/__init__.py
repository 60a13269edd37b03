"""ROS 2 topics in, and state and services out. rclpy is imported only when it is used."""
