"""Takes the next slices of a move, and passes them through the gate with the present estimate."""

from __future__ import annotations

from dataclasses import replace

from bt_estop import margins
from bt_estop.arm.use import joint_use
from bt_estop.errors import InputError
from bt_estop.execution.deciding.tasks import (
    Answer,
    Committed,
    Objection,
    Proposal,
    Queued,
    Snapshot,
)
from bt_estop.execution.moves.planned import Slice
from bt_estop.execution.moves.slice_search import (
    Found,
    NoStop,
    SliceSearch,
    require_no_bug,
    unsafe_path,
)
from bt_estop.planning.stop.problem import StopPlanner
from bt_estop.safety.gate import Gate, Refused

NOT_READY = "the path ahead was not planned in time"
_STREAM_LEEWAY = 1.1  # on a transport's share of the acceleration limits


def hand_over(
    snapshot: Snapshot,
    optimiser: StopPlanner,
    committed: Committed,
    until: int,
    ticks: int = margins.STOP_SPACING,
) -> Answer:
    """Propose one slice or more, up to the tick `until`, or say why that is not safe.

    Each has `ticks` of path and then a stop. Only for a stream does it search, with `optimiser`.
    """
    gate, parts_at, backups = snapshot.gate, committed.horizon, list[Queued]()
    if parts_at < gate.tick:
        return Objection("the solver is too slow")
    while True:
        try:
            if committed.move.streams:
                found, plan, guess = _searched(snapshot, gate, optimiser, committed, ticks)
            else:
                found, plan, guess = _stored(gate, committed, ticks)
        except NoStop as failure:
            return Objection(str(failure), failure.nearest)
        except InputError as error:
            return Objection(str(error))
        horizon = committed.origin + found.last
        committed = replace(committed, horizon=horizon, tail=found.rows[-2:], guess=guess)
        if found.stop is None:
            return Proposal(plan, parts_at, None, committed, tuple(backups))
        queued = Queued(horizon, found.stop, plan, progress=found.progress)
        if horizon >= until:
            return Proposal(plan, parts_at, queued, committed, tuple(backups))
        gate, backups = replace(gate, running=plan), [*backups, queued]


def _stored(gate: Gate, committed: Committed, ticks: int) -> Found:
    move = committed.move
    index = move.index_at(committed.horizon - committed.origin)
    if index == len(move.slices):
        raise NoStop(NOT_READY, "planning")
    stored = Slice.joined(move.slices[index : index + ticks // margins.STOP_SPACING])
    try:
        plan = gate.transport(committed.horizon, stored.until_rest(), move.standing)
    except Refused as refusal:
        if refusal.breach.tick <= committed.origin + stored.last or stored.stop is None:
            raise unsafe_path(refusal) from None
        require_no_bug(refusal, claimed_safe=False)
        reason = f"a stop from the path ahead would {refusal.breach.text}"
        raise NoStop(reason, "a safe stop") from None
    return Found(stored, plan, None)


def _searched(
    snapshot: Snapshot, gate: Gate, optimiser: StopPlanner, committed: Committed, ticks: int
) -> Found:
    move, first = committed.move, committed.horizon - committed.origin
    search = SliceSearch(optimiser, move.planner, move.reference, committed.origin, patient=False)
    rows, arrives = search.rows(first, committed.tail, ticks)
    problem = snapshot.problem.at_share(gate.slosh_share)
    # Nothing has timed a stream to its share of the limits.
    share = joint_use(problem.chain.limits, rows)["acceleration"].max()
    if share > _STREAM_LEEWAY * problem.transport_share:
        reason = f"the path ahead needs {share:.0%} of the joint acceleration limit"
        raise NoStop(reason, "the joints")
    return search.find(gate, problem, first, rows, arrives, committed.guess)
