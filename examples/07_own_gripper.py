"""A gripper of your own, as a node that a stop pauses. It closes once, from where it was halted."""

import math

from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt


class Fingers:
    """Stands in for your gripper's driver. Its calls must return at once, as these do."""

    SPEED = 0.02  # m/s

    def __init__(self, clock):
        self.clock, self.gap, self.goal, self.since = clock, 0.08, 0.08, 0.0

    def width(self):
        return max(self.goal, self.gap - self.SPEED * (self.clock() - self.since))

    def close_to(self, goal):
        self.gap, self.goal, self.since = self.width(), goal, self.clock()

    def halt(self):
        self.close_to(self.width())


class Close(bt.Pausable):
    """Closes the fingers to `width`. An ordinary node would be restarted after a stop."""

    def __init__(self, name, fingers, width):
        super().__init__(name)
        self.fingers, self.width = fingers, width

    def initialise(self):
        print(f"Closing from {1e3 * self.fingers.width():.0f} mm")
        self.fingers.close_to(self.width)

    def update(self):
        return Status.SUCCESS if self.fingers.width() <= self.width else Status.RUNNING

    def pause(self):
        self.fingers.halt()  # a hand may be between the fingers
        print(f"Paused at {1e3 * self.fingers.width():.0f} mm")

    def resume(self):
        print(f"Carrying on from {1e3 * self.fingers.width():.0f} mm")
        self.fingers.close_to(self.width)

    def terminate(self, new_status):
        self.fingers.halt()  # the decorator has latched, or the tree has moved on


cup = bt.Container(bt.Cylinder(radius=0.03), fill_height=0.08, max_slosh=math.radians(5))

with bt.Robot(None, clock="virtual", trace="07_own_gripper.csv") as robot:
    steps = [
        Close("Close", Fingers(lambda: robot.time), width=0.06),
        bt.SetContainer("Take the cup", cup),
        bt.MoveTo("Carry", (0.55, -0.2, 0.35)),
    ]
    guests = [bt.Elapsed(0.5, lasting=1.0), bt.Elapsed(2.7, lasting=1.0)]
    tree = bt.EmergencyStop("Guard", Sequence("Pick", True, steps), guests, resume_after=0.2)
    status = bt.run(tree, robot)

summary = robot.summary()
print(f"Stopped in {summary.stop_time:.2f} s with {summary.peak_slosh_deg:.1f}° of slosh")
print(f"{status.name} at {robot.position.round(3)}")
bt.save_plot("07_own_gripper.csv", "07_own_gripper.png")
