"""A container's liquid as tables for `respond`, and the liquid's state."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from bt_estop.compiled import plain
from bt_estop.liquid.container import Container
from bt_estop.liquid.crest import crest_table
from bt_estop.liquid.groups import DRAG, RATE, STIFFNESS, VALUE, LiquidState, Oscillators
from bt_estop.liquid.modes import LEAST_DAMPING, Modes, Pendulum
from bt_estop.liquid.response import respond, ring_down
from bt_estop.liquid.tolerance import EXACT, Tolerance
from bt_estop.liquid.variants import MOST_SERIES, MOST_VARIANTS, variants
from bt_estop.quantities import GRAVITY, TICK, Array
from bt_estop.signals import PAD, even_times, signals_of


class LiquidModel(Oscillators):
    """Every model that a container's slosh limit must hold for. With no liquid, none."""

    __slots__ = ()

    @classmethod
    def of(
        cls,
        container: Container | None,
        modes: int,
        surface_depth: float = 0.0,
        errors: Tolerance = EXACT,
        linear: bool = True,
    ) -> LiquidModel:
        """The models of `container` with `modes` modes a series, lowered by `surface_depth`.

        With `errors`, they are those of a container that is off by that much, each way. Unless
        `linear`, they have real water's crest, and span surface tensions from none to water's.
        """
        rods, fillings = (
            _liquids(container, modes, errors.widths(), linear) if container else ([], [])
        )
        pendulums, waves, crests, turning = [], [], [], []
        drops = [surface_depth + error for error in errors.drops()]
        for pendulum, drop in product(rods, drops):
            drag = 2 * pendulum.damping * math.sqrt(GRAVITY / pendulum.rod_length)
            pendulums.append((1 / pendulum.rod_length, pendulum.hinge_depth + drop, drag))
        for (filling, tension), drop in product(fillings, drops):
            columns = (
                filling.stiffening(tension) / filling.rod_length,
                filling.depth + drop,
                filling.share,
                2 * filling.damping * filling.frequencies(),
                np.asarray(filling.surface_depth + drop),
            )
            waves.append(np.stack(np.broadcast_arrays(*columns), axis=-1))
            crests += [] if linear else [crest_table(filling)]
            turning.append(filling.turns)
        model = cls(
            np.reshape(pendulums, (-1, 3)),
            np.reshape(waves, (-1, 2, modes if waves else 1, 5)),
            np.reshape(crests, (-1, 2, 3)),
            np.array(turning, float),
            container.allowed_slosh if container else math.inf,
            float(errors.surface),
        )
        return model._replace(waves=model.for_step(TICK, exact_period=False).waves)

    @property
    def turns(self) -> bool:
        """Whether any modes turn with the container."""
        return bool(self.turning.any())

    @property
    def gauges(self) -> int:
        """How many gauges `run` returns."""
        return len(self.pendulums) + 2 * len(self.waves)

    @property
    def first_stiffness(self) -> Array:
        """1 / rod length of each pendulum, then of each first mode, shape (models, 2 sides)."""
        return np.vstack([self.pendulums[:, [0, 0]], self.waves[:, :, 0, STIFFNESS]])

    @property
    def frequency(self) -> float:
        """The highest first-mode angular frequency among the models, or 0 with none."""
        return math.sqrt(GRAVITY * self.first_stiffness.max(initial=0.0))

    @property
    def settling_time(self) -> float:
        """Seconds in which water's slowest wave falls to a hundredth, in a container at rest."""
        rates = (self.waves[..., DRAG] if len(self.waves) else self.pendulums[:, 2]) / 2
        return math.log(100) / rates.min() if len(rates) else math.inf

    def gauge_limits(self, angles: Array) -> Array:
        """The length of each gauge at a slosh angle of its own."""
        count = len(self.pendulums)
        return np.array([*map(math.sin, angles[:count]), *map(math.tan, angles[count:])])

    def angles(self, gauges: Array) -> Array:
        """Slosh angles of shape (rows, gauges), from gauges of shape (rows, gauges, 2 or 3).

        Leave out their third component for the linear waves alone.
        """
        lengths, count = gauge_lengths(gauges), len(self.pendulums)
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
        return self._replace(pendulums=pendulums, waves=waves)

    def still(self, pose: Array) -> LiquidState:
        """Liquid that has settled, level, in a container held at `pose`."""
        state = LiquidState(
            np.zeros((len(self.pendulums), 2, 3)),
            np.zeros((*self.waves.shape[:3], 2)),
            np.zeros((len(self.crests), 3, 2)),
            np.zeros((len(self.pendulums) + len(self.waves), 4, 2)),
            np.zeros((len(self.pendulums) + len(self.waves), 4, 2)),
        )
        state.swings[:, VALUE, 2] = 1.0
        tilts = self.ring_down(pose, state)[len(self.pendulums) :, 0, :2]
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

        Also returns, for each pose but the first and last, the force in column 0 and the
        gauges after it, shape (rows − 2, 1 + gauges, 3).
        """
        state, out = state.copy(), np.empty((3 + 3 * self.gauges, len(poses) - 2 + PAD))
        signals = signals_of(plain(poses[:, :4]).reshape(-1, 12))
        whole = np.array([(0, 0), (len(self.pendulums), len(self.waves))], np.int64)
        times, off_axis = even_times(len(poses), step), np.full(1, self.off_axis)
        respond(times, signals[None], self, whole, off_axis, state, out)
        return state, by_row(out)

    def damped(self, state: LiquidState, poses: Array, duration: float) -> LiquidState:
        """`state` after a few milliseconds of drag on the pendulums, given the last two poses.

        Driven by a real arm's jitter or by stop after stop, undamped ones creep up to the limit.
        """
        state, turning = state.copy(), (poses[1, 3] - poses[0, 3]) / TICK
        drag = 2 * LEAST_DAMPING * np.sqrt(GRAVITY * self.pendulums[:, :1])
        state.swings[:, RATE] += np.expm1(-drag * duration) * (state.swings[:, RATE] - turning)
        state.shifts[: len(drag), ..., RATE] *= np.exp(-drag * duration)
        return state

    def ring_down(self, pose: Array, state: LiquidState) -> Array:
        """The vectors of `ring_down` for a container left at `pose`."""
        return ring_down(plain(pose), self, state)


def _liquids(
    container: Container, modes: int, widths: list[float], linear: bool
) -> tuple[list[Pendulum], list[tuple[Modes, float]]]:
    """Return the pendulums to follow, and the fillings, each with its surface tension."""
    of_pendulums = of_series = [(width, 0.0) for width in widths]
    if not linear:
        most_series = MOST_SERIES if container.pendulums() else MOST_VARIANTS
        of_pendulums = variants(container, widths, 1, MOST_VARIANTS)
        of_series = variants(container, widths, 2, most_series)
    pendulums = [each for variant in of_pendulums for each in container.pendulums(*variant)]
    pendulums += [each for width in widths for each in container.range_pendulums(width)]
    return pendulums, [
        (filling, tension)
        for width, tension in of_series
        for filling in container.modes(modes, width)
    ]


def by_row(response: Array) -> Array:
    """The signals of `respond` in the shape (rows, 1 + gauges, 3)."""
    return response.reshape(-1, 3, response.shape[1]).transpose(2, 0, 1)[:-PAD]


def gauge_lengths(gauges: Array) -> Array:
    """The length of gauges of shape (..., 2 or 3), with the third component if that is there."""
    lengths = np.sqrt(gauges[..., 0] ** 2 + gauges[..., 1] ** 2)
    return lengths + gauges[..., 2] if gauges.shape[-1] == 3 else lengths
