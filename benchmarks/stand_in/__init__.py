"""A stand-in for ros2_control's joint trajectory controller, on an arm whose servo lags."""
