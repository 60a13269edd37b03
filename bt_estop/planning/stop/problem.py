"""The problem of a stop, and what one costs on the nonlinear model. Only the gate passes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bt_estop import margins
from bt_estop.arm.limits import Limits
from bt_estop.arm.use import joint_shares
from bt_estop.compiled import brief, dot
from bt_estop.planning.stop import constraints
from bt_estop.planning.stop.actuation import actuation, eased
from bt_estop.planning.stop.braking import JERK_AIM, Braking, Start
from bt_estop.planning.stop.constraints import FORM, PRICES, SATURATING, Constraint, Kind, peak
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.outputs import (
    CUP,
    LENGTH,
    NUMBER,
    STRAY,
    TWIST,
    VELOCITY,
    WALLS,
    Layout,
    measure,
)
from bt_estop.quantities import GRAVITY, TICK, Array
from bt_estop.safety.corners import Corners, delayed
from bt_estop.safety.rules import Rules
from bt_estop.signals import PAD, even_times, one_vector

# What a stop may add to the plain one to keep away from a hazard, in seconds and metres: by a
# bend within its corridor, or by a detour that was asked for. Unbounded, it would swerve for a
# third of a metre to save a millimetre.
BEND_TIME, BEND_DISTANCE = 0.03, 0.005
DETOUR_TIME, DETOUR_DISTANCE = 0.1, 0.1
# Of the limit, that may be left swinging. Waves die down. The pendulums never do, so they must
# leave the next transport its `LEAST_SPARE`.
_MOST_WAVE, _MOST_SWING = 0.9, 0.81
CHANGE_WEIGHT = 10.0  # see `_figures`
_TWIST_WEIGHT = 140.0  # per radian of slosh that it adds off the axis; 70 to 600 do about as well
_STRIDE_TURN, _LONGEST_STRIDE = 0.09, 4  # rad of the first mode, and ticks
_AT_KNOTS = 0.985  # of the actuators' bounds, which the gate also holds between the knots


@dataclass(frozen=True, eq=False)
class Stop:
    """A stop, and what the check found.

    Attributes:
        braking: Its accelerations.
        joints: Positions from the tick before its start until rest, shape (ticks, joints).
        distance: Length of the container's path, in metres.
        stray: The farthest that it gets from its corridor's path, in metres.
        excess: How far past acceptance each kind of constraint is, in its unit; 0 where it holds.
        broken: The first kind that has any, or the number of kinds.
        cost: Its duration, marked up for roughness, plus the price of the excess. Lower is better.
        corridor: That of its start.
        named: Its constraints, which `constraints` has `packed`. `over` is each one's excess.
        outputs: Their signals, at the inner `times`.
        residual: The slosh that is left at the end; see `ring_down`.
    """

    braking: Braking
    joints: Array
    distance: float
    stray: float
    excess: Array
    broken: int
    cost: float
    corridor: Corridor
    named: dict[str, Constraint]
    constraints: Array
    over: Array
    times: Array
    outputs: Array
    residual: Array

    def worst(self, form: int) -> Constraint | None:
        """The constraint of this form that it comes nearest to breaking, or breaks most."""
        index = int(np.where(self.constraints[:, FORM] == form, self.over, -np.inf).argmax())
        return found if (found := [*self.named.values()][index]).form == form else None

    @property
    def playable(self) -> bool:
        """Whether the arm can do it."""
        return self.broken > Kind.ARM

    @property
    def safe(self) -> bool:
        """Whether it also spills nothing and crosses no wall."""
        return self.broken >= Kind.TAME

    @property
    def tame(self) -> bool:
        """Whether it also keeps to its corridor."""
        return self.broken > Kind.TAME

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
        stray: Metres by which a tame stop may leave its corridor's path.
        longest: Seconds that it may take.
        farthest: Metres from its start that it may go.
        residual_share: Share of the slosh that may be left swinging, so that the arm can move on.
        acceleration_share: Share of the acceleration limits to plan with.
        gentleness: Weight on the squared accelerations and their changes, beside the duration.
            With much less, a stop bobs and gathers speed again to save a few hundredths.
        transport_share: Share of the acceleration limits that the transport before it may use.
        transport_softness: How many times longer than usual that takes to get up to speed.
        leftover: The angle that a calibration leaves unexplained, for a first mode in hertz. It
            sets `slosh_share`.
        tilt: The share of the slosh limit that a container uses which has not been levelled yet. A
            stop may leave that much.
        stride: `check` looks at the outputs on one tick in so many. With more than 1 it can be out
            by a hundredth of the slosh limit.
    """

    walls_hold: bool = True
    avoid: Array | None = None
    stray: float = 0.01
    longest: float = 2.0
    farthest: float = math.inf
    residual_share: float = 0.72
    acceleration_share: float = 0.995
    gentleness: float = 0.0009
    transport_share: float = 0.9
    transport_softness: float = 1.0
    leftover: Callable[[float], float] | None = None
    tilt: float = 0.0
    stride: int = 1

    def __post_init__(self) -> None:
        if self.leftover:
            taken = self.leftover(self.frequency / (2 * math.pi)) / self.liquid.allowed_slosh
            # A stop that kept more free than on an unknown arm would only take longer.
            object.__setattr__(self, "slosh_share", max(1 - taken, margins.UNCALIBRATED_SLOSH))

    @cached_property
    def prices(self) -> Array:
        """Seconds of stopping time that one unit of excess of each kind is worth."""
        yielding = {} if self.walls_hold else {Kind.WALL: constraints.YIELDING_WALL}
        return np.array([(PRICES | yielding)[kind] for kind in Kind])

    @cached_property
    def layout(self) -> Layout:
        """Of its outputs."""
        toward = [np.zeros(3) if self.avoid is None else self.avoid]
        toward += [wall.half_space()[0] for wall in self.walls]
        cups, held = WALLS + len(self.walls), (self.liquid.nominal.turns, self.liquid.stands)
        joints = cups + CUP * len(self.liquid.stands)
        rates = joints + 3 * self.chain.size
        liquid = rates + 9 * self.chain.cartesian
        return Layout(self.chain.limits.table, np.array(toward), *held, cups, joints, rates, liquid)

    @cached_property
    def frequency(self) -> float:
        """The highest first-mode angular frequency among the models."""
        return self.liquid.whole.frequency

    @property
    def period(self) -> float:
        """That of `frequency`, in seconds, or 0 with no liquid."""
        return math.tau / self.frequency if self.frequency else 0.0

    @cached_property
    def twist_weight(self) -> float:
        """On the mean square of `TWIST`, which shakes a container that sits off its axis."""
        return (_TWIST_WEIGHT * self.liquid.whole.off_axis / GRAVITY) ** 2

    @cached_property
    def outside_corridor(self) -> tuple[dict[str, Constraint], Array]:
        """The constraints but those of the corridor, by name and `packed`."""
        listed = [
            *constraints.on_arm(self, self.layout, self.acceleration_share),
            *constraints.on_liquid(self, self.layout, self.stride),
            *constraints.on_travel(self, self.farthest, self.avoid is not None),
        ]
        return {each.name: each for each in listed}, constraints.packed(listed)

    def with_detour(self, longest: float, plain: float, extra: float) -> StopProblem:
        """The problem of a stop that may last `longest`, and go `extra` past `plain` metres."""
        # A curved path is longer than its displacement, which is what the planner can bound.
        return replace(self, longest=longest, farthest=plain + 0.6 * extra)

    def with_limits(self, limits: Limits) -> StopProblem:
        """Return this problem for an arm that has `limits`."""
        if limits is self.chain.limits:
            return self
        return replace(self, chain=replace(self.chain, limits=limits))

    def at_share(self, slosh_share: float) -> StopProblem:
        """The same problem with another share of the slosh limit."""
        same = slosh_share == self.slosh_share
        return self if same else replace(self, slosh_share=slosh_share, leftover=None)

    @cached_property
    def rough(self) -> StopProblem:
        """The same with as long a `stride` as its first mode allows."""
        stride = round(_STRIDE_TURN / TICK / max(self.frequency, 1.0))
        return replace(self, stride=min(max(stride, 1), _LONGEST_STRIDE))

    def acceleration_box(self, start: Start, braking: Braking) -> tuple[Array, Array]:
        """Bounds on the inner knots. The first and last are so near the ends that jerk binds."""
        limits = self.chain.limits.table
        return _box(limits, self.acceleration_share, start.acceleration, braking.times)

    def adopt(self, start: Start, braking: Braking) -> Stop:
        """Check a braking that was made for a nearby start, after fitting it to this one."""
        braking = eased(braking) if self.actuators else braking
        return self.check(start, braking.fitted(start, *self.acceleration_box(start, braking)))

    def outputs(
        self, liquid: Corners, start: Start, times: Array, joints: Array, late: Array
    ) -> tuple[Array, Array]:
        """Those of the signals `joints` and `late`, as in `Corners.simulate`; and the residual."""
        layout = self.layout
        out = np.empty((layout.liquid + 3 + 3 * liquid.gauges, len(times) - 2))
        given = self.chain, times, joints, late, start.liquid
        state, poses = liquid.simulate(*given, out[layout.liquid :])
        measure(times, joints, poses, layout, start.corridor.path, out)
        return out, liquid.whole.ring_down(poses[:12, -1 - PAD].reshape(4, 3), state)

    def left_swinging(self, residual: Array) -> tuple[float, float]:
        """Return by how much a stop's `residual` is more than it may leave, and than it aims to."""
        left = self.residual_shares(residual).tolist()
        wave = max(left, default=0.0) / self.slosh_share
        swing = max(left[: len(self.liquid.whole.pendulums)], default=0.0)
        if max(left, default=0.0) < self.tilt + margins.LEVELLING_HEADROOM / 2:
            wave = swing = 0.0
        return max(wave - _MOST_WAVE, swing - _MOST_SWING), wave - self.residual_share - 0.05

    def check(self, start: Start, braking: Braking) -> Stop:
        """Play `braking` tick by tick on the nonlinear model, and for ever after it ends."""
        liquid, limits = self.liquid, self.chain.limits
        rows = math.ceil(braking.duration / TICK) + 3  # from the tick before, to the second at rest
        # It is held while a joint may lag. One that does not reach rest then shows as a jerk.
        ticks, seen, times = _grid(rows + liquid.memory + 1, self.stride)
        joints = braking.signals(start, ticks)
        late = delayed(joints, start.liquid.bends, liquid.lag / TICK)[0]
        models = liquid.for_step(self.stride * TICK) if self.stride > 1 else liquid
        outputs, residual = self.outputs(
            models, start, times, joints.take(seen, 1), late.take(seen, 1)
        )

        named, table = _constraints(self, start.corridor)
        excess, over = constraints.excesses(outputs, table)
        use, shares = (
            joint_shares(joints, TICK, limits.table),
            braking.accelerations / limits.acceleration,
        )
        used, distance, stray, twist, roughness = _figures(times, outputs, use, shares)
        if self.actuators:
            asked = actuation(self.actuators, limits, start, braking)[0]
            used = np.maximum(used, np.abs(asked).max() / _AT_KNOTS)
        too_much, unwanted = self.left_swinging(residual)
        for kind, more in (Kind.ARM, used - 1.0), (Kind.SLOSH, too_much), (Kind.MARGIN, unwanted):
            excess[kind] = max(more, excess[kind])

        markup = (self.gentleness * roughness + self.twist_weight * twist) / 2
        cost, each = braking.duration * math.exp(min(markup, 9.0)), excess.tolist()
        for price, saturating, amount in zip(self.prices.tolist(), SATURATING, each, strict=True):
            cost += price * (math.log1p(amount) if saturating else amount)
        broken = next((kind for kind, amount in enumerate(each) if amount), len(each))
        if not math.isfinite(cost):
            cost, broken = math.inf, Kind.ARM
        return Stop(
            braking, joints.T[:rows], distance, stray, excess, broken, cost, start.corridor, named,
            table, over, times, outputs, residual,
        )  # fmt: skip


