"""What every motion must respect: the arm's limits, the slosh limit and the walls."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop import margins
from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import Z_AXIS
from bt_estop.liquid.response import amplitudes, gauge_shares
from bt_estop.quantities import TICK, Array
from bt_estop.safety.actuators import Actuators
from bt_estop.safety.corners import Corners, CornerState
from bt_estop.safety.walls import Wall


@dataclass(frozen=True, eq=False)
class Rules:
    """An arm and its liquid.

    Attributes:
        chain: What moves the container.
        liquid: The models that the slosh limit must hold for.
        walls: Planes not to cross.
        actuators: The bounds of a real arm's.
        slosh_share: Share of the slosh limit that motion may use; the rest covers tracking error.
    """

    chain: Chain
    liquid: Corners
    walls: tuple[Wall, ...] = ()
    actuators: Actuators | None = None
    slosh_share: float = 1.0

    @cached_property
    def full_limits(self) -> Array:
        """The length of each gauge at the slosh limit."""
        angles = (1 - margins.INTEGRATION_RESERVE) * self.liquid.limits
        return self.liquid.whole.gauge_limits(angles)

    @cached_property
    def gauge_limits(self) -> Array:
        """The same, less the reserves for what each gauge's model leaves out."""
        reserves = [0.0] * len(self.liquid.whole.pendulums)
        for index, model in enumerate(self.liquid.models):
            stated = not index % self.liquid.per_cup
            crest = margins.WATER_RESERVE if stated and len(model.crests) else 0.0
            tail = margins.TAIL_RESERVE if stated else margins.CORNER_TAIL_RESERVE
            reserves += [crest, tail] * len(model.waves)
        return self.full_limits * (1 - np.array(reserves))

    @cached_property
    def residual_limits(self) -> Array:
        """Those of the gauges that `ring_down` bounds: each pendulum's, and each crest's."""
        pendulums, waves = np.split(self.gauge_limits, [len(self.liquid.whole.pendulums)])
        return np.concatenate([pendulums, waves[::2]])

    def slosh(self, response: Array) -> float:
        """The largest share of `full_limits` in what `Corners.follow` returned."""
        return float(gauge_shares(response, self.full_limits).max(initial=0.0))

    def residual_shares(self, vectors: Array) -> Array:
        """The shares of `residual_limits` that the vectors of `ring_down` can ever reach."""
        return amplitudes(vectors) / self.residual_limits

    def residual(self, pose: Array, state: CornerState) -> float:
        """The largest of those for `state`, in a container that is left at `pose`."""
        vectors = self.liquid.whole.ring_down(pose, state.liquid)
        return float(self.residual_shares(vectors).max(initial=0.0))

    def difference(self, pose: Array, one: CornerState, other: CornerState) -> float:
        """Return the size of the wave by which two states differ, as a share of the limit."""
        first, second = (self.liquid.whole.ring_down(pose, it.liquid) for it in (one, other))
        return float(self.residual_shares(first - second).max(initial=0.0))

    def tilt_share(self, pose: Array) -> float:
        """Return the share of the limit that still liquid would use at `pose`, by its tilt."""
        east, north, up = pose[Z_AXIS].tolist()
        slope = math.hypot(east, north) / max(up, margins.MIN_SEATING)
        return slope / float(self.gauge_limits.min(initial=math.inf))

    def forecast(self, joints: Array, state: CornerState) -> CornerState:
        """Return what the estimate would be on the last row of `joints`, with nothing unforeseen.

        `state` is the liquid on their second row. The estimate on a real arm is damped.
        """
        state = self.liquid.follow(self.chain, joints, state)[0]
        if self.actuators is None:
            return state
        return self.liquid.damped(state, self.chain.poses(joints[-2:]), (len(joints) - 2) * TICK)

    def plain(self, slosh_share: float | None = None) -> Rules:
        """Return these rules without anything that a subclass adds or overrides, for a gate."""
        share = self.slosh_share if slosh_share is None else slosh_share
        return Rules(self.chain, self.liquid, self.walls, self.actuators, share)
