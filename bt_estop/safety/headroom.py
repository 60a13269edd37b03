"""How much more than its usual share of the slosh limit a move gets, for slosh that is not its own.

On a real arm, motion may use only a share of the slosh limit, and the rest is kept for tracking
error. If waves from a stop or from outside counted against that share, the arm could neither move
nor stop until they had died down. So those earn headroom. The waves of the arm's own moves never
do, or the share would climb with each of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.arm.geometry import Z_AXIS
from bt_estop.quantities import Array
from bt_estop.safety.corners import CornerState
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules


class Headroom(NamedTuple):
    """Slosh that a move did not cause, as shares of the slosh limit.

    Attributes:
        inherited: What stops and outside causes had left in the liquid when the move set off.
        outside: What tracking error or a push has added since then.
        tilt: What the container's tilt at rest used, for as long as it has not been levelled.
        sag: How far the container leans from its commanded pose. The gate sees only commands, so
            this is taken off the usual share.
    """

    inherited: float = 0.0
    outside: float = 0.0
    tilt: float = 0.0
    sag: float = 0.0

    def share(self, usual: float) -> float:
        """Return the share of the slosh limit for a move whose `usual` share is given."""
        return max(self.level_share(usual), self.tilt + margins.LEVELLING_HEADROOM)

    def level_share(self, usual: float) -> float:
        """Return the same once the container has been levelled."""
        share = max(usual - self.sag, self.inherited + margins.MOVE_HEADROOM) + self.outside
        return min(share, 1.0 - self.sag)


NO_HEADROOM = Headroom()


class SloshAccount:
    """Tells the slosh of the arm's own moves from all the rest.

    During a move it forecasts the liquid from the commanded joints alone. Whatever the estimate
    differs by has come from outside.
    """

    def __init__(self) -> None:
        self._foreign = math.inf  # the most of the liquid's slosh that no move has caused
        self._move: tuple[Headroom, int, CornerState] | None = None

    def disturb(self) -> None:
        """Note a stop or an external motion, after which all slosh counts as foreign."""
        self._foreign, self._move = math.inf, None

    def at_rest(
        self, rules: Rules, tick: int, pose: Array, liquid: CornerState, realised: Array
    ) -> Headroom:
        """Return the headroom for a move that sets off, and begin its forecast.

        The container is commanded to be at `pose`, and `realised` is where it is.
        """
        inherited = min(self._foreign, rules.residual(pose, liquid))
        lean = float(np.linalg.norm(realised[Z_AXIS] - pose[Z_AXIS]))
        sag = lean / float(rules.gauge_limits.min(initial=math.inf))
        self._move = Headroom(inherited, 0.0, rules.tilt_share(pose), sag), tick, liquid
        return self._move[0]

    def in_motion(
        self, rules: Rules, plan: Plan, tick: int, pose: Array, liquid: CornerState
    ) -> Headroom:
        """Return the headroom for the move that the arm is playing as `plan`."""
        if self._move is None:
            return NO_HEADROOM
        before, since, expected = self._move
        outside = 0.0
        if rules.slosh_share < 1:  # or else there is no more to grant
            if tick > since:
                expected = rules.forecast(plan.between(since - 1, tick), expected)
            outside = rules.difference(pose, liquid, expected)
        headroom = before._replace(outside=outside, tilt=min(before.tilt, rules.tilt_share(pose)))
        self._foreign, self._move = before.inherited + outside, (headroom, tick, expected)
        return headroom
