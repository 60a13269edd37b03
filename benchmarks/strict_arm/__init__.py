"""An FR3 on franky-sim's server that enforces what the robot enforces.

It shares no code with the package. `benchmarks.simulator.strict_arm` starts one.
"""
