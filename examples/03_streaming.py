"""A transport of your own that streams set-points: follow a hand that keeps changing its mind."""

import math

import bt_estop as bt

HAND = [(0.6, -0.2, 0.3), (0.45, -0.1, 0.4), (0.5, 0.2, 0.3)]


class FollowHand(bt.StreamingTransport):
    def set_point(self, time):
        index = int(time / 1.5)  # a real one would read a camera here
        return HAND[index] if index < len(HAND) else None  # None: finish at the last one


cup = bt.Container(bt.Cylinder(radius=0.04), fill_height=0.10, max_slosh=math.radians(5))
tree = bt.EmergencyStop("Guard", FollowHand("Follow", speed=0.3), [bt.Elapsed(after=2.4)])

with bt.Robot(cup, clock="virtual", trace="03_streaming.csv") as robot:
    bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
bt.save_plot("03_streaming.csv", "03_streaming.png")
