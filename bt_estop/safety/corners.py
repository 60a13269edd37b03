"""The liquid as it was stated, and at every corner of the set-up's tolerance, side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bt_estop.arm.chain import POSE, Chain, place
from bt_estop.arm.model import WRIST_JOINTS
from bt_estop.compiled import brief, inlined, plain
from bt_estop.liquid.estimate import Readings, readings
from bt_estop.liquid.groups import LiquidState
from bt_estop.liquid.model import LiquidModel, by_row
from bt_estop.liquid.response import respond
from bt_estop.liquid.tolerance import EXACT, Tolerance
from bt_estop.liquid.tray import FOOT, MASS, STAND, SURFACE, Held, Tray, X, Y
from bt_estop.quantities import TICK, Array
from bt_estop.signals import PAD, even_times, rows_of, signals_of


class CornerState(NamedTuple):
    """The liquid at one tick.

    Attributes:
        liquid: The state of `Corners.whole`, which begins with that of the liquid as stated.
        bends: The joints' second differences on the ticks before it, from which joints that lag
            get their past. Unlike positions, they fit on to commanded and measured rows alike.
    """

    liquid: LiquidState
    bends: Array

    def lowest(self, modes: int) -> CornerState:
        """The state as models with only the lowest `modes` modes see it."""
        return CornerState(self.liquid.lowest(modes), self.bends)


@dataclass(frozen=True, eq=False)
class Corners:
    """Models of a container, or of each cup on a tray, with the lag of the arm that carries it.

    Attributes:
        models: The nominal one, then those of a container that is wrong in every other way.
            On a tray, so for one cup after another.
        lags: Seconds by which the heavy joints are behind the wrist, for each.
        tolerance: What they stand for; None if everything is taken as exact and linear.
        stands: How the cups stand, in the mount's frame; see `tray`. None have, without a tray.
    """

    models: tuple[LiquidModel, ...]
    lags: Array
    tolerance: Tolerance | None
    stands: Array = field(default_factory=lambda: np.empty((0, STAND)))
    _softened: dict[tuple[float, bool], Corners] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        container: Held | None,
        modes: int,
        surface_depth: float = 0.0,
        tolerance: Tolerance | None = None,
    ) -> Corners:
        """See `LiquidModel.of`."""
        if isinstance(container, Tray):
            return cls._of_tray(container, modes, surface_depth, tolerance)
        nominal = LiquidModel.of(container, modes, surface_depth, linear=tolerance is None)
        if tolerance is None or tolerance == EXACT or not nominal.gauges:
            return cls((nominal,), np.zeros(1), tolerance)
        wrong = LiquidModel.of(container, modes, surface_depth, tolerance, linear=False)
        lags = sorted({-tolerance.lag, tolerance.lag})
        return cls((nominal, *[wrong] * len(lags)), np.array([0.0, *lags]), tolerance)

    @classmethod
    def _of_tray(cls, tray: Tray, modes: int, depth: float, tolerance: Tolerance | None) -> Corners:
        cups = [cls.of(it, modes, 0.0, tolerance) for it in tray._liquids] or [cls.of(None, modes)]
        models = [
            model._replace(waves=model.waves.reshape(-1, 2, modes, model.waves.shape[3]))
            for cup in cups
            for model in cup.models
        ]
        stands = tray._stands.copy()
        stands[:, [SURFACE, FOOT, MASS]] -= depth
        return cls(tuple(models), np.concatenate([cup.lags for cup in cups]), tolerance, stands)

    @property
    def nominal(self) -> LiquidModel:
        """The liquid as stated; on a tray, the first cup's."""
        return self.models[0]

    @cached_property
    def per_cup(self) -> int:
        """How many models each cup has. The first is the liquid as stated."""
        return len(self.models) // max(len(self.stands), 1)

    @cached_property
    def places(self) -> Array:
        """The origin of each model's frame in the mount's, shape (models, 3)."""
        places = self.stands[:, [X, Y, SURFACE]] if len(self.stands) else np.zeros((1, 3))
        return plain(places.repeat(self.per_cup, axis=0))

    @cached_property
    def owners(self) -> NDArray[np.int64]:
        """The model of each gauge."""
        models, (pendulums, fillings) = np.arange(len(self.models)), np.diff(self.parts, axis=0).T
        return np.concatenate([models.repeat(pendulums), models.repeat(2 * fillings)])

    @cached_property
    def limits(self) -> Array:
        """The limit on each gauge's slosh angle."""
        return np.array([model.allowed_slosh for model in self.models])[self.owners]

    @cached_property
    def whole(self) -> LiquidModel:
        """All the models in one, whose gauges are those that `run` returns."""
        tables = zip(*(model[:4] for model in self.models), strict=True)
        pendulums, waves, crests, turning = map(np.concatenate, tables)
        strictest, off_axis = min(it.allowed_slosh for it in self.models), self.models[-1].off_axis
        return LiquidModel(pendulums, waves, crests, turning, strictest, off_axis)

    @cached_property
    def parts(self) -> NDArray[np.int64]:
        """The pendulum and the filling of `whole` with which each model begins, then the ends."""
        counts = [(len(model.pendulums), len(model.waves)) for model in self.models]
        return np.cumsum([(0, 0), *counts], axis=0, dtype=np.int64)

    @property
    def allowed_slosh(self) -> float:
        """The limit on the slosh angle; on a tray, the strictest."""
        return self.whole.allowed_slosh

    @property
    def gauges(self) -> int:
        """How many gauges `run` returns."""
        return self.whole.gauges

    @cached_property
    def lag(self) -> float:
        """The seconds by which a joint may be late, and `memory` the ticks."""
        return float(self.lags.max())

    @cached_property
    def memory(self) -> int:
        """See `lag`."""
        return math.ceil(self.lag / TICK - 1e-9)

    @cached_property
    def settling_time(self) -> float:
        """See `LiquidModel.settling_time`."""
        return self.whole.settling_time

    @property
    def proviso(self) -> str:
        """For a message about slosh: the errors that it allows for."""
        return f" within the tolerance ({self.tolerance})" if self.per_cup > 1 else ""

    def still(self, chain: Chain, joints: Array) -> CornerState:
        """Liquid that has settled in a container held at `joints`."""
        bends = np.zeros((self.memory, chain.size))
        return CornerState(self.whole.still(chain.poses(joints[None])[0]), bends)

    def carried(self, chain: Chain, joints: Array) -> CornerState:
        """Liquid at rest in a container that is moving, at the middle of three ticks."""
        bends = np.tile(np.diff(joints, 2, axis=0), (self.memory, 1))
        signals = signals_of(plain(joints))
        late = delayed(signals, bends, self.lag / TICK)[0]
        motions = _poses(chain.links, chain.sliding, signals, late, self.lags, self.places)
        each = zip(self.models, motions[:-1], strict=True)
        states = [model.carried(rows_of(poses).reshape(3, -1, 3)) for model, poses in each]
        liquid = self.joined(states)
        return CornerState(liquid._replace(shifts=np.zeros_like(liquid.shifts)), bends)

    def split(self, state: LiquidState) -> list[LiquidState]:
        """Divide a state of `whole` into the state of each of `models`."""
        states, count = [], len(self.whole.pendulums)
        for start, end in pairwise(self.parts):
            pendulums, fillings = map(np.arange, start, end)
            both = np.concatenate([pendulums, count + fillings])
            crests = state.crests[fillings] if len(state.crests) else state.crests
            own = state.swings[pendulums], state.slopes[fillings], crests
            states.append(LiquidState(*own, state.shifts[both], state.unphased[both]))
        return states

    def joined(self, states: list[LiquidState]) -> LiquidState:
        """Make a state of `whole` from the state of each of `models`."""
        swings, slopes, crests, shifts, unphased = map(np.concatenate, zip(*states, strict=True))
        # The last two list every model's pendulums before any model's fillings.
        counts = np.diff(self.parts, axis=0).ravel()
        order = np.tile([0, 1], len(states)).repeat(counts).argsort(kind="stable")
        return LiquidState(swings, slopes, crests, shifts[order], unphased[order])

    def follow(
        self, chain: Chain, joints: Array, state: CornerState, step: float = TICK
    ) -> tuple[CornerState, Array]:
        """Follow rows of `joints` from `state` on the second, to the state on the last.

        Also returns the signals of `respond` for `whole`. Their force is the nominal one.
        """
        signals = signals_of(plain(joints))
        late, bends = delayed(signals, state.bends, self.lag / step)
        out = np.empty((3 + 3 * self.gauges, len(joints) - 2 + PAD))
        times = even_times(len(joints), step)
        return CornerState(self.simulate(chain, times, signals, late, state, out)[0], bends), out

    def run(
        self, chain: Chain, joints: Array, state: CornerState, step: float = TICK
    ) -> tuple[CornerState, Array]:
        """As `follow`, with the response in the shape of `LiquidModel.run`."""
        state, response = self.follow(chain, joints, state, step)
        return state, by_row(response)

    def simulate(
        self, chain: Chain, times: Array, joints: Array, late: Array, state: CornerState, out: Array
    ) -> tuple[LiquidState, Array]:
        """As `follow`, into `out`, for the signals `joints` and the same `lag` earlier.

        Also returns the signals of the mount's poses.
        """
        liquid = state.liquid.copy()
        poses = _poses(chain.links, chain.sliding, joints, late, self.lags, self.places)
        respond(times, poses[:-1], self.whole, self.parts, self._off_axis, liquid, out)
        return liquid, poses[-1]

    @cached_property
    def _off_axis(self) -> Array:
        return np.array([model.off_axis for model in self.models])

    def for_step(self, step: float, linear: bool = False) -> Corners:
        """See `LiquidModel.for_step`. With `linear`, nothing is added to the gauges."""
        if (step, linear) not in self._softened:
            models = [model.for_step(step) for model in self.models]
            if linear:
                models = [model._replace(crests=model.crests[:0], off_axis=0.0) for model in models]
            self._softened[step, linear] = replace(self, models=tuple(models))
        return self._softened[step, linear]

    def damped(self, state: CornerState, poses: Array, duration: float) -> CornerState:
        """See `LiquidModel.damped`."""
        return state._replace(liquid=self.whole.damped(state.liquid, poses, duration))

    def stated(self, poses: Array, response: Array) -> list[Readings]:
        """For each cup, its liquid as stated, from what `run` returned for `poses`."""
        return [
            readings(self.models[n], poses, response[:, [0, *np.flatnonzero(self.owners == n) + 1]])
            for n in range(0, len(self.models), self.per_cup)
        ]

    def worst(self, response: Array, cup: int = 0) -> Array:
        """A cup's largest slosh angle in any model, on each row of what `run` returned."""
        angles = self.whole.angles(response[:, 1:])
        return angles[:, self.owners // self.per_cup == cup].max(axis=1, initial=0.0)


@inlined
def is_late(joint: int, size: int, lag: float) -> bool:
    """Whether one of `size` joints is behind the others, with this one of `Corners.lags`."""
    return lag != 0 and (joint < size - WRIST_JOINTS) == (lag > 0)


@brief
def delayed(joints: Array, bends: Array, lag: float) -> tuple[Array, Array]:
    """The signals `joints`, `lag` rows later, and the `bends` before their last row."""
    memory, count = len(bends), joints.shape[1] - PAD
    late, after = np.empty(joints.shape), np.empty(bends.shape)
    whole, first = np.empty(memory + joints.shape[1] + 1), int(memory - lag + 1e-9)
    part = max(memory - lag - first, 0.0)
    for joint in range(len(joints)):
        for row in range(joints.shape[1] + 1):
            whole[memory + row] = joints[joint, min(row, count - 1)]
        for row in range(memory - 1, -1, -1):
            whole[row] = whole[row + 1] - (whole[row + 2] - whole[row + 1] - bends[row, joint])
        for row in range(joints.shape[1]):
            before = whole[first + row]
            late[joint, row] = before + part * (whole[first + row + 1] - before)
        for row in range(memory):
            middle = whole[count - 1 + row]
            after[row, joint] = (whole[count + row] - middle) - (middle - whole[count - 2 + row])
    return late, after


@brief
def _poses(
    links: Array, sliding: int, joints: Array, late: Array, lags: Array, places: Array
) -> Array:
    """The signals of the poses at each of `places`, on an arm with its lag; lastly the mount's."""
    played, poses = np.empty(joints.shape), np.empty((len(lags) + 1, POSE, joints.shape[1]))
    for index in range(len(lags) + 1):
        lag, twin = lags[index] if index < len(lags) else 0.0, 0
        while twin < index and lags[twin] != lag:
            twin += 1
        if twin < index:
            for quantity in range(POSE):
                for row in range(joints.shape[1]):
                    poses[index, quantity, row] = poses[twin, quantity, row]
            continue
        for joint in range(len(joints)):
            lagging = is_late(joint, len(joints), lag)
            for row in range(joints.shape[1]):
                played[joint, row] = late[joint, row] if lagging else joints[joint, row]
        place(links, sliding, played, poses[index])
    for index in range(len(lags)):
        for entry in range(9):
            shift = places[index, entry // 3]
            for row in range(joints.shape[1] * (shift != 0)):
                poses[index, entry % 3, row] += shift * poses[index, 3 + entry, row]
    return poses
