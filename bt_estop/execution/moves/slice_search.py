"""Finds one slice of a move: its joints, and a stop from its end that the gate passes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bt_estop.arm.body import GAP
from bt_estop.errors import EstopError
from bt_estop.execution.moves.planned import Slice, StoredStop
from bt_estop.planning.stop.actuation import SHORTEST, eased
from bt_estop.planning.stop.braking import Braking, Start
from bt_estop.planning.stop.minimum_time import MinimumTime, retry_guess
from bt_estop.planning.stop.problem import Effort, Stop, StopPlanner, StopProblem
from bt_estop.planning.transport.path_stop import path_stops
from bt_estop.planning.transport.reference import Reference
from bt_estop.planning.transport.tracker import Tracker
from bt_estop.quantities import TICK, Array
from bt_estop.safety.breaches import Severity
from bt_estop.safety.cell import STOP_LIMITS, Cell
from bt_estop.safety.gate import Checked, Gate, Refused

_LONGEST_FALLBACK = 0.95  # s; a move is slowed rather than rely on a longer stop along its path
_JUMP, _SHORT = 1.15, 0.25  # a stop so much longer than its guess, and than so many s, is polished
_POLISHES = 4
_GROWTH = {STOP_LIMITS[0]: 0.6, STOP_LIMITS[1]: 1.4}  # each grows about as this power of the speed
_STEP, _BOLDEST = 1.25, 4.0  # factors by which to slow a move, if nothing says how much; and most


class NoStop(EstopError):
    """A slice is not safe, or has no stop that will do. It may be at a lower speed.

    Attributes:
        limit: What it lacks, to follow the words "slowed for".
        slower: The factor by which to slow the move there.
        nearest: The stop from which to search further, if there was a search.
    """

    def __init__(
        self, reason: str, limit: str, slower: float = _STEP, nearest: Braking | None = None
    ) -> None:
        super().__init__(reason)
        self.limit, self.slower, self.nearest = limit, slower, nearest


class Found(NamedTuple):
    """A slice, the plan that the gate made of it, and the guess for the next slice's stop."""

    slice: Slice
    plan: Checked
    guess: Braking | None


def require_no_bug(refusal: Refused, claimed_safe: bool) -> None:
    """Raise `refusal` if the stop's optimiser should have known.

    It knows neither solids nor stop limits, and looks at the actuators only at its knots.
    """
    severity = refusal.breach.severity
    known = severity in (Severity.SPILL, Severity.WALL, Severity.ARM)
    if severity is Severity.MALFORMED or (known and claimed_safe):
        raise refusal


def unsafe_path(refusal: Refused) -> NoStop:
    """Return the failure for a move's own motion that the gate refuses. Nonsense is raised."""
    if refusal.breach.severity is Severity.MALFORMED:
        raise refusal
    return NoStop(f"the path ahead would {refusal.breach.text}", "the gate's limits", 1.12)


