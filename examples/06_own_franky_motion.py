"""Guard a behaviour that calls franky itself. Give it the address of a franky-sim."""

import math
import sys

import franky
from py_trees.behaviour import Behaviour
from py_trees.common import Status

import bt_estop as bt

connection = franky.Robot(sys.argv[1], realtime_config=franky.RealtimeConfig.Ignore)


class Swing(Behaviour):
    def initialise(self):
        gently = franky.RelativeDynamicsFactor(0.5, 0.03, 0.001)  # it must not spill by itself
        motion = franky.JointVelocityMotion([0.4, 0, 0, 0, 0, 0, 0], franky.Duration(3000), gently)
        connection.move(motion, asynchronous=True)

    def update(self):
        return Status.SUCCESS if connection.poll_motion() else Status.RUNNING


cup = bt.Container(bt.Cylinder(radius=0.04), fill_height=0.10, max_slosh=math.radians(5))
tree = bt.EmergencyStop("Guard", Swing("Swing"), hazards=[bt.Elapsed(after=1.2)])
settings = bt.RobotSettings(model="fr3")

with bt.Robot(cup, settings, connection=connection, trace="06_own_franky_motion.csv") as robot:
    bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
bt.save_plot("06_own_franky_motion.csv", "06_own_franky_motion.png")
