"""A transport of your own that hands over a whole trajectory: a figure of eight."""

import math

import numpy as np

import bt_estop as bt


class FigureOfEight(bt.Transport):
    def trajectory(self, start):
        times = np.linspace(0.0, 4.0, 200)
        angle = 2 * np.pi * times / times[-1]
        offsets = np.column_stack([-0.08 * np.sin(2 * angle), -0.2 * np.sin(angle), 0 * angle])
        return bt.Trajectory(times, start + offsets)  # bt-estop eases it in and adds the tilt


mug = bt.Container(bt.PRESETS["mug"], fill_volume=250e-6, max_slosh=math.radians(6))
tree = bt.EmergencyStop("Guard", FigureOfEight("Eight"), hazards=[bt.Elapsed(after=2.5)])

with bt.Robot(mug, clock="virtual", trace="02_own_trajectory.csv") as robot:
    bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
bt.save_plot("02_own_trajectory.csv", "02_own_trajectory.png")
