"""What the arm holds, and the models of it that each part needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from bt_estop.arm.body import Body
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.obstacles import Obstacle
from bt_estop.errors import InputError
from bt_estop.liquid.estimate import ESTIMATE_MODES
from bt_estop.liquid.tolerance import USUAL, Tolerance
from bt_estop.liquid.tray import Held
from bt_estop.margins import MODES
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.planner import TransportPlanner
from bt_estop.quantities import Array
from bt_estop.safety.cell import Cell
from bt_estop.safety.corners import Corners


@dataclass(frozen=True, eq=False)
class Payload:
    """A container, or an empty hand.

    Attributes:
        container: None for an empty hand.
        surface_depth: How far the liquid surface is below the mount's origin.
        planned: The liquid that stops are planned for.
        estimated: The liquid that is followed and reported.
        mass_depth: How far its first mode's mass is below the mount's origin.
        cell: The arm's body with this in its hand, among the obstacles.
    """

    container: Held | None
    surface_depth: float
    planned: Corners
    estimated: Corners
    mass_depth: float
    cell: Cell | None = None

    @classmethod
    def of(
        cls,
        container: Held | None,
        surface_depth: float = 0.0,
        last: Payload | None = None,
        tolerance: Tolerance | None = USUAL,
    ) -> Payload:
        """Build the models. `last` is what was held before, and sets the tolerance if given."""
        tolerance = last.planned.tolerance if last else tolerance
        planned = Corners.of(container, MODES, surface_depth, tolerance)
        estimated = Corners.of(container, ESTIMATE_MODES, surface_depth, tolerance)
        mass_depth = surface_depth + container.mass_depth if container and planned.gauges else 0.0
        payload = cls(container, surface_depth, planned, estimated, mass_depth)
        return payload.within(last.cell) if last and last.cell else payload

    @property
    def body(self) -> Body:
        """The arm's solids and the container's. Only a payload `within` a cell has them."""
        assert self.cell is not None
        return self.cell.body

    def within(self, cell: Cell) -> Payload:
        """The same, held by the arm in `cell`."""
        outline = self.container.outline() if self.container else None
        return replace(self, cell=replace(cell, outline=outline, surface_depth=self.surface_depth))

    def among(self, name: str, obstacle: Obstacle | None) -> Payload:
        """The same, with `obstacle` in place of any that is called `name`."""
        assert self.cell is not None
        others = [each for each in self.cell.obstacles if each.name != name]
        others += [obstacle._around(self.cell.chain.links[0, :3, 3])] if obstacle else []
        return replace(self, cell=replace(self.cell, obstacles=tuple(others)))

    def require_fit(self, before: Payload, joints: Array) -> None:
        """Raise `InputError` unless an arm that rests at `joints` can change to this."""
        assert self.cell is not None
        if self.planned is not before.planned:
            self.require_upright(self.cell.chain.poses(joints[None])[0])
        elif contact := self.body.contact(joints[None], PRECISION):
            raise InputError(f"that would put {contact[1]}: move the arm away first")

    def planner(
        self, problem: StopProblem, joints: Array, anchor: Array, spare: float = 1.0
    ) -> TransportPlanner:
        """See `TransportPlanner`."""
        problem = problem.with_limits(problem.chain.limits.including(joints))
        return TransportPlanner(problem, self.cell, self.mass_depth, joints, anchor, spare)

    def require_upright(self, pose: Array) -> None:
        """Raise `InputError` if the liquid would already be over its limit at `pose`."""
        tilt = math.acos(min(max(pose[3, 2], -1.0), 1.0))
        if tilt > self.planned.allowed_slosh:
            raise InputError(
                f"the container is tilted by {math.degrees(tilt):.1f}° at rest, more than the "
                f"{math.degrees(self.planned.allowed_slosh):.1f}° of slosh allowed: level the arm, "
                "or correct the mount's axis"
            )


Change = Callable[[Payload], Payload]  # to what is held, or to the obstacles
