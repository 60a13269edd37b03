"""The problem of a stop, and what one costs on the nonlinear model. Only the gate passes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, cached_property, lru_cache
from typing import Protocol

import numpy as np

from bt_estop import margins
from bt_estop.arm.geometry import POSITION, Z_AXIS
from bt_estop.liquid.model import LiquidModel
from bt_estop.planning.actuation import actuation, eased
from bt_estop.planning.bounds import SATURATING, Bounds, Kind, bounds_of, stray_bound
from bt_estop.planning.braking import Braking, Start
from bt_estop.planning.channels import (
    ELBOW_SPEED,
    SPEED,
    STRAY,
    WRIST_SPEED,
    Tables,
    measure,
    sizes,
)
from bt_estop.planning.lane import Lane
from bt_estop.quantities import GRAVITY, TICK, Array
from bt_estop.safety.corners import Corners
from bt_estop.safety.rules import Rules

# What a stop may add to the plain one to keep away from a hazard, in seconds and metres: by a
# bend within its lane, or by a detour that was asked for. Unbounded, it would swerve for a third
# of a metre to save a millimetre.
BEND_TIME, BEND_DISTANCE = 0.03, 0.005
DETOUR_TIME, DETOUR_DISTANCE = 0.1, 0.1
# Of the limit, that may be left swinging. Waves die down. The pendulums never do, so they must
# leave the next transport its `LEAST_SPARE`.
_MOST_WAVE, _MOST_SWING = 0.9, 0.81
_CHANGE_WEIGHT = 10.0
_TWIST_WEIGHT = (
    140.0  # per radian of slosh that twisting adds off the axis; 70 to 600 do about as well
)
_AT_KNOTS = 0.985  # of the actuators' bounds, which the gate also holds between the knots
_SPEEDS = [SPEED, ELBOW_SPEED, WRIST_SPEED]


@lru_cache(maxsize=64)
def _coarse(liquid: Corners, ticks: int) -> list[LiquidModel]:
    models = (each.for_step(ticks * TICK) for each in liquid.models)
    return [each._replace(crests=each.crests[:0], off_axis=0.0) for each in models]


@cache
def roughness_matrix(knots: int) -> Array:
    """M such that aᵀ M a = Σ a² + weight · Σ (change in a)², for one joint's accelerations."""
    changes = np.diff(np.eye(knots), axis=0)
    return _CHANGE_WEIGHT * changes.T @ changes + np.eye(knots)


@dataclass(frozen=True, eq=False)
class Stop:
    """A stop, and what the check found.

    Attributes:
        braking: Its accelerations.
        joints: Positions from the tick before its start until rest, shape (ticks, joints).
        distance: Length of the container's path, in metres.
        excess: How far past acceptance each kind of bound is, in its unit; 0 where it holds.
        cost: Its duration, marked up for roughness, plus the price of the excess. Lower is better.
        values: The channels on each tick, and `sizes` their sizes.
        ringing: What is left swinging at the end; see `ring_down`.
        lane: That of its start.
        twist: See `StopProblem._twist`.
    """

    braking: Braking
    joints: Array
    distance: float
    excess: Array
    cost: float
    values: Array
    sizes: Array
    ringing: Array
    lane: Lane
    twist: tuple[Array, Array]

    @property
    def stray(self) -> float:
        """The farthest that it gets from its lane's path, in metres."""
        return float(self.sizes[:, STRAY].max())

    @property
    def playable(self) -> bool:
        """Whether the arm can do it."""
        return bool(self.excess[Kind.ARM] == 0 and math.isfinite(self.cost))

    @property
    def safe(self) -> bool:
        """Whether it also spills nothing and crosses no wall."""
        return self.playable and not self.excess[: Kind.TAME].any()

    @property
    def tame(self) -> bool:
        """Whether it also keeps to its lane."""
        return self.safe and not self.excess[Kind.TAME]

    def better_than(self, other: Stop, by: float = 0.0) -> bool:
        """Whether to prefer this stop. Neither safety nor tameness is traded for time."""
        mine = (not self.playable, not self.safe, not self.tame, self.cost + by)
        return mine < (not other.playable, not other.safe, not other.tame, other.cost)


