"""A hazard of your own that slows the arm, then stops it. The task carries on once it clears."""

import math

from py_trees.composites import Sequence

import bt_estop as bt


class Cat:
    def check(self, situation):
        if 1.6 < situation.time < 2.4:
            return bt.Alarm("the cat is on the table", direction=(0, -1, 0))
        if 0.8 < situation.time < 2.4:
            return bt.Alarm("the cat is eyeing the table", slow_to=0.6)
        return None


cup = bt.Container(bt.Cylinder(radius=0.04), fill_height=0.10, max_slosh=math.radians(5))
moves = [bt.MoveTo("Across", (0.55, -0.4, 0.3), speed=0.5), bt.MoveTo("Down", (0.55, -0.4, 0.2))]
task = Sequence("Task", memory=True, children=moves)
tree = bt.EmergencyStop("Guard", task, hazards=[Cat()], resume_after=0.5)

with bt.Robot(cup, clock="virtual", trace="04_own_hazard_and_resume.csv") as robot:
    status = bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
print(f"{status.name} at {robot.position.round(3)}")
bt.save_plot("04_own_hazard_and_resume.csv", "04_own_hazard_and_resume.png")