@dataclass(frozen=True, eq=False)
class SliceSearch:
    """Finds the slices of one reference.

    Attributes:
        optimiser: Searches for the shortest stop.
        origin: The gate's tick for the move's tick 0.
        patient: Whether there is time for a thorough search, where a quick one finds nothing.
    """

    optimiser: StopPlanner
    planner: Tracker
    reference: Reference
    origin: int = 0
    patient: bool = True

    def rows(self, first: int, tail: Array, ticks: int) -> tuple[Array, bool]:
        """Return a slice's joints, from the `tail` of the one before, and whether it arrives."""
        reference, last = self.reference, first + ticks
        rows = np.vstack([tail, self.planner.follow(reference, tail[1], first + 1, last + 1)])
        if not reference.over((last - 2) * TICK):
            return rows, False
        # The next move waits for this one's last tick, so that is the first on which it is over.
        last = next(it for it in range(first + 3, last + 1) if reference.over((it - 2) * TICK))
        return rows[: last - first + 2], True

    def find(
        self,
        gate: Gate,
        problem: StopProblem,
        first: int,
        rows: Array,
        arrives: bool,
        guess: Braking | None,
        stale: Braking | None = None,
    ) -> Found:
        """Return the slice with these `rows`, with a stop unless it `arrives`. Raises `NoStop`.

        The search starts from the better of `guess`, which follows from the slice before, and
        `stale`, which was this slice's stop in other waves.
        """
        parts_at, time = self.origin + first, (first + len(rows) - 2) * TICK
        bare, standing = Slice(first, rows, None, self.reference.progress(time)), self._standing
        try:
            if arrives:
                return Found(bare, gate.transport(parts_at, bare.until_rest(), standing), guess)
            liquid = gate.preview(parts_at, rows[1:])
        except Refused as refusal:
            raise unsafe_path(refusal) from None
        start = Start(rows[-3:], liquid, self.planner.corridor(self.reference, time, rows[-3:]))
        fitted = problem.rough.adopt(start, stale) if stale else None
        if fitted and (
            fitted.tame or not guess or fitted.cost < problem.rough.adopt(start, guess).cost
        ):
            guess = stale
        knots = MinimumTime.knots
        guess = guess.thinned(knots) if guess else self._first_guess(problem, start)
        quick = fitted if fitted and fitted.tame else self._quick(problem, start, guess)
        failure = None
        for exact, stop in enumerate(self._candidates(problem, start, time, quick)):
            if not stop.tame:
                lacking = "tame stop" if stop.safe else f"safe stop{problem.liquid.proviso}"
                failure = failure or NoStop(f"the path ahead has no {lacking}", "a safe stop")
                continue
            candidate = bare._replace(stop=StoredStop.of(stop))
            try:
                plan = gate.transport(parts_at, candidate.until_rest(), standing)
            except Refused as refusal:
                if refusal.breach.tick <= self.origin + bare.last:
                    raise unsafe_path(refusal) from None
                require_no_bug(refusal, bool(exact))
                failure = failure or _refused_stop(refusal, gate.cell, stop)
                if failure.limit in STOP_LIMITS and self.patient:  # the others are longer still
                    break
            else:
                better = stop if len(stop.braking.times) == len(guess.times) else quick
                return Found(candidate, plan, guess.next_guess(better.braking.thinned(knots)))
        assert failure is not None
        failure.nearest = retry_guess(quick)
        raise failure

    @property
    def _standing(self) -> bool:
        return self.reference.gap < GAP

    def _first_guess(self, problem: StopProblem, start: Start) -> Braking:
        """Return a guess where there is no stop before: a short one, as the arm all but stands."""
        guess = self.optimiser.plan(problem, start, None, Effort.QUICK).braking
        if problem.actuators:
            return eased(guess.stretched(max(SHORTEST / guess.duration - 1, 0.0)))
        return guess

    def _quick(self, problem: StopProblem, start: Start, guess: Braking) -> Stop:
        stop = self.optimiser.plan(problem.rough, start, guess, Effort.PERSISTENT)
        jumped = stop.braking.duration > max(_JUMP * guess.duration, _SHORT)
        return self._polished(problem.rough, start, stop) if jumped else stop

    def _polished(self, problem: StopProblem, start: Start, stop: Stop) -> Stop:
        """Shorten a stop that was not found from its neighbour's, and so is far from the best."""
        for _ in range(_POLISHES if self.patient and stop.tame else 0):
            better = self.optimiser.plan(problem, start, stop.braking, Effort.QUICK)
            if not better.better_than(stop, by=5 * TICK):
                break
            stop = better
        return stop

    def _candidates(
        self, problem: StopProblem, start: Start, time: float, quick: Stop
    ) -> Iterator[Stop]:
        """Yield stops to try, from the cheapest to find. Only the first was checked roughly."""
        yield quick
        if quick.tame:  # so the rough check may have missed a peak
            yield self.optimiser.plan(problem, start, quick.braking, Effort.PERSISTENT)
        elif self.patient:
            again = self.optimiser.plan(problem, start, retry_guess(quick), Effort.PERSISTENT)
            yield self._polished(problem, start, again)
        for stop in path_stops(self.planner, self.reference, time, problem, start):
            if self.patient and stop.tame and not quick.tame:
                yield self._polished(problem, start, stop)
            if self.patient and stop.braking.duration > _LONGEST_FALLBACK:
                return
            yield stop


def _refused_stop(refusal: Refused, cell: Cell | None, stop: Stop) -> NoStop:
    reason = f"a stop from the path ahead would {refusal.breach.text}"
    if refusal.breach.severity is Severity.COLLISION:
        return NoStop(reason, "room to stop")
    if refusal.breach.severity is not Severity.STOP_LIMIT or cell is None:
        return NoStop(reason, "a safe stop")
    wait = cell.reaction + 0.025
    taken = wait + stop.braking.duration, wait * stop.corridor.speeds[0] + stop.distance
    slower, name, limit, unit = max(
        ((figure / limit) ** (1 / _GROWTH[name]), name, limit, unit)
        for figure, limit, name, unit in zip(taken, cell.limits, STOP_LIMITS, "sm", strict=True)
    )
    reason = f"a stop from the path ahead would exceed {name} of {limit:g} {unit}"
    return NoStop(reason, name, min(max(1.03 * slower, 1.05), _BOLDEST))
