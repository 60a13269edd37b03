"""A container in section, with its liquid at rest and at the allowed slosh."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from bt_estop.liquid.vessel import Vessel

_MILLIMETRES = 1000
_LIQUID, _LIMIT, _INK = "#a8d1f0", "#d55e00", "#222222"


def draw_section(axes: Axes, vessel: Vessel, level: float, allowed_slosh: float | None) -> None:
    """Draw `vessel` filled to `level`, in millimetres. A box is cut along its diagonal."""
    slope, reach = math.tan(allowed_slosh or 0.0), vessel.reach(level)
    top = vessel.drawn_rim(level, allowed_slosh or 0.0)
    rows = vessel.drawing(top).get("profile", [[0.0, reach], [top, reach]])
    heights, radii = np.array(rows).T * _MILLIMETRES
    x, z = np.concatenate([-radii[::-1], radii]), np.concatenate([heights[::-1], heights])
    surface, shore = level * _MILLIMETRES, np.array([-reach, reach]) * _MILLIMETRES

    (inside,) = axes.fill(x, z, facecolor="none")
    liquid = axes.fill_between([x.min(), x.max()], 0, surface, color=_LIQUID, label="at rest")
    liquid.set_clip_path(inside)
    axes.plot(x, z, color=_INK, linewidth=2)
    if allowed_slosh:
        label = f"allowed slosh, {math.degrees(allowed_slosh):.3g}°"
        axes.plot(shore, surface + slope * shore, "--", color=_LIMIT, label=label)

    first = vessel.modes(level, 1)
    slowest = first.rod_length.argmax()
    mass = surface - first.depth.flat[slowest] * _MILLIMETRES
    rod = first.rod_length.flat[slowest] * _MILLIMETRES
    axes.plot([0, 0], [mass, mass + rod], "o-", color=_INK, markevery=[0], label="first mode")
    axes.set(aspect="equal", xlabel="from the axis (mm)", ylabel="height (mm)")
    axes.spines[["top", "right"]].set_visible(False)
