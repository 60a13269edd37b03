"""The liquid as it was stated, and at every corner of the set-up's tolerance, side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop.arm.carrier import Carrier
from bt_estop.liquid.container import Container
from bt_estop.liquid.model import LiquidModel, LiquidState
from bt_estop.liquid.tolerance import EXACT, Tolerance
from bt_estop.quantities import TICK, Array

_HEAVY_JOINTS = 4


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
        each = zip(self.models, self._played(joints, bends)[0], strict=True)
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
        played, bends = self._played(joints, state.bends, step)
        states: list[LiquidState] = []
        columns = []
        for model, rows, before in zip(self.models, played, state.states, strict=True):
            at = poses if rows is joints and poses is not None else carrier.poses(rows)
            after, out = model.run(at, before, step)
            columns.append(out[:, 1:] if states else out)
            states.append(after)
        return CornerState(tuple(states), bends), np.concatenate(columns, axis=1)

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

    def _played(self, joints: Array, bends: Array, step: float = TICK) -> tuple[list[Array], Array]:
        """The rows that each model's arm plays, and the bends before the last of them."""
        if not self.memory:
            return [joints] * len(self.lags), bends
        steps = joints[1] - joints[0] - np.cumsum(bends[::-1], axis=0)
        whole = np.vstack([(joints[0] - np.cumsum(steps, axis=0))[::-1], joints])
        first, part = divmod(round(self.memory - max(self.lags) / step, 9), 1)
        late = whole[int(first) :][: len(joints)]
        if part:
            late = late + part * (whole[int(first) + 1 :][: len(joints)] - late)
        played = [joints]
        for lag in self.lags[1:]:
            played.append(joints.copy())
            played[-1][:, self.late_joints(lag)] = late[:, self.late_joints(lag)]
        return played, np.diff(whole[-self.memory - 2 :], 2, axis=0)
