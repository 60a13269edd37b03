"""A bar: orders come from another thread, and each is served, or declined before it is begun."""

import queue
import threading

import numpy as np
import py_trees
from py_trees.common import Status
from py_trees.composites import Selector, Sequence
from py_trees.decorators import FailureIsSuccess, Inverter, Repeat

import bt_estop as bt
from bt_estop import Ref

GRIP = 0.07  # m above the counter, which is 0.1 m high
SETTINGS = bt.RobotSettings(
    mount=bt.Mount(offset=(0, 0, 0.105), axis=(1, -1, 0)),  # from the side
    obstacles=[bt.Obstacle.box((0.3, -0.8, -0.1), (0.9, 0.8, 0.1), "counter")],
)


def order(guest, pick, put, radius=0.03, fill=0.11):
    """All that the tree needs to know. `pick` and `put` are places on the counter."""
    pick, put = (np.array([*place, 0.1 + GRIP]) for place in (pick, put))
    up, back = np.array([0, 0, 0.17]), np.array([-0.13, 0, 0])
    return {
        "guest": guest,
        "glass": bt.Container(bt.Cylinder(radius, 0.14), fill, bottom_thickness=0.01),
        "width": 2 * radius + 0.004,
        "depth": GRIP - 0.01 - fill,  # of the surface below the fingers
        "fetch": [pick + back + up, pick + back, pick],
        "lift": pick + up,
        "carry": [put + up, put],
        "leave": [put + back, put + back + up],
        "put": put,
    }


class NextOrder(py_trees.behaviour.Behaviour):
    """Waits for an order and puts it on the blackboard. Fails at closing time."""

    def __init__(self, orders):
        super().__init__("Next order")
        self.orders, self.board = orders, self.attach_blackboard_client()
        self.board.register_key("order", py_trees.common.Access.WRITE)

    def update(self):
        if self.orders.empty():
            return Status.RUNNING
        self.board.order = self.orders.get()
        return Status.SUCCESS if self.board.order else Status.FAILURE


class Tell(py_trees.behaviour.Behaviour):
    """Calls `tell` with the guest, and with the reason if the order was declined."""

    def __init__(self, tell):
        super().__init__("Tell")
        self.tell, self.board = tell, self.attach_blackboard_client()
        for key in ("order", "why"):
            self.board.register_key(key, py_trees.common.Access.READ)

    def update(self):
        self.tell(self.board.order["guest"], self.board.why)
        return Status.SUCCESS


def bar(orders, hazards, tell):
    """The tree."""
    standing = bt.Obstacle.box((-0.04, -0.04, -GRIP), (0.04, 0.04, 0.15 - GRIP))
    serve = Sequence("Serve", True, [
        bt.SetObstacle("Their last glass is gone", Ref("order.guest"), None),
        bt.MoveThrough("Fetch", Ref("order.fetch"), blend=0.03),
        bt.Grasp("Grasp", Ref("order.width")),
        bt.SetContainer("Take the glass", Ref("order.glass"), Ref("order.depth")),
        bt.MoveTo("Lift", Ref("order.lift")),
        bt.MoveThrough("Carry", Ref("order.carry"), blend=0.03),
        bt.OpenGripper("Let go"),
        bt.SetContainer("Leave the glass", None),
        bt.MoveThrough("Back off", Ref("order.leave"), blend=0.03),
        bt.SetObstacle("Mind the glass", Ref("order.guest"), standing, at=Ref("order.put")),
        bt.MoveTo("Home", (0.42, 0.2, 0.3)),
    ])  # fmt: skip
    guarded = bt.EmergencyStop("Guard", serve, hazards, resume_after=0.3)
    declined = Inverter("Declined?", bt.CanDo("Can it be served?", serve, reason_key="why"))
    answer = Selector("Decline or serve", True, [declined, guarded])
    one = Sequence("One order", True, [NextOrder(orders), answer, Tell(tell)])
    return FailureIsSuccess("Until closing time", Repeat("Orders", one, -1))


def camera(orders):
    """Stands in for whatever takes your orders."""
    orders.put(order("seat 1", (0.56, 0.36), (0.58, -0.4)))
    orders.put(order("seat 2", (0.58, 0.32), (0.58, -0.41)))  # seat 1's glass stands there
    orders.put(order("seat 3", (0.58, 0.32), (1.4, 0.0)))  # out of reach
    orders.put(None)


def say(guest, why):
    print(f"{guest}: {f'declined. {why}' if why else 'served'}")


if __name__ == "__main__":
    waiting = queue.Queue()
    threading.Thread(target=camera, args=[waiting]).start()
    with bt.Robot(None, SETTINGS) as robot:
        bt.run(bar(waiting, [bt.Manual()], say), robot)
    raise SystemExit(bool(robot.summary().faults))
