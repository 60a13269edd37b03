"""A container's liquid as tables for `respond`, and the liquid's state."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bt_estop.liquid.container import Container
from bt_estop.liquid.response import RATE, STIFFNESS, VALUE, respond, ring_down
from bt_estop.quantities import GRAVITY, TICK, Array

# The modal series converges slowly under sharp pulses, and real water damps its tail by an
# unknown amount. So the limit is held for two cut-offs, a short one and the whole series.
SHORT_SERIES = 5
_LEAST_DAMPING = 0.002  # water in a cup has about 0.005


@dataclass(frozen=True, eq=False)
class LiquidState:
    """The pendulums' and the modes' states at one tick; see `respond` for the shapes."""

    swings: Array
    slopes: Array

    def copy(self) -> LiquidState:
        """A state that the integrator may overwrite."""
        return LiquidState(self.swings.copy(), self.slopes.copy())

    def lowest(self, modes: int) -> LiquidState:
        """The state as a model with only the lowest `modes` modes sees it."""
        return LiquidState(self.swings, np.ascontiguousarray(self.slopes[:, :, :modes]))


@dataclass(frozen=True, eq=False)
class LiquidModel:
    """Every model that a container's slosh limit must hold for. With no container, none."""

    pendulums: Array
    waves: Array
    turns: bool
    allowed_slosh: float

    @classmethod
    def of(cls, container: Container | None, modes: int, surface_depth: float = 0.0) -> LiquidModel:
        """The models of `container` with `modes` modes a series, lowered by `surface_depth`."""
        if container is None:
            return cls(np.empty((0, 2)), np.empty((0, 2, 1, 5)), False, math.inf)
        pendulums = [
            (1 / pendulum.rod_length, pendulum.hinge_depth + surface_depth)
            for pendulum in container.pendulums()
        ]
        fillings = container.modes(modes)
        waves = np.empty((len(fillings), 2, modes if fillings else 1, 5))
        for table, filling in zip(waves, fillings, strict=True):
            columns = (
                1 / filling.rod_length,
                filling.depth + surface_depth,
                filling.share,
                2 * filling.damping * np.sqrt(GRAVITY / filling.rod_length),
                np.asarray(filling.surface_depth + surface_depth),
            )
            table[:] = np.stack(np.broadcast_arrays(*columns), axis=-1)
        turns = any(filling.turns for filling in fillings)
        model = cls(np.reshape(pendulums, (-1, 2)), waves, turns, container.allowed_slosh)
        return replace(model, waves=model.for_step(TICK, exact_period=False).waves)

    @property
    def gauges(self) -> int:
        """How many gauges `run` returns."""
        return len(self.pendulums) + 2 * len(self.waves)

    @property
    def frequency(self) -> float:
        """The highest first-mode angular frequency among the models, or 0 with none."""
        stiffness = [*self.pendulums[:, 0], *self.waves[:, :, 0, STIFFNESS].flat, 0.0]
        return math.sqrt(GRAVITY * max(stiffness))

    def gauge_limits(self, angle: float) -> Array:
        """The length of each gauge at a slosh of `angle`, shape (gauges,)."""
        if not self.gauges:
            return np.empty(0)
        counts = [len(self.pendulums), 2 * len(self.waves)]
        return np.repeat([math.sin(angle), math.tan(angle)], counts)

    def angles(self, gauges: Array) -> Array:
        """Slosh angles of shape (rows, gauges), from gauges of shape (rows, gauges, 2 or 3)."""
        lengths, count = np.hypot(gauges[..., 0], gauges[..., 1]), len(self.pendulums)
        swings = np.arcsin(np.minimum(lengths[:, :count], 1.0))
        return np.hstack([swings, np.arctan(lengths[:, count:])])

    def for_step(self, step: float, exact_period: bool = True) -> LiquidModel:
        """The model softened so that leapfrog stays stable, and keeps its periods, at `step`."""

        def soften(stiffness: Array) -> Array:
            turn = np.minimum(np.sqrt(GRAVITY * stiffness) * step, 1.1)
            return (2 * np.sin(turn / 2) if exact_period else turn) ** 2 / (GRAVITY * step**2)

        pendulums, waves = self.pendulums.copy(), self.waves.copy()
        pendulums[:, 0] = soften(pendulums[:, 0])
        waves[..., STIFFNESS] = soften(waves[..., STIFFNESS])
        return replace(self, pendulums=pendulums, waves=waves)

    def still(self, pose: Array) -> LiquidState:
        """Liquid that has settled, level, in a container held at `pose`."""
        state = LiquidState(
            np.zeros((len(self.pendulums), 2, 3)), np.zeros((*self.waves.shape[:3], 2))
        )
        state.swings[:, VALUE, 2] = 1.0
        tilts = self.ringing(pose, state)[len(self.pendulums) :, 0, :2]
        state.slopes[..., VALUE] = tilts[:, :, None]
        return state

    def carried(self, poses: Array) -> LiquidState:
        """Liquid at rest in a container that is moving, at the middle of three ticks' poses."""
        state = self.still(poses[1])
        state.slopes[:] = 0.0
        state.swings[:, VALUE] = poses[1, 3]
        state.swings[:, RATE] = (poses[2, 3] - poses[0, 3]) / (2 * TICK)
        later = self.run(poses, state)[0]
        for now, kicked in ((state.swings[:, RATE], later.swings[:, RATE]),
                            (state.slopes[..., RATE], later.slopes[..., RATE])):  # fmt: skip
            now -= (kicked - now) / 2  # rates are kept half a step behind
        return state

    def run(
        self, poses: Array, state: LiquidState, step: float = TICK
    ) -> tuple[LiquidState, Array]:
        """Follow `poses`, given the state at the second. Returns the state at the last.

        Also returns, for each pose but the first and last, the seating in column 0 and the
        gauges after it, shape (rows − 2, 1 + gauges, 3).
        """
        state, out = state.copy(), np.zeros((len(poses) - 2, 1 + self.gauges, 3))
        times = np.arange(len(poses)) * step
        tables = (self.pendulums, self.waves, self.turns)
        respond(times.astype(float), poses, *tables, SHORT_SERIES, state.swings, state.slopes, out)
        return state, out

    def damped(self, state: LiquidState, poses: Array, duration: float) -> LiquidState:
        """`state` after a few milliseconds of drag on the pendulums, given the last two poses.

        Driven by a real arm's jitter, undamped ones would creep up to the limit over a long day.
        """
        state, turning = state.copy(), (poses[1, 3] - poses[0, 3]) / TICK
        drag = 2 * _LEAST_DAMPING * np.sqrt(GRAVITY * self.pendulums[:, :1])
        state.swings[:, RATE] += np.expm1(-drag * duration) * (state.swings[:, RATE] - turning)
        return state

    def ringing(self, pose: Array, state: LiquidState) -> Array:
        """The vectors of `ring_down` for a container left at `pose`."""
        out = np.zeros((len(self.pendulums) + len(self.waves), 1 + self.waves.shape[2], 4))
        tables = (self.pendulums, self.waves, self.turns)
        ring_down(pose[None], *tables, state.swings, state.slopes, out)
        return out
