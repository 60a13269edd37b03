"""What the arm holds, and the models of it that each part needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

from bt_estop.arm.body import Body
from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.estimate import ESTIMATE_MODES
from bt_estop.liquid.tolerance import USUAL, Tolerance
from bt_estop.planning.cell import Cell
from bt_estop.planning.corners import Corners
from bt_estop.planning.problem import PLANNER_MODES, StopProblem
from bt_estop.planning.transport.planner import SLOSH_SHARES, TransportPlanner
from bt_estop.planning.transport.vetting import vet
from bt_estop.quantities import Array

STIRRED = 0.85  # with less than this share of the slosh limit spare, stops are notably longer


@dataclass(frozen=True, eq=False)
class Payload:
    """A container, or an empty hand.

    Attributes:
        container: None for an empty hand.
        surface_depth: How far the liquid surface is below the mount's origin.
        planned: The liquid that stops are planned for.
        estimated: The liquid that is followed and reported.
        shaped: The liquid that transports are shaped for. With none, it is the last that was
            held, so that it moves alike on the way there and back.
        mass_depth: Depth of the first mode's mass in `shaped`.
        cell: The arm's body with this in its hand, among the obstacles.
    """

    container: Container | None
    surface_depth: float
    planned: Corners
    estimated: Corners
    shaped: Corners
    mass_depth: float
    cell: Cell | None = None

    @classmethod
    def of(
        cls,
        container: Container | None,
        surface_depth: float = 0.0,
        last: Payload | None = None,
        tolerance: Tolerance | None = USUAL,
    ) -> Payload:
        """Build the models. `last` is what was held before, and sets the tolerance if given."""
        tolerance = last.planned.tolerance if last else tolerance
        planned = Corners.of(container, PLANNER_MODES, surface_depth, tolerance)
        estimated = Corners.of(container, ESTIMATE_MODES, surface_depth, tolerance)
        mass_depth = surface_depth + container.mass_depth if container else 0.0
        payload = cls(container, surface_depth, planned, estimated, planned, mass_depth)
        if last is not None and last.cell is not None:
            payload = payload.within(last.cell)
        if not planned.gauges and last is not None:
            return replace(payload, shaped=last.shaped, mass_depth=last.mass_depth)
        return payload

    @property
    def body(self) -> Body:
        """The arm's solids and the container's. Only a payload `within` a cell has them."""
        assert self.cell is not None
        return self.cell.body

    def within(self, cell: Cell) -> Payload:
        """The same, held by the arm in `cell`."""
        outline = self.container.outline() if self.container else None
        return replace(self, cell=replace(cell, outline=outline, surface_depth=self.surface_depth))

    def planner(self, problem: StopProblem, joints: Array, spare: float = 1.0) -> TransportPlanner:
        """For the arm at rest at `joints`, with the share `spare` of the slosh limit still free."""
        nominal, worst = (min(share, spare) * self.shaped.allowed_slosh for share in SLOSH_SHARES)
        stirred = spare < STIRRED and bool(self.planned.gauges)
        return TransportPlanner(
            problem.carrier, joints, self.shaped, self.mass_depth, (nominal, worst), problem.walls,
            problem.transport_share, problem.transport_softness, self.cell,
            partial(vet, problem, self.cell, stirred) if self.cell else None,
        )  # fmt: skip

    def require_upright(self, pose: Array) -> None:
        """Raise `InputError` if the liquid would already be over its limit at `pose`."""
        tilt = math.acos(min(max(pose[3, 2], -1.0), 1.0))
        if tilt > self.planned.allowed_slosh:
            raise InputError(
                f"the container is tilted by {math.degrees(tilt):.1f}° at rest, more than the "
                f"{math.degrees(self.planned.allowed_slosh):.1f}° of slosh allowed: level the arm, "
                "or correct the mount's axis"
            )
