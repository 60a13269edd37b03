"""What every motion must respect: the arm's limits, the slosh limit and the walls."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_estop import margins
from bt_estop.arm.carrier import Carrier
from bt_estop.liquid.model import gauge_lengths
from bt_estop.quantities import Array
from bt_estop.safety.actuators import Actuators
from bt_estop.safety.corners import Corners, CornerState
from bt_estop.safety.walls import Wall


@dataclass(frozen=True, eq=False)
class Rules:
    """An arm and its liquid.

    Attributes:
        carrier: What moves the container.
        liquid: The models that the slosh limit must hold for.
        walls: Planes not to cross.
        actuators: The bounds of a real arm's.
        slosh_share: Share of the slosh limit that motion may use; the rest covers tracking error.
    """

    carrier: Carrier
    liquid: Corners
    walls: tuple[Wall, ...] = ()
    actuators: Actuators | None = None
    slosh_share: float = 1.0

    @cached_property
    def full_limits(self) -> Array:
        """The length of each gauge at the slosh limit."""
        angle = (1 - margins.INTEGRATION_RESERVE) * self.liquid.allowed_slosh
        return np.concatenate([model.gauge_limits(angle) for model in self.liquid.models])

    @cached_property
    def gauge_limits(self) -> Array:
        """The same, less the reserves for what each gauge's model leaves out."""
        reserves = []
        for model in self.liquid.models:
            stated = model is self.liquid.nominal
            crest = margins.WATER_RESERVE if stated and len(model.crests) else 0.0
            tail = margins.TAIL_RESERVE if stated else margins.CORNER_TAIL_RESERVE
            reserves += [0.0] * len(model.pendulums) + [crest, tail] * len(model.waves)
        return self.full_limits * (1 - np.array(reserves))

    @cached_property
    def residual_limits(self) -> Array:
        """Those of the gauges that `ring_down` bounds: each pendulum's, and each crest's."""
        bounded = [
            each
            for model in self.liquid.models
            for each in [True] * len(model.pendulums) + [True, False] * len(model.waves)
        ]
        return self.gauge_limits[np.array(bounded, dtype=bool)]

    def slosh(self, response: Array) -> float:
        """The largest share of `full_limits` in what `Corners.run` returned."""
        return float((gauge_lengths(response[:, 1:]) / self.full_limits).max(initial=0.0))

    def amplitude(self, ringing: Array) -> float:
        """The share of `residual_limits` that `ringing`, from `Corners.ringing`, can ever reach."""
        shares = np.linalg.norm(ringing, axis=2).sum(axis=1) / self.residual_limits
        return float(shares.max(initial=0.0))

    def residual(self, pose: Array, state: CornerState) -> float:
        """The same for `state`, in a container that is left at `pose`."""
        return self.amplitude(self.liquid.ringing(pose, state))

    def share_after(self, slosh: float) -> float:
        """`slosh_share` when the liquid already uses the share `slosh`: the reserve gives way."""
        return max(self.slosh_share, min(slosh + margins.HEADROOM, 1.0))
