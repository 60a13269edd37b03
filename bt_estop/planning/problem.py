"""What a stop must respect, and the check of a stop against it on the nonlinear model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from bt_estop.arm.carrier import Carrier
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.braking import Braking, Start
from bt_estop.planning.channels import Tables, measure, sizes
from bt_estop.planning.workspace import Wall
from bt_estop.quantities import MIN_SEATING, TICK, Array

PLANNER_MODES = 8
# What a stop may add to the plain one to keep away from a hazard. Unbounded, it would swerve for
# a third of a metre to save a millimetre.
DETOUR_TIME, DETOUR_DISTANCE = 0.1, 0.1  # s, m
# The modes left out of a series are driven by the force at the surface. Keeping its lean from the
# axis within this many slosh limits keeps them small: see docs/method.md.
LEAN = 2.5
_TAIL_RESERVE = 0.09  # of the limit on the whole series, for what they add all the same
_MOST_RINGING = 0.9  # of the limit; above it the arm could not move on


@cache
def roughness_matrix(knots: int) -> Array:
    """M such that aᵀ M a = Σ a² + 10 Σ (change in a)², for one joint's accelerations a."""
    changes = np.diff(np.eye(knots), axis=0)
    return 10 * changes.T @ changes + np.eye(knots)


class Kind(IntEnum):
    """Kinds of bound. The bounds of one kind give way together."""

    ARM = 0
    SEATING = 1
    SLOSH = 2
    WALL = 3
    MARGIN = 4  # ringing, lean and displacement: wanted, but never at the price of a spill
    APPROACH = 5


@dataclass(frozen=True, eq=False)
class Bounds:
    """Per channel: size ≤ `target` is aimed for, and size ≤ `accepted` passes the check.

    The gap between the two absorbs linearisation error. Excess is counted in `unit`s.
    """

    sign: Array
    target: Array
    accepted: Array
    unit: Array
    kind: Array


@dataclass(frozen=True, eq=False)
class Stop:
    """A stop, and what the check found.

    Attributes:
        braking: Its accelerations.
        joints: Positions from the tick before its start until rest, shape (ticks, joints).
        distance: Length of the container's path, in metres.
        excess: How far past acceptance each kind of bound is, in its unit; 0 where it holds.
        cost: Its duration, marked up for roughness, plus the price of the excess. Lower is better.
        values: The channels on each tick.
        ringing: What is left swinging at the end; see `ring_down`.
    """

    braking: Braking
    joints: Array
    distance: float
    excess: Array
    cost: float
    values: Array
    ringing: Array

    @property
    def playable(self) -> bool:
        """Whether the arm can do it."""
        return bool(self.excess[Kind.ARM] == 0 and math.isfinite(self.cost))

    @property
    def safe(self) -> bool:
        """Whether it also spills nothing and crosses no wall."""
        return self.playable and not self.excess[: Kind.MARGIN].any()

    def better_than(self, other: Stop, by: float = 0.0) -> bool:
        """Whether to prefer this stop. Safety is never traded for time."""
        mine = (not self.playable, not self.safe, self.cost + by)
        return mine < (not other.playable, not other.safe, other.cost)