@dataclass(frozen=True, eq=False)
class StopProblem(Rules):
    """The rules, and what the planner is to make of them.

    Attributes:
        walls_hold: Whether the slosh limit gives way to a wall, rather than the reverse.
        avoid: Unit vector toward the hazard, if known.
        stray: Metres by which a tame stop may leave its lane's path.
        longest: Seconds that it may take.
        farthest: Metres from its start that it may go.
        ring_share: Share of the slosh that may be left ringing, so that the arm can move on.
        acceleration_share: Share of the acceleration limits to plan with.
        gentleness: Weight on the squared accelerations and their changes, beside the duration.
            With much less, a stop bobs and gathers speed again to save a few hundredths.
        transport_share: Share of the acceleration limits that the transport before it may use.
        transport_softness: How many times longer than usual that takes to get up to speed.
        leftover: The angle that a calibration leaves unexplained, for a first mode in hertz. It
            sets `slosh_share`.
    """

    walls_hold: bool = True
    avoid: Array | None = None
    stray: float = 0.01
    longest: float = 2.0
    farthest: float = math.inf
    ring_share: float = 0.72
    acceleration_share: float = 0.995
    gentleness: float = 0.0011
    transport_share: float = 0.9
    transport_softness: float = 1.0
    leftover: Callable[[float], float] | None = None

    def __post_init__(self) -> None:
        if self.leftover:
            taken = self.leftover(self.frequency / (2 * math.pi)) / self.liquid.allowed_slosh
            # A stop that kept more free than on an unknown arm would only take longer.
            object.__setattr__(self, "slosh_share", max(1 - taken, margins.UNCALIBRATED_SLOSH))

    @cached_property
    def prices(self) -> Array:
        """Seconds of stopping time that one unit of excess of each kind is worth."""
        wall = 400.0 if self.walls_hold else 1.0
        return np.array([5000.0, 100.0, 20.0, wall, 0.5, 1.0, 0.25])

    @cached_property
    def tables(self) -> Tables:
        """The problem as the compiled loops take it."""
        limits = self.carrier.limits
        normals = [wall.half_space()[0] for wall in self.walls]
        normals += [] if self.avoid is None else [self.avoid]
        joints = np.vstack([limits.low, limits.high, limits.velocity, limits.full_taper])
        return Tables(np.reshape(normals, (-1, 3)), *joints)

    @cached_property
    def frequency(self) -> float:
        """The highest first-mode angular frequency among the models."""
        return max(model.frequency for model in self.liquid.models)

    @property
    def period(self) -> float:
        """That of `frequency`, in seconds, or 0 with no liquid."""
        return math.tau / self.frequency if self.frequency else 0.0

    def coarse_models(self, step: float) -> list[LiquidModel]:
        """The linear part of each model, for steps of up to `step`."""
        return _coarse(self.liquid, math.ceil(step / TICK))

    @cached_property
    def _undamped(self) -> Array:
        """1 for each pendulum's row of `Corners.ringing`, and 0 for the rest."""
        counts = [(len(model.pendulums), len(model.waves)) for model in self.liquid.models]
        return np.repeat([1.0, 0.0] * len(counts), np.ravel(counts))[:, None, None]

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds on every channel, but the lane's speeds. `Carrier.use` accepts the arm's."""
        return bounds_of(self)

    @property
    def motion_channels(self) -> int:
        """How many channels come before the liquid's."""
        return len(self.bounds.kind) - self.liquid.gauges

    def bounds_in(self, lane: Lane) -> Bounds:
        """`bounds` with the speeds and room of `lane`. A free container has no elbow or wrist."""
        bounds, count = self.bounds, 1 if self.carrier.sliding else 3
        target, accepted, speeds = bounds.target.copy(), bounds.accepted.copy(), _SPEEDS[:count]
        accepted[speeds] = lane.top_speeds[:count]
        target[speeds] = accepted[speeds] - 0.07 * bounds.unit[speeds]
        unit = bounds.unit.copy()
        target[STRAY], accepted[STRAY], unit[STRAY] = stray_bound(min(self.stray, lane.room))[2:]
        return bounds._replace(target=target, accepted=accepted, unit=unit)

    def with_detour(self, plain: Stop, time: float, distance: float) -> StopProblem:
        """The problem of a stop that may outlast and outrun `plain` by so much."""
        # A curved path is longer than its displacement, which is what the planner can bound.
        farthest = plain.distance + 0.6 * distance
        return replace(self, longest=plain.braking.duration + time, farthest=farthest)

    def at_share(self, slosh_share: float) -> StopProblem:
        """The same problem with another share of the slosh limit."""
        same = slosh_share == self.slosh_share
        return self if same else replace(self, slosh_share=slosh_share, leftover=None)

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
        braking = eased(braking) if self.actuators else braking
        return self.check(start, braking.fitted(start, *self.acceleration_box(start, braking)))

    def check(self, start: Start, braking: Braking) -> Stop:
        """Play `braking` tick by tick on the nonlinear model, and for ever after it ends."""
        joints, bounds = braking.ticks(start, self.liquid.memory), self.bounds_in(start.lane)
        poses, jacobians = self.carrier.kinematics(joints, limbs=True)
        motion = np.zeros((len(joints) - 2, self.motion_channels, 3))
        measure(np.arange(len(joints)) * TICK, joints, poses, self.tables, start.lane.path, motion)
        state, response = self.liquid.run(self.carrier, joints, start.liquid, poses=poses)
        values = np.concatenate([motion, response[:, 1:]], axis=1)
        ringing = self.liquid.ringing(poses[-1], state)
        if self.avoid is not None:
            values[:, bounds.kind == Kind.APPROACH, 0] -= self.avoid @ poses[1, POSITION]

        excess, found = np.zeros(len(Kind)), sizes(values, bounds.form)
        over = (found.max(axis=0) - bounds.accepted) / bounds.unit
        np.maximum.at(excess, bounds.kind.astype(int), over)
        rung = self.amplitude(ringing) / self.slosh_share
        swing = self.amplitude(ringing * self._undamped)
        excess[Kind.SLOSH] = np.max([excess[Kind.SLOSH], rung - _MOST_WAVE, swing - _MOST_SWING])
        excess[Kind.MARGIN] = np.maximum(excess[Kind.MARGIN], rung - self.ring_share - 0.05)
        # The rows after the last knot are held, so a braking that does not reach rest shows here
        # as a jump in acceleration.
        use = self.carrier.use(np.vstack([joints, joints[-1]]), poses)
        if self.actuators:
            asked = actuation(self.actuators, self.carrier.limits, start, braking)[0]
            use["actuators"] = np.abs(asked).max() / _AT_KNOTS
        excess[Kind.ARM] = np.maximum(np.max(list(use.values())) - 1.0, 0.0)
        distance = float(found[:, SPEED].sum() * TICK)
        shares = braking.accelerations / self.carrier.limits.acceleration
        roughness = np.sum(shares**2) + _CHANGE_WEIGHT * np.sum(np.diff(shares, axis=0) ** 2)
        twist = self._twist(braking, joints, poses, jacobians)
        markup = (self.gentleness * roughness + twist[0] @ twist[0]) / 2
        cost = braking.duration * math.exp(min(float(markup), 9.0))
        cost += float(self.prices @ np.where(SATURATING, np.log1p(excess), excess))
        cost = math.inf if math.isnan(cost) else cost
        played = joints[: len(joints) - self.liquid.memory]
        return Stop(
            braking, played, distance, excess, cost, values, found, ringing, start.lane, twist
        )

    def _twist(
        self, braking: Braking, joints: Array, poses: Array, jacobians: Array
    ) -> tuple[Array, Array]:
        """The weighted acceleration about the container's axis at each inner knot, and its slopes.

        It is free for the liquid as stated, but shakes a container that sits off its axis.
        """
        inner = np.nan_to_num(braking.times[1:-1] / TICK).round().astype(int) + 1
        rows = np.clip(inner, 1, len(joints) - 2)[:, None] + [-1, 0, 1]
        angular = jacobians[rows, self.carrier.size :]
        slopes = np.einsum("krjx,krx->krj", angular, poses[rows, Z_AXIS])
        turns = ((slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(joints[rows], axis=1)).sum(axis=2)
        weight = _TWIST_WEIGHT * self.liquid.models[-1].off_axis / GRAVITY / math.sqrt(len(rows))
        twist = (turns[:, 1] - turns[:, 0]) / TICK**2
        return weight * twist, weight * slopes[:, 1] * self.carrier.limits.acceleration


class Effort(Enum):
    """How hard a planner should try."""

    QUICK = auto()  # improve on the guess; there is a plan to fall back on, or it stands still
    PERSISTENT = auto()  # the same, but start afresh if that gives nothing safe
    THOROUGH = auto()  # nothing is moving yet


class StopPlanner(Protocol):
    """A method of stopping."""

    def plan(
        self, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
    ) -> Stop:
        """The best stop that `effort` finds, as `problem.check` returned it."""
