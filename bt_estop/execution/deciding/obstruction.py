"""Finds what a motion that is already under way would touch, once the obstacles have changed."""

from __future__ import annotations

from collections.abc import Iterable

from bt_estop.arm.distance import PRECISION
from bt_estop.execution.deciding.tasks import Committed
from bt_estop.planning.transport.trial import TRIAL_STEP
from bt_estop.safety.cell import Cell
from bt_estop.safety.plan import Plan


def ahead(
    cell: Cell, tick: int, plans: Iterable[Plan], committed: Committed | None = None
) -> str | None:
    """Name the first two solids that touch in `plans` or in the rest of a move, from `tick` on.

    A stream has no known rest, so there only the gate can object, as each part is committed.
    """
    motions = [plan.between(min(tick, plan.end), plan.end) for plan in plans]
    if committed and not committed.move.streams:
        row, trial = int(committed.unslowed(tick) / TRIAL_STEP), committed.move.trial
        motions.append(trial[min(max(row, 0), len(trial) - 1) :])
    contacts = (cell.body.contact(joints, PRECISION) for joints in motions)
    return next((contact[1] for contact in contacts if contact), None)
