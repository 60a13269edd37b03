"""These tests need real rclpy and a network of their own, which `.ci/ros` gives them."""

import os

collect_ignore_glob = [] if os.getenv("BT_ESTOP_LOOPBACK") else ["test_*.py"]
