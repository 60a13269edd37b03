"""Tick with py_trees' own loop in real time, and press a button from another thread."""

import math
import threading

from py_trees.trees import BehaviourTree

import bt_estop as bt

cup = bt.Container(bt.Cylinder(radius=0.04), fill_height=0.10, max_slosh=math.radians(5))
button = bt.Manual()
tree = BehaviourTree(bt.EmergencyStop("Guard", bt.Lissajous("Carry"), hazards=[button]))

with bt.Robot(cup, trace="05_your_own_loop.csv") as robot:
    tree.setup(robot=robot)
    threading.Timer(1.5, button.trigger, ["the button was pressed"]).start()
    tree.tick_tock(period_ms=20, stop_on_terminal_state=True)
    tree.shutdown()

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
print(f"Braking began after {summary.reaction_ms:.0f} ms: {summary.causes[0]}")
bt.save_plot("05_your_own_loop.csv", "05_your_own_loop.png")
