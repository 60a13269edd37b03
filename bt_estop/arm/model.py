"""An arm as data: its kinematic chain, limits, solids and inertias."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.quantities import Array

POSE_JOINTS = 6  # that a pose takes. An arm has these, or one to spare.
WRIST_JOINTS = 3  # the last ones


class Part(NamedTuple):
    """A solid: the convex hull of `balls`, which have the rows x, y, z, radius.

    Attributes:
        name: What messages call it.
        frame: That in which the balls are given: 0 for the base's, or a joint's number.
    """

    name: str
    frame: int
    balls: Array


@dataclass(frozen=True)
class Load:
    """Everything on the flange that the arm's own description leaves out.

    Attributes:
        mass: In kilograms.
        centre: Of that mass, in the flange's frame.
    """

    mass: float
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)


# For each link: the tensor about its centre of mass, that centre, and the mass in [4, 0].
Inertias = Callable[[Load], Array]


@dataclass(frozen=True, eq=False)
class Arm:
    """A serial chain of joints that each turn about their z axis.

    Attributes:
        name: The model's.
        joint_names: As ROS has them, from the base on.
        links: Each joint's frame in its parent's at zero angle, shape (joints, 4, 4).
        flange: Its frame in the last joint's.
        side: In the flange's frame, where a container's x axis points unless the user says.
        torque: The most for each joint, in Nm, and `torque_rate` in Nm/s. Infinite if unknown.
        inertias: One for each published description, where it is unknown which is truer.
        load: What it carries unless it says otherwise.
        parts: Its solids, from the base on.
        may_meet: The pairs of parts that the joints let touch. None has them found by sampling.
        volumes: Solids on which its own controller aborts, and `kept_apart` the pairs of them.
        reach: The farthest that the flange gets from the `shoulder`, in metres.
        dexterity: √det(J Jᵀ) in the middle of its workspace. None has it found by sampling.
        home: Where it starts in simulation with the flange down, if it has such a posture.
        starts: Postures that face along x, from which another start is searched; or random ones.
        seeds: The same for the postures at a goal; or variations of the one that it is in.
        doubts: What its description leaves unknown.
    """

    name: str
    joint_names: tuple[str, ...]
    links: Array
    flange: Array
    side: Array
    limits: Limits
    torque: Array
    torque_rate: float
    inertias: tuple[Inertias, ...]
    load: Load
    parts: tuple[Part, ...]
    reach: float
    may_meet: tuple[tuple[int, int], ...] | None = None
    volumes: tuple[Part, ...] = ()
    kept_apart: tuple[tuple[int, int], ...] = ()
    dexterity: float | None = None
    home: Array | None = None
    starts: Array | None = None
    seeds: Array | None = None
    doubts: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of joints."""
        return len(self.links)

    @cached_property
    def shoulder(self) -> Array:
        """The point of the first joint's axis that is level with the second joint."""
        return (self.links[0] @ [0.0, 0.0, self.links[1, 2, 3], 1.0])[:3]

    def sampled(self, count: int) -> Array:
        """Postures from all over the joints' ranges, within one turn; always the same ones."""
        limits = self.limits
        middle = np.clip(0.0, limits.low, limits.high)
        low, high = np.maximum(limits.low, middle - np.pi), np.minimum(limits.high, middle + np.pi)
        return np.random.default_rng(0).uniform(low, high, (count, self.size))