@lru_cache(maxsize=2)
def _constraints(problem: StopProblem, corridor: Corridor) -> tuple[dict[str, Constraint], Array]:
    """All of them, by name and `packed`."""
    named, table = problem.outside_corridor
    tame = [*constraints.in_corridor(corridor, problem.stray, not problem.chain.sliding)]
    return named | {each.name: each for each in tame}, np.concatenate(
        [table, constraints.packed(tame)]
    )


@lru_cache(maxsize=256)
def _grid(rows: int, stride: int) -> tuple[Array, NDArray[np.int_], Array]:
    """The times of so many ticks from the one before a start, those looked at, and their times."""
    ticks = even_times(rows, TICK) - TICK
    seen = np.array([0, *range(1, rows - 3, stride), *range(rows - 3, len(ticks))])
    return ticks, seen, ticks[seen]


@brief
def _box(limits: Array, share: float, acceleration: Array, times: Array) -> tuple[Array, Array]:
    low, high = np.empty((len(times) - 2, len(limits))), np.empty((len(times) - 2, len(limits)))
    for joint in range(len(limits)):
        most, reach = share * limits[joint, 3], JERK_AIM * limits[joint, 4] * times[1]
        for knot in range(len(low)):
            low[knot, joint], high[knot, joint] = -most, most
        last = min(most, JERK_AIM * limits[joint, 4] * (times[-1] - times[-2]))
        low[-1, joint], high[-1, joint] = -last, last
        low[0, joint] = min(max(acceleration[joint] - reach, -most), most - 1e-6)
        high[0, joint] = min(max(acceleration[joint] + reach, low[0, joint] + 1e-6), most)
    return low, high


@brief
def _figures(
    times: Array, outputs: Array, use: Array, shares: Array
) -> tuple[float, float, float, float, float]:
    """The most `use` of a joint's limit, the distance, the stray, the twist and the roughness.

    The twist is a mean square. The roughness is Σ a² + `CHANGE_WEIGHT` · Σ (change in a)², for the
    knots' accelerations as `shares` of their limits.
    """
    rows, used, distance, twist, roughness = outputs.shape[1] - PAD, 0.0, 0.0, 0.0, 0.0
    for order in range(len(use)):
        used = np.maximum(used, peak(use, order, NUMBER, 0, use.shape[1] - PAD - order))
    for row in range(rows):
        velocity = one_vector(outputs, VELOCITY, row)
        span = times[row + 2] - times[row + 1]
        distance += math.sqrt(dot(velocity, velocity)) * span
        twist += outputs[TWIST, row] ** 2 * span / times[rows + 1]
    for knot in range(len(shares)):
        for joint in range(shares.shape[1]):
            change = shares[knot, joint] - shares[max(knot - 1, 0), joint]
            roughness += shares[knot, joint] ** 2 + CHANGE_WEIGHT * change**2
    return used, distance, peak(outputs, STRAY, LENGTH, 0, rows), twist, roughness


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
