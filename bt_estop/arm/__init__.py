"""Kinematics and limits of what carries the container."""
