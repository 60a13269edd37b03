"""What the planner needs to know about a liquid, whatever the container's shape."""

from __future__ import annotations

from dataclasses import dataclass

from bt_estop.quantities import Array


@dataclass(frozen=True, eq=False)
class Modes:
    """The lowest sideways modes of one filling, from linear potential flow.

    Along each horizontal axis of the container, the slope s of mode n obeys

        s̈ + 2 ζ ω ṡ = (f_side − f_axial s) / rod_length,    ω² = g / rod_length,

    where f is acceleration plus gravity at `depth` on the container's axis. The wave height at
    the wall, divided by the wall's distance from the axis, is

        Σ share · s + (1 − Σ share) · f_side / f_axial,

    the last term standing for the modes left out, with f taken at the surface.

    Attributes:
        rod_length: Metres, shape (2, modes): a row for the container's x axis and one for y.
        depth: Metres below the container frame's origin, shape (2, modes).
        share: Shape (2, modes).
        damping: The damping ratio ζ.
        reach: Metres from the axis to the farthest point of the surface.
        surface_depth: Metres from the container frame's origin down to this filling's surface.
        turns: Whether the modes turn with the container, as in a box. Round ones ignore yaw.
    """

    rod_length: Array
    depth: Array
    share: Array
    damping: float
    reach: float
    surface_depth: float = 0.0
    turns: bool = False


@dataclass(frozen=True)
class Pendulum:
    """An undamped spherical pendulum, hinged `hinge_depth` metres below the frame's origin."""

    rod_length: float
    hinge_depth: float = 0.0
