"""The liquid as it was stated, and at every corner of the set-up's tolerance, side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop.arm.carrier import Carrier, forward
from bt_estop.compiled import compiled, load, store
from bt_estop.liquid.container import Container
from bt_estop.liquid.model import LiquidModel, LiquidState
from bt_estop.liquid.response import respond
from bt_estop.liquid.tolerance import EXACT, Tolerance
from bt_estop.quantities import TICK, Array

_HEAVY_JOINTS = 4
_NO_POSES = np.empty((0, 4, 3))


class CornerState(NamedTuple):
    """The state of each of `Corners.models` at one tick.

    Attributes:
        bends: The joints' second differences on the ticks before it, from which joints that lag
            get their past. Unlike positions, they fit on to commanded and measured rows alike.
    """

    states: tuple[LiquidState, ...]
    bends: Array

    @property
    def nominal(self) -> LiquidState:
        """That of the liquid as stated."""
        return self.states[0]

    def lowest(self, modes: int) -> CornerState:
        """The state as models with only the lowest `modes` modes see it."""
        return CornerState(tuple(state.lowest(modes) for state in self.states), self.bends)


@dataclass(frozen=True, eq=False)
class Corners:
    """Models of one container, each with the lag of the arm that carries it.

    Attributes:
        models: The nominal one, then those of a container that is wrong in every other way.
        lags: Seconds by which the heavy joints are behind the wrist, for each.
        tolerance: What they stand for; None if everything is taken as exact and linear.
    """

    models: tuple[LiquidModel, ...]
    lags: tuple[float, ...]
    tolerance: Tolerance | None

    @classmethod
    def of(
        cls,
        container: Container | None,
        modes: int,
        surface_depth: float = 0.0,
        tolerance: Tolerance | None = None,
    ) -> Corners:
        """See `LiquidModel.of`."""
        nominal = LiquidModel.of(container, modes, surface_depth, linear=tolerance is None)
        if tolerance is None or tolerance == EXACT or not nominal.gauges:
            return cls((nominal,), (0.0,), tolerance)
        wrong = LiquidModel.of(container, modes, surface_depth, tolerance, linear=False)
        lags = sorted({-tolerance.lag, tolerance.lag})
        return cls((nominal, *[wrong] * len(lags)), (0.0, *lags), tolerance)

    @property
    def nominal(self) -> LiquidModel:
        """The liquid as stated."""
        return self.models[0]

    @property
    def allowed_slosh(self) -> float:
        """The limit on the slosh angle."""
        return self.nominal.allowed_slosh

    @cached_property
    def gauges(self) -> int:
        """How many gauges `run` returns."""
        return sum(model.gauges for model in self.models)

    @cached_property
    def memory(self) -> int:
        """The ticks by which a joint may be late."""
        return math.ceil(max(self.lags) / TICK - 1e-9)

    @cached_property
    def settling_time(self) -> float:
        """See `LiquidModel.settling_time`."""
        return max(model.settling_time for model in self.models)

    @staticmethod
    def late_joints(lag: float) -> slice:
        """The joints that are behind the others."""
        return slice(_HEAVY_JOINTS) if lag > 0 else slice(_HEAVY_JOINTS, None)

    def still(self, carrier: Carrier, joints: Array) -> CornerState:
        """Liquid that has settled in a container held at `joints`."""
        pose = carrier.poses(joints[None])[0]
        bends = np.zeros((self.memory, carrier.size))
        return CornerState(tuple(model.still(pose) for model in self.models), bends)

    def carried(self, carrier: Carrier, joints: Array) -> CornerState:
        """Liquid at rest in a container that is moving, at the middle of three ticks."""
        bends = np.tile(np.diff(joints, 2, axis=0), (self.memory, 1))
        whole = _with_past(np.array(joints), bends)
        played = (_played(whole, self.memory, lag / TICK) for lag in self.lags)
        each = zip(self.models, played, strict=True)
        return CornerState(tuple(model.carried(carrier.poses(rows)) for model, rows in each), bends)

    def run(
        self,
        carrier: Carrier,
        joints: Array,
        state: CornerState,
        step: float = TICK,
        poses: Array | None = None,
    ) -> tuple[CornerState, Array]:
        """As `LiquidModel.run`: the nominal seating, then every model's gauges in turn.

        `poses` are those of `joints`, if the caller has them.
        """
        states = tuple(each.copy() for each in state.states)
        out = np.zeros((len(joints) - 2, 1 + self.gauges, 3))
        bends = _follow(
            carrier.links, carrier.sliding, np.array(joints, order="C"), state.bends,
            _NO_POSES if poses is None else poses, step, np.array(self.lags),
            (self.models * 3)[:3], (states * 3)[:3], out,
        )  # fmt: skip
        return CornerState(states, bends), out

    def for_step(self, step: float) -> Corners:
        """See `LiquidModel.for_step`."""
        return replace(self, models=tuple(model.for_step(step) for model in self.models))

    @property
    def proviso(self) -> str:
        """For a message about slosh: the errors that it allows for."""
        return f" within the tolerance ({self.tolerance})" if len(self.models) > 1 else ""

    def damped(self, state: CornerState, poses: Array, duration: float) -> CornerState:
        """See `LiquidModel.damped`."""
        each = zip(self.models, state.states, strict=True)
        return state._replace(states=tuple(model.damped(at, poses, duration) for model, at in each))

    def ringing(self, pose: Array, state: CornerState) -> Array:
        """Every model's vectors of `ring_down`, for a container left at `pose`."""
        each = zip(self.models, state.states, strict=True)
        return np.concatenate([model.ringing(pose, at) for model, at in each])

    def worst(self, response: Array) -> Array:
        """The largest slosh angle in any model on each row of what `run` returned."""
        edges = np.cumsum([1] + [model.gauges for model in self.models])
        parts = zip(self.models, edges, edges[1:], strict=False)
        angles = [model.angles(response[:, first:last]) for model, first, last in parts]
        return np.hstack(angles).max(axis=1, initial=0.0)