@dataclass(frozen=True, eq=False)
class StopProblem:
    """The setting of a stop.

    Attributes:
        carrier: What moves the container.
        liquid: The models that the slosh limit must hold for.
        walls: Planes not to cross.
        walls_hold: Whether the slosh limit gives way to a wall, rather than the reverse.
        avoid: Unit vector toward the hazard, if known.
        longest: Seconds that it may take.
        farthest: Metres from its start that it may go.
        slosh_share: Share of the slosh limit to plan for; the rest covers an arm's tracking error.
        ring_share: Share of that which may be left ringing, so that the arm can move on.
        acceleration_share: Share of the acceleration limits to plan with.
        gentleness: Weight on the squared accelerations and their changes, beside the duration.
        transport_share: Share of the acceleration limits that the transport before it may use.
        transport_softness: How many times longer than usual that takes to get up to speed.
    """

    carrier: Carrier
    liquid: LiquidModel
    walls: tuple[Wall, ...] = ()
    walls_hold: bool = True
    avoid: Array | None = None
    longest: float = 2.0
    farthest: float = math.inf
    slosh_share: float = 1.0
    ring_share: float = 0.7
    acceleration_share: float = 0.995
    gentleness: float = 0.0002
    transport_share: float = 0.8
    transport_softness: float = 1.0

    @cached_property
    def prices(self) -> Array:
        """Seconds of stopping time that one unit of excess of each kind is worth."""
        return np.array([5000.0, 100.0, 20.0, 400.0 if self.walls_hold else 1.0, 1.5, 0.2])

    @cached_property
    def tables(self) -> Tables:
        """The problem as the compiled loops take it."""
        limits, liquid = self.carrier.limits, self.liquid
        normals = [wall.half_space()[0] for wall in self.walls]
        normals += [] if self.avoid is None else [self.avoid]
        no_taper = np.outer([0.0, 1e3, -1e6, 1e6], np.ones(self.carrier.size))
        taper = no_taper if limits.taper is None else limits.taper
        joints = np.vstack([limits.low, limits.high, limits.velocity, taper])
        return liquid.pendulums, liquid.waves, liquid.turns, np.reshape(normals, (-1, 3)), joints

    @cached_property
    def full_limits(self) -> Array:
        """The length of each gauge at the slosh limit, less 1 % for the model's own error."""
        return self.liquid.gauge_limits(0.99 * self.liquid.allowed_slosh)

    @cached_property
    def slosh_limits(self) -> Array:
        """The accepted length of each gauge."""
        limits = self.slosh_share * self.full_limits
        limits[len(self.liquid.pendulums) + 1 :: 2] *= 1 - _TAIL_RESERVE
        return limits

    @cached_property
    def ringing_limits(self) -> Array:
        """The same for each row of `ring_down`."""
        count = len(self.liquid.pendulums)
        return np.append(self.slosh_limits[:count], self.slosh_limits[count::2])

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds on every channel. The arm's are accepted by `Carrier.use` instead."""
        never, limits = math.inf, self.carrier.limits
        seating = (-MIN_SEATING - 0.04, -MIN_SEATING - 0.01) if self.liquid.gauges else (never,) * 2
        rows = [(-1.0, *seating, 1.0, Kind.SEATING)]
        rows += [(0.0, 0.98 * limit, limit, limit, Kind.SLOSH) for limit in self.slosh_limits]
        lean = LEAN * self.liquid.allowed_slosh if len(self.liquid.waves) else never
        rows += [(0.0, 0.95 * lean, lean, min(lean, 1.0), Kind.MARGIN)]
        rows += [(0.0, self.farthest, self.farthest + 0.005, 0.02, Kind.MARGIN)]
        for wall in self.walls:
            offset = wall.half_space()[1]
            rows += [(1.0, offset, offset + 3e-4, 0.01, Kind.WALL)]
        if self.avoid is not None:  # measured from the start; see `check`
            rows += [(1.0, 0.0, 0.0, 0.01, Kind.APPROACH)]
        rows += [(1.0, -0.002, never, 1.0, Kind.ARM)] * self.carrier.size
        rows += [(1.0, 0.0, never, speed, Kind.ARM) for speed in limits.velocity]
        if self.carrier.cartesian:
            shares = np.array([1.0, self.acceleration_share] * 2) * 0.985
            for share, limit in zip(shares, limits.cartesian, strict=True):
                rows += [(0.0, share * limit, never, limit, Kind.ARM)]
        return Bounds(*np.array(rows).T.copy())

    def blank(self, rows: int, *leading: int) -> tuple[Array, Array]:
        """Zeroed arrays for `measure` to fill, for a motion of `rows` rows."""
        ringing = (len(self.ringing_limits), 1 + self.liquid.waves.shape[2], 4)
        values = (rows - 2, len(self.bounds.sign), 3)
        return np.zeros((*leading, *values)), np.zeros((*leading, *ringing))

    def rung(self, ringing: Array) -> float:
        """The share of the accepted slosh that `ringing` can ever reach."""
        shares = np.linalg.norm(ringing, axis=2).sum(axis=1) / self.ringing_limits
        return float(shares.max(initial=0.0))

    def with_detour(self, plain: Stop, time: float, distance: float) -> StopProblem:
        """The problem of a stop that may outlast and outrun `plain` by so much."""
        # A curved path is longer than its displacement, which is what the planner can bound.
        farthest = plain.distance + 0.6 * distance
        return replace(self, longest=plain.braking.duration + time, farthest=farthest)

    def given(self, slosh: float) -> StopProblem:
        """The problem when the share `slosh` of the limit is taken already: the reserve shrinks."""
        share = min(slosh + 0.2, 1.0)
        return replace(self, slosh_share=share) if share > self.slosh_share else self

    def slosh(self, response: Array) -> float:
        """The largest share of the limit in what `LiquidModel.run` returned."""
        return float((np.linalg.norm(response[:, 1:], axis=2) / self.full_limits).max(initial=0.0))

    def objection(self, joints: Array, response: Array) -> str | None:
        """What is wrong with a stretch of transport, given `LiquidModel.run` along it."""
        poses = self.carrier.poses(joints)
        for name, share in self.carrier.use(joints, poses).items():
            if not share <= (1.0 if name == "joint position" else self.acceleration_share):
                return f"the path ahead needs {share:.0%} of the {name} limit"
        if not self.slosh(response) <= 1:
            return "the path ahead would spill"
        if self.liquid.gauges and response[:, 0, 0].min() < MIN_SEATING:
            return "the path ahead would throw the liquid out"
        for wall in self.walls:
            normal, offset = wall.half_space()
            if (poses[:, 0] @ normal).max() > offset + 5e-4:
                return "the path ahead crosses a wall"
        return None

    def acceleration_box(self, start: Start, braking: Braking) -> tuple[Array, Array]:
        """Bounds on the inner knots. The first may be so near the start that jerk binds."""
        limits = self.carrier.limits
        high = np.tile(self.acceleration_share * limits.acceleration, (len(braking.times) - 2, 1))
        low, reach = -high, 0.8 * limits.jerk * braking.times[1]
        low[0] = np.clip(start.acceleration - reach, low[0], high[0] - 1e-6)
        high[0] = np.clip(start.acceleration + reach, low[0] + 1e-6, high[0])
        return low, high

    def adopt(self, start: Start, braking: Braking) -> Stop:
        """Check a braking that was made for a nearby start, after fitting it to this one."""
        return self.check(start, braking.fitted(start, *self.acceleration_box(start, braking)))

    def check(self, start: Start, braking: Braking) -> Stop:
        """Play `braking` tick by tick on the nonlinear model, and for ever after it ends."""
        joints, bounds = braking.ticks(start), self.bounds
        poses, state = self.carrier.poses(joints), start.liquid.copy()
        values, ringing = self.blank(len(joints))
        times = np.arange(len(joints)) * TICK
        measure(times, joints, poses, self.tables, state.swings, state.slopes, values, ringing)
        if self.avoid is not None:
            values[:, bounds.kind == Kind.APPROACH, 0] -= self.avoid @ poses[1, 0]

        excess = np.zeros(len(Kind))
        over = (sizes(values, bounds.sign).max(axis=0) - bounds.accepted) / bounds.unit
        np.maximum.at(excess, bounds.kind.astype(int), over)
        rung = self.rung(ringing)
        excess[Kind.SLOSH] = np.maximum(excess[Kind.SLOSH], rung - _MOST_RINGING)
        excess[Kind.MARGIN] = np.maximum(excess[Kind.MARGIN], rung - self.ring_share - 0.05)
        # The rows after the last knot are held, so a braking that does not reach rest shows here
        # as a jump in acceleration.
        use = self.carrier.use(np.vstack([joints, joints[-1]]), poses)
        excess[Kind.ARM] = np.maximum(np.max(list(use.values())) - 1.0, 0.0)
        distance = float(np.linalg.norm(np.diff(poses[1:, 0], axis=0), axis=1).sum())
        shares = braking.accelerations / self.carrier.limits.acceleration
        roughness = np.sum(shares * (roughness_matrix(len(shares)) @ shares))
        cost = braking.duration * math.exp(min(self.gentleness * roughness / 2, 9.0))
        cost += float(self.prices @ excess)
        cost = math.inf if math.isnan(cost) else cost
        return Stop(braking, joints, distance, excess, cost, values, ringing)


class Effort(Enum):
    """How hard a planner should try."""

    QUICK = auto()  # improve on the guess; there is a plan to fall back on
    PERSISTENT = auto()  # the same, but start afresh if that gives nothing safe
    THOROUGH = auto()  # nothing is moving yet


class StopPlanner(Protocol):
    """A method of stopping."""

    def plan(
        self, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
    ) -> Stop:
        """The best stop that `effort` finds, as `problem.check` returned it."""
