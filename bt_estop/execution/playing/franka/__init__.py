"""The executor that drives a Franka arm through franky."""