@compiled
def _with_past(joints: Array, bends: Array) -> Array:
    """`joints` after the rows that led to them with these second differences."""
    memory = len(bends)
    whole = np.empty((memory + len(joints), joints.shape[1]))
    for joint in range(joints.shape[1]):
        for row in range(len(joints)):
            whole[memory + row, joint] = joints[row, joint]
        for row in range(memory - 1, -1, -1):
            before = whole[row + 2, joint] - whole[row + 1, joint] - bends[row, joint]
            whole[row, joint] = whole[row + 1, joint] - before
    return whole


@compiled
def _played(whole: Array, memory: int, lag: float) -> Array:
    """The rows after `memory`, with the heavy joints `lag` rows behind the wrist."""
    rows = whole[memory:].copy()
    if lag:
        first = int(memory - abs(lag) + 1e-9)
        part = max(memory - abs(lag) - first, 0.0)
        for row in range(len(rows)):
            for joint in range(rows.shape[1]):
                if (joint < _HEAVY_JOINTS) == (lag > 0):
                    before, after = whole[first + row, joint], whole[first + row + 1, joint]
                    rows[row, joint] = before + part * (after - before)
    return rows


@compiled
def _follow(
    links: Array,
    sliding: int,
    joints: Array,
    bends: Array,
    known: Array,
    step: float,
    lags: Array,
    models: tuple[LiquidModel, ...],
    states: tuple[LiquidState, ...],
    out: Array,
) -> Array:
    """`Corners.run` in one call, since each return from one may have to wait for the interpreter.

    Only as many `models` count as there are `lags`: there are always three, so that this is
    compiled once. Returns the bends before the last row.
    """
    whole, (count, size) = _with_past(joints, bends), joints.shape
    poses, jacobians = np.empty((count, 4, 3)), np.empty((count, 2 * size, 3))
    times, column = np.arange(count) * step, 0
    for index in range(len(lags)):
        given, model = index == 0 and len(known) > 0, models[index]
        if not given:
            forward(
                links, sliding, _played(whole, len(bends), lags[index] / step), poses, jacobians
            )
        gauges = len(model.pendulums) + 2 * len(model.waves)
        own = np.zeros((count - 2, 1 + gauges, 3))
        respond(times, known if given else poses, model, states[index], own)
        for row in range(count - 2):
            for gauge in range(int(index > 0), 1 + gauges):
                store(out, row, column + gauge, load(own, row, gauge))
        column += gauges
    after = np.empty_like(bends)
    for row in range(len(bends)):
        for joint in range(size):
            first, middle, last = whole[count - 2 + row : count + 1 + row, joint]
            after[row, joint] = (last - middle) - (middle - first)
    return after
