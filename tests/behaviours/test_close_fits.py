"""What can be taken out of a close fit can be put back."""

import math

import numpy as np
import pytest
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks import public_arms

RADIUS, WALL = 0.04, 0.003
CUP = bt.Container(bt.Cylinder(RADIUS, height=0.12), 0.09, max_slosh=math.radians(5))


def hole(x, y, room):
    near, far = RADIUS + WALL + room, 0.08
    spans = [(-far, -far, far, -near), (-far, near, far, far)]
    spans += [(-far, -near, -near, near), (near, -near, far, near)]
    return [bt.Obstacle.box((x + a, y + b, 0), (x + c, y + d, 0.03)) for a, b, c, d in spans]


@pytest.mark.parametrize(
    ("urdf", "x", "y", "room", "yaw"),
    [
        (None, 0.5, 0.3, 2.8e-4, 0.0),
        (None, 0.35, -0.2, 5e-4, 0.2),
        ("ur5e", 0.45, 0.2, 3.6e-4, -1.0),
        ("ur5e", 0.6, -0.3, 1.1e-3, 0.0),
    ],
)
def test_a_cup_goes_back_into_its_hole_at_any_heading(urdf, x, y, room, yaw):
    arm = {"urdf": public_arms.urdf(urdf)} if urdf else {}
    settings = bt.RobotSettings(obstacles=hole(x, y, room), mount=bt.Mount((0, 0, 0.15)), **arm)
    up, down = (x, y, 0.2), (x, y, 0.095)
    moves = [
        bt.MoveThrough("Fetch", [up, down], blend=0, yaw=yaw),
        bt.SetContainer("Take", CUP),
        bt.MoveTo("Lift", up),
        bt.MoveTo("Insert", down),
    ]
    with bt.Robot(None, settings, clock="virtual") as robot:
        assert bt.run(Sequence("Task", True, moves), robot).name == "SUCCESS"
        assert robot.summary().stops == 0
        np.testing.assert_allclose(robot.position, down, atol=1e-4)


@pytest.mark.parametrize("yaw", [0.0, math.pi / 16])
def test_a_hole_that_is_too_small_is_refused(yaw):
    settings = bt.RobotSettings(obstacles=hole(0.5, 0.3, -1e-4), mount=bt.Mount((0, 0, 0.15)))
    insert = bt.MoveThrough("Insert", [(0.5, 0.3, 0.2), (0.5, 0.3, 0.095)], blend=0, yaw=yaw)
    with bt.Robot(CUP, settings, clock="virtual") as robot:
        assert "the container against" in bt.can_do(insert, robot).reason
