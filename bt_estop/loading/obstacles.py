"""Reading `obstacles`: a list of `box: {...}` and `plane: {...}`."""

from __future__ import annotations

from bt_estop.arm.obstacles import Obstacle
from bt_estop.loading.compounds import ListOf
from bt_estop.loading.definition import Definition, Parameter
from bt_estop.loading.signatures import define

_SHAPES = {"box": define("box", Obstacle.box), "plane": define("plane", Obstacle.plane)}

OBSTACLE = Definition(
    "obstacle",
    "Something that the arm and its container must not touch.",
    lambda **shape: shape.popitem()[1],
    {name: Parameter(shape, shape.summary, required=False) for name, shape in _SHAPES.items()},
    one_of=tuple(_SHAPES),
)
OBSTACLES = ListOf(OBSTACLE)
