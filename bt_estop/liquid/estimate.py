"""The running estimate of the liquid's state, from the poses that the container really took."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.liquid.container import Container
from bt_estop.liquid.model import LiquidModel
from bt_estop.quantities import Array

# Twice the modes that the planner knows, so that the figures we report are not its own.
ESTIMATE_MODES = 16


@dataclass(frozen=True, eq=False)
class Readings:
    """The estimate for consecutive ticks.

    Attributes:
        angle: The worst slosh angle among the linear models, shape (ticks,). A wave of unknown
            phase counts at its worst.
        slope: The nominal model's surface along the container's x and y axes, shape (ticks, 2).
        seating: Acceleration plus gravity along the container's axis, in g, shape (ticks,).
    """

    angle: Array
    slope: Array
    seating: Array


def readings(model: LiquidModel, poses: Array, out: Array) -> Readings:
    """What `LiquidModel.run` gave for `poses`, boiled down to what people read."""
    slope: Array = np.zeros((len(out), 2))
    if model.gauges:
        slope = out[:, 2 + len(model.pendulums) if len(model.waves) else 1, :2]
    if model.gauges and not model.turns:
        # The gauges' first axis is the world's x projected across the container's axis.
        yaw = np.exp(1j * np.arctan2(poses[:, 2, 0], poses[:, 1, 0]))
        turned = (slope[:, 0] + 1j * slope[:, 1]) * yaw
        slope = np.column_stack([turned.real, turned.imag])
    # The crest is left out by giving each short series only what is added to the whole one.
    gauges, count = out[:, 1 : 1 + model.gauges].copy(), len(model.pendulums)
    gauges[:, count::2, 2] = gauges[:, count + 1 :: 2, 2]
    angle = model.angles(gauges).max(axis=1, initial=0.0)
    # A gauge points along the surface's normal, which leans away from where the liquid rises.
    return Readings(angle, -slope, out[:, 0, 0])


def wave_slopes(container: Container, step: float, positions: Array, rotations: Array) -> Array:
    """Wave height at the wall over its distance from the axis, shape (rows, 2).

    The liquid is still before the first row. `positions` has shape (rows, 3) and `rotations`
    (rows, 3, 3), `step` seconds apart.
    """
    poses = np.concatenate([positions[:, None], rotations.transpose(0, 2, 1)], axis=1)
    poses = np.ascontiguousarray(np.pad(poses, ((1, 1), (0, 0), (0, 0)), mode="edge"))
    model = LiquidModel.of(container, ESTIMATE_MODES).for_step(step)
    return readings(model, poses[1:-1], model.run(poses, model.still(poses[0]), step)[1]).slope
