"""Carry a cup along the paper's path, and stop it near top speed."""

import math

import bt_estop as bt

cup = bt.Container(bt.Cylinder(radius=0.04), fill_height=0.10, max_slosh=math.radians(5))
tree = bt.EmergencyStop(
    "Guard",
    child=bt.Lissajous("Carry", duration=4.0),
    hazards=[bt.Elapsed(after=0.667)],
)

with bt.Robot(cup, clock="virtual", trace="01_first_stop.csv") as robot:
    bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
bt.save_plot("01_first_stop.csv", "01_first_stop.png")
