"""An arm as data: its kinematic chain, limits, solids and inertias."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.arm.shape import Shape
from bt_estop.quantities import Array

POSE_JOINTS = 6  # that a pose takes. An arm has these, or one to spare.
WRIST_JOINTS = 3  # the last ones
LONGEST = 10.0  # m from a joint to the next, or to anything that it carries


@dataclass(frozen=True, eq=False)
class Part:
    """A solid: the convex hull of `balls`, which have the rows x, y, z, radius.

    Attributes:
        name: What messages call it.
        frame: That in which the balls are given: 0 for the base's, or a joint's number.
        shape: Its true shape in the same frame, if the solid only encloses that.
    """

    name: str
    frame: int
    balls: Array
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Fixture:
    """A link that is fixed to a URDF's root and is no part of the arm, such as a workbench.

    Attributes:
        boxes: For pictures, the corners of a box round each of its shapes, shape (boxes, 8, 3).
        meets: The arm's parts that must keep clear of it. So must whatever the hand holds.
    """

    part: Part
    boxes: Array
    meets: tuple[int, ...] = ()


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
        may_meet: The pairs of parts that the joints let touch, and which are kept apart.
        always_touching: The pairs of links whose shapes touch in every posture, and so are not.
        fixtures: The cell that its description includes.
        volumes: Solids on which its own controller aborts, and `kept_apart` the pairs of them.
        reach: The farthest that the flange gets from the `shoulder`, in metres.
        base: The frame of the arm's base in the root link's, shape (4, 4).
        fixed_frames: The same for each link that is fixed to the root, by name.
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
    may_meet: tuple[tuple[int, int], ...] = ()
    always_touching: tuple[tuple[str, str], ...] = ()
    fixtures: tuple[Fixture, ...] = ()
    volumes: tuple[Part, ...] = ()
    kept_apart: tuple[tuple[int, int], ...] = ()
    base: Array = field(default_factory=lambda: np.eye(4))
    fixed_frames: Mapping[str, Array] = field(default_factory=dict)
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

    @property
    def turning_range(self) -> Array:
        """Each joint's lowest and highest angle, cut to one turn about zero, shape (2, joints)."""
        low = np.maximum(self.limits.low, np.minimum(self.limits.high - 2 * np.pi, -np.pi))
        return np.array([low, np.minimum(self.limits.high, low + 2 * np.pi)])

    def sampled(self, count: int) -> Array:
        """Postures from all over the `turning_range`; always the same ones."""
        low, high = self.turning_range
        return np.random.default_rng(0).uniform(low, high, (count, self.size))
