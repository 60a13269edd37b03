"""What the planner needs to know about a liquid, whatever the container's shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bt_estop.quantities import GRAVITY, Array

WATER_TENSION = 0.072  # N/m. Soap, alcohol and heat lower it.
_WATER_DENSITY = 1000.0  # kg/m³
LEAST_DAMPING = 0.002  # the damping ratio of a liquid that is not described; a cup's is about 0.005


@dataclass(frozen=True, eq=False)
class Modes:
    """The lowest sideways modes of one filling, from linear potential flow.

    Along each horizontal axis of the container, the slope s of mode n obeys

        s̈ + 2 ζ ω ṡ = (f_side − f_axial s) / rod_length,    ω² = g / rod_length,

    where f is acceleration plus gravity at `depth` on the container's axis. The wave height at
    the wall, divided by the wall's distance from the axis, is

        Σ share · s + (1 − Σ share) · f_side / f_axial,

    the last term standing for the modes left out, with f taken at the surface. Surface tension is
    not in these figures; see `stiffening`.

    Attributes:
        rod_length: Metres, shape (2, modes): a row for the container's x axis and one for y.
        depth: Metres below the container frame's origin, shape (2, modes).
        share: Shape (2, modes).
        wavenumber: k of the surface's shape in 1/m, shape (2, modes).
        damping: The damping ratio ζ.
        reach: Metres from the axis to the farthest point of the surface.
        surface_depth: Metres from the container frame's origin down to this filling's surface.
        turns: Whether the modes turn with the container, as in a box. Round ones ignore yaw.
    """

    rod_length: Array
    depth: Array
    share: Array
    wavenumber: Array
    damping: float
    reach: float
    surface_depth: float = 0.0
    turns: bool = False

    def stiffening(self, tension: float) -> Array:
        """Return 1 + σ k² / (ρ g), the factor on each ω² at a surface tension σ in N/m."""
        return 1 + tension * self.wavenumber**2 / (_WATER_DENSITY * GRAVITY)

    def frequencies(self, tension: float = 0.0) -> Array:
        """Return each mode's ω in rad/s at a surface tension in N/m, shape (2, modes)."""
        return np.sqrt(GRAVITY * self.stiffening(tension) / self.rod_length)

    def pendulum(self, tension: float = 0.0) -> Pendulum:
        """Return the pendulum of a round container's first mode, at a surface tension in N/m.

        Tension shortens its rod. It moves neither the hinge nor the rate ζ ω at which waves decay.
        """
        rod, stiffening = self.rod_length.item(0), self.stiffening(tension).item(0)
        return Pendulum(rod / stiffening, self.depth.item(0) - rod, self.damping / stiffening**0.5)


@dataclass(frozen=True)
class Pendulum:
    """An undamped spherical pendulum, hinged `hinge_depth` metres below the frame's origin.

    `damping` is the damping ratio of the liquid that it stands for.
    """

    rod_length: float
    hinge_depth: float = 0.0
    damping: float = LEAST_DAMPING
