"""Plays a move through a gate of its own, slice by slice, with the liquid that is expected.

That gate is stricter than the one which hands the slices over later, by the reserves in `margins`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.execution.moves.planned import PlannedMove, Slice, reserve_of
from bt_estop.execution.moves.slice_search import NoStop, SliceSearch
from bt_estop.planning.stop.braking import Braking
from bt_estop.planning.stop.problem import StopPlanner, StopProblem
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState
from bt_estop.safety.gate import Gate, Refused
from bt_estop.safety.headroom import Headroom
from bt_estop.safety.plan import Plan
from bt_estop.safety.rules import Rules

_COARSE_ERROR = 0.02  # of the slosh limit, by which a forecast in longer steps may be out
_SKIPPED = 2  # slices after one that fails, since they would most likely fail alike


class Failure(NamedTuple):
    """The slice that ends on `tick` at `joints` will not do, for the reason in `error`."""

    tick: int
    joints: Array
    error: NoStop


def dry_run(
    optimiser: StopPlanner,
    move: PlannedMove,
    before: Plan,
    liquid: CornerState,
    until: int,
    known: Sequence[Slice] = (),
    guess: Braking | None = None,
) -> Iterator[Slice | Failure]:
    """Yield the slices of `move` up to its arrival or the tick `until`, or why each fails.

    Args:
        optimiser: Searches for the stops.
        move: Its slices are ignored.
        before: The joints so far. They end on the tick after the one from which to plan.
        liquid: The state on that tick.
        until: The tick up to which the move is wanted.
        known: Slices from there on with the same joints. Their stops are kept if they still pass.
        guess: The stop from the end of `before`.
    """
    planner, first = move.planner, before.end - 1
    search, cell = SliceSearch(optimiser, planner, move.reference), planner.cell
    if cell and cell.limited:
        cell = cell.reacting_in(cell.unseen + margins.REACTION_RESERVE, cell.delay)
    memory = margins.STOP_SPACING + round(cell.reaction / TICK if cell else 0)
    stored, arrives, skipped = {each.first: each for each in known}, False, 0
    kept = True  # the stop before was known, so that this one is likely to pass too
    tilt = planner.problem.tilt_share(planner.pose) if first == 0 else 0.0
    while first < until and not arrives:
        planner.give_way()
        tail = before.joints[-2:]
        if tilt:
            tilt = min(tilt, planner.problem.tilt_share(planner.chain.poses(tail[:1])[0]))
            tilt *= tilt > move.slosh_share / 2  # below that it needs no headroom, and never will
        rules, problem = _held_to(planner.problem, move.slosh_share, tilt)
        gate = Gate(rules, cell, before, first, liquid, headroom=Headroom(tilt=tilt))
        old = stored.get(first)
        if old:
            rows, arrives = old.rows, old.stop is None
        else:
            rows, arrives = search.rows(first, tail, margins.STOP_SPACING)
        if skipped:
            skipped -= 1
        elif old and kept and _still_serves(gate, problem, old, move.standing):
            guess = old.stop.braking if old.stop else None
            yield old
        else:
            try:
                stale = old.stop.braking if old and old.stop else None
                found, _, guess = search.find(gate, problem, first, rows, arrives, guess, stale)
                kept = bool(found.stop and stale and found.stop.braking.times is stale.times)
                yield found
            except NoStop as error:
                guess, skipped = error.nearest or guess, _SKIPPED
                yield Failure(first + len(rows) - 2, rows[-1], error)
        before = before.continued(first - memory, first, rows)
        liquid = rules.forecast(before.between(first - 1, before.end - 1), liquid)
        first = before.end - 1


def at_rest(joints: Array) -> Plan:
    """Return the `before` of a move that has not set off from `joints`."""
    return Plan(0, np.array([joints, joints]))


@lru_cache(maxsize=8)
def _held_to(problem: StopProblem, share: float, tilt: float) -> tuple[Rules, StopProblem]:
    """Return the dry run's rules, and the problem of its stops, which aim inside those."""
    reserve, floor = reserve_of(problem), tilt + margins.LEVELLING_HEADROOM
    aim = problem.at_share(max(share * (1 - reserve), floor - margins.LEVELLING_HEADROOM / 4))
    # The residual slosh that a stop aims for is no part of the reserve.
    aim = replace(aim, residual_share=problem.residual_share / (1 - reserve), tilt=tilt)
    return problem.plain(max(share * (1 - reserve / 2), floor)), aim


def _still_serves(gate: Gate, problem: StopProblem, stored: Slice, standing: bool) -> bool:
    """Return whether a slice passes in other waves, and its stop leaves them calm enough."""
    try:
        plan = gate.transport(stored.first, stored.until_rest(), standing)
    except Refused:
        return False
    if stored.stop is None:
        return True
    stride, chain = problem.rough.stride, problem.chain
    rows = plan.between(stored.first - stride, plan.end + 2 * stride)[::stride]
    coarse = problem.liquid.for_step(stride * TICK)
    after = coarse.follow(chain, rows, gate.liquid, stride * TICK)[0]
    residual = problem.liquid.whole.ring_down(chain.poses(rows[-1:])[0], after.liquid)
    return problem.left_swinging(residual)[0] <= _COARSE_ERROR
