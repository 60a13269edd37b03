"""Input shaping: the moving averages that turn a step in speed into a ramp that leaves no wave.

A step of V that is averaged over w₁ ≥ w₂ + w₃, then w₂, then w₃ seconds has a snap of at most
V / w₁w₂w₃. The container's tilt follows the acceleration, so that is what costs the joints.

Tilting about the first mode's mass leaves that mode still. But a mode that feels the force Δ metres
from there, as higher ones do and the first at each corner of the tolerance, is left with the slope

    share · Δ · ω³ / g² · V · |sinc(ω w₁ / 2) · sinc(ω w₂ / 2) · sinc(ω w₃ / 2)|.

Water keeps that for many moves, so it adds up. It vanishes where a width is a whole period.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from bt_estop.liquid.groups import DEPTH, SHARE, STIFFNESS
from bt_estop.planning.transport.route import SPACING
from bt_estop.quantities import GRAVITY, Array
from bt_estop.safety.corners import Corners

_MODES = 3  # the rest are stirred little
# For each mode, the frequencies that it has in the corners, each with its share · Δ · ω³ / g².
Gains = tuple[tuple[tuple[float, float], ...], ...]


class Shaper(NamedTuple):
    """The three widths, and the speed that they are for."""

    widths: Array
    speed: float

    def weights(self, easing: float) -> Array:
        """Of the averages in one, `SPACING` apart, with a fourth that rounds the steps in snap."""
        return reduce(np.convolve, map(_box, (*self.widths, easing)))


def gains_of(liquid: Corners, mass_depth: float) -> Gains:
    """For a container that is tilted about the point `mass_depth` down its axis."""
    modes: list[dict[float, float]] = [{} for _ in range(_MODES)]
    for model, height in zip(liquid.models, liquid.places[:, 2], strict=True):
        found = [(0, stiff, hinge + 1 / stiff, 1.0) for stiff, hinge, _ in model.pendulums]
        for side in model.waves.reshape(-1, *model.waves.shape[2:]):
            found += [
                (n, it[STIFFNESS], it[DEPTH], it[SHARE]) for n, it in enumerate(side[:_MODES])
            ]
        for mode, stiffness, depth, share in found:
            omega = round(math.sqrt(GRAVITY * stiffness), 2)
            # Joints that lag put the tilt out of step, which is felt as this much depth is.
            lever = abs(depth - height - mass_depth) + 2 * liquid.lag * GRAVITY / omega
            gain = abs(share) * lever * omega**3 / GRAVITY**2
            gain *= liquid.allowed_slosh / model.allowed_slosh  # as if in the strictest cup
            modes[mode][omega] = max(gain, modes[mode].get(omega, 0.0))
    return tuple(tuple(sorted(mode.items())) for mode in modes if mode)


def quickest(
    gains: Gains, length: float, speed: float, snap: float, residual: float, steady: bool
) -> Shaper:
    """The shaper that covers `length` soonest within a `speed`, a `snap` and a `residual` slope.

    The steps at both ends leave a wave each. Those are taken to add up, unless the speed is
    `steady` between them, so that their phases are known.
    """
    widths, left = _table(gains)
    # The two steps must be far enough apart not to add their snap.
    most = np.minimum(
        np.minimum(snap * widths.prod(axis=0), speed), length / widths[:2].sum(axis=0)
    )
    speeds = np.minimum(most, residual / (2 * left))
    if steady:
        soonest = (length / speeds + widths.sum(axis=0)).min()
        rivals = np.flatnonzero(length / most + widths.sum(axis=0) < soonest)
        cruise = length / most[rivals]
        calm = rivals[2 * most[rivals] * _slope(gains, widths[:, rivals], cruise) <= residual]
        speeds[calm] = most[calm]
    best = int((length / speeds + widths.sum(axis=0)).argmin())
    return Shaper(widths[:, best], float(speeds[best]))


def _slope(gains: Gains, widths: Array, apart: Array | None = None) -> Array:
    """What a step of 1 m/s leaves; or half of what it does with its reverse, `apart` later."""
    left = np.full(widths.shape[1], 1e-12)
    for mode in gains:
        omega, gain = np.array(mode).T[:, :, None]
        each = gain * np.sinc(omega[:, None] / math.tau * widths).prod(axis=1)
        left += np.abs(each if apart is None else each * np.sin(omega * apart / 2)).max(axis=0)
    return left


@lru_cache(maxsize=16)
def _table(gains: Gains) -> tuple[Array, Array]:
    """The widths to choose from, shape (3, choices), and the slope that 1 m/s leaves with each."""
    grid = np.geomspace(0.04, 6.0, 250), np.geomspace(0.2, 0.82, 36), [0.22, 0.35, 0.5, 0.65]
    widths: Array = np.array(np.meshgrid(*grid), float).reshape(3, -1).cumprod(axis=0)
    widths[2] = np.minimum(widths[2], widths[0] - widths[1])
    return widths, _slope(gains, widths)


def _box(width: float) -> Array:
    """The weights of a moving average over `width` seconds."""
    count = math.ceil(width / SPACING)
    weights = np.ones(count)
    weights[[0, -1]] -= (count - width / SPACING) / 2
    return weights / weights.sum()
