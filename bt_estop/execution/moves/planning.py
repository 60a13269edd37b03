"""Plans a move whole, for an arm at rest. `run`, `CanDo`, `check` and `envelope` all come here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bt_estop import margins
from bt_estop.errors import InputError
from bt_estop.execution.moves.dry_run import Failure, at_rest, dry_run
from bt_estop.execution.moves.in_waves import allowed_for
from bt_estop.execution.moves.planned import READY, PlannedMove, Slice, reserve_of
from bt_estop.execution.moves.slice_search import NoStop
from bt_estop.planning.stop.problem import StopPlanner
from bt_estop.planning.transport import departure
from bt_estop.planning.transport.options import Path
from bt_estop.planning.transport.pace import Pace
from bt_estop.planning.transport.planner import TransportPlanner
from bt_estop.planning.transport.reference import Reference, RouteReference, Stream
from bt_estop.planning.transport.targets import tilt_of
from bt_estop.planning.transport.trial import Blocked, Needs, where
from bt_estop.quantities import TICK, Array
from bt_estop.safety.cell import STOP_LIMITS
from bt_estop.safety.corners import CornerState
from bt_estop.safety.headroom import NO_HEADROOM, Headroom

SLOWED_READY = 1000  # ticks that are ready when a move that is whole at full speed is slowed
_MOST_FAILURES = 8  # in one dry run, for want of a stop; each takes a long search

_ROUGH = 0.3  # of the slosh share, from which waves can lengthen a stop by more than is allowed
# Shares of the slosh limit: what a slow move gets above an undamped swing, and the most for both.
_ROOM_TO_CRAWL, _HIGHEST_CEILING = 1.1 * departure.LEAST_SPARE, 0.97
_ANY_STOP = 0.2, 0.005  # s and m that are never too long
_MOST_TILT = 0.97  # of the slosh limit; the gate allows 0.99, and levelling takes a little
_CANNOT_BE_LEVELLED = (
    "the container stands tilted so near to its slosh limit that it cannot be levelled without "
    "spilling: level the arm, correct the mount's axis, or raise `max_slosh`"
)
# A move is refused once so many dry runs have failed, over so many ticks in all. That is about 20 s
# of work. A failure counts as so many ticks.
_FEWEST_TRIES, _MOST_SEARCHED, _FAILURE_COST = 8, 80_000, 100

# Given how many slices are still to be searched and how many only to be checked, returns the
# earliest tick on which the arm could then set off, and the liquid on that tick.
Earliest = Callable[[int, int], tuple[int, CornerState]]


class Departure(NamedTuple):
    """A move, and the arm's tick for which its tick 0 was planned."""

    move: PlannedMove
    origin: int


class _TooRough(Exception):
    """The waves that are there and those of a move would together be too high at every moment."""


@dataclass(frozen=True, eq=False)
class MovePlanner:
    """Plans moves from where the arm stands.

    Attributes:
        optimiser: Searches for the stops.
        planner: The arm, its cell and its start.
        earliest: Says when the move could set off, and in what liquid.
        headroom: What the gate will grant it.
        whole_up_to: The ticks of a long move that are planned before it sets off.
    """

    optimiser: StopPlanner
    planner: TransportPlanner
    earliest: Earliest
    headroom: Headroom = NO_HEADROOM
    whole_up_to: int = READY
    _allowed: list[Array] = field(default_factory=list, init=False)

    @classmethod
    def for_still_liquid(cls, optimiser: StopPlanner, planner: TransportPlanner) -> MovePlanner:
        """Return a planner for a move that sets off at once, in liquid that has settled."""
        problem = planner.problem
        still, tilt = problem.liquid.still(problem.chain, planner.joints), problem.tilt_share
        headroom = Headroom(tilt(planner.pose), 0.0, tilt(planner.pose))
        return cls(optimiser, planner, lambda *_: (0, still), headroom)

    def plan(self, path: Path, progress: float = 0.0, pace: float = 1.0) -> Departure | None:
        """Return what is left of `path` after `progress`, or None if the liquid must settle first.

        The move is the slower, the more the liquid swings. Raises `InputError` if it could not be
        done even in still liquid.

        Args:
            path: What the transport asks for.
            progress: Where to take the path up, after a stop.
            pace: The share of full speed for its first part.
        """
        liquid = self.planner.problem.liquid
        if liquid.gauges and tilt_of(self.planner.target) > _MOST_TILT * liquid.allowed_slosh:
            raise InputError(_CANNOT_BE_LEVELLED)
        spare = self._ceiling - (waves := self.waves)
        try:
            while spare >= departure.LEAST_SPARE:
                try:
                    return self._timed(replace(self.planner, spare=spare), path, progress, pace)
                except _TooRough:
                    spare /= 2
        except InputError:
            if waves < self.tolerance or isinstance(path, Stream):
                raise
            self.for_still_liquid(self.optimiser, self.planner).plan(path, progress, pace)
        if waves < self.tolerance:  # so there is nothing to wait for
            raise InputError(_CANNOT_BE_LEVELLED)
        return None

    def again(self, move: PlannedMove, share: float = 1.0) -> Departure | None:
        """Return `move` at `share` of its speed, for the liquid as it will be, if that will do."""
        known, until = move.slices, self.whole_up_to
        if share != move.route.pace.share:
            move, known = replace(move, reference=move.route.at(Pace(share))), ()
        try:
            until = SLOWED_READY if share < 1 else until
            return self._departure(move, known, until, most_failures=1)[0]
        except _TooRough:
            return None

    @property
    def slosh_share(self) -> float:
        """The share of the slosh limit that the gate will allow, once the container is level."""
        return self.headroom.level_share(self.planner.problem.slosh_share)

    @property
    def tolerance(self) -> float:
        """The share of the slosh limit below which waves change nothing about a move."""
        return self.slosh_share * reserve_of(self.planner.problem) / 2

    @cached_property
    def _ceiling(self) -> float:
        """The share of the limit for the waves that are there, with the move's own on top."""
        problem, usual = self.planner.problem, departure.CEILING * self.slosh_share
        if problem.actuators:
            return usual
        # An exact arm's pendulums are undamped, so waiting would never make room under `usual`.
        residual = problem.liquid.whole.ring_down(self.planner.pose, self.earliest(0, 0)[1].liquid)
        residual[:, 0] = 0.0  # which is the tilt
        swings = problem.residual_shares(residual)[: len(problem.liquid.whole.pendulums)]
        return min(max(usual, swings.max(initial=0.0) + _ROOM_TO_CRAWL), _HIGHEST_CEILING)

    @cached_property
    def waves(self) -> float:
        """The share of the limit that the liquid's swinging uses, leaving out the tilt at rest."""
        planner, problem = self.planner, self.planner.problem
        still = problem.liquid.still(problem.chain, planner.joints)
        return problem.difference(planner.pose, self.earliest(0, 0)[1], still)

    def _timed(
        self, planner: TransportPlanner, path: Path, progress: float, pace: float
    ) -> Departure:
        found: list[Departure] = []
        searched: list[int] = []  # the ticks of each dry run that failed

        def find_stops(reference: RouteReference, started: Path) -> Needs | None:
            move = self.unsearched(planner, started, reference, planner.trial(reference))
            whole, failures = self._departure(move, (), self.whole_up_to, _MOST_FAILURES)
            if whole:
                found.append(whole)
                return None
            needs = _slowing(planner, failures)
            searched.append(failures[-1].tick + _FAILURE_COST * len(failures))
            if len(searched) > _FEWEST_TRIES and sum(searched) > _MOST_SEARCHED:
                raise InputError(str(needs.refusal))  # and try no other way
            return needs

        reference, path = planner.reference(path, progress, pace, find_stops)
        if found:
            return found[-1]
        stream = self.unsearched(planner, path, reference, np.tile(planner.joints, (3, 1)))
        origin, liquid = self._best_moment(stream, *self.earliest(0, 0))
        return Departure(replace(stream, liquid=liquid), origin)

    def unsearched(
        self, planner: TransportPlanner, path: Path, reference: Reference, trial: Array
    ) -> PlannedMove:
        """Return a move that has its timing, and as yet no slices."""
        still = planner.problem.liquid.still(planner.chain, planner.joints)
        return PlannedMove(planner, path, reference, trial, (), still, self.slosh_share)

    def _best_moment(
        self, move: PlannedMove, earliest: int, liquid: CornerState
    ) -> tuple[int, CornerState]:
        planner, ceiling = self.planner, self._ceiling
        # A container that is tilted past the ceiling must still be levelled.
        ceiling = max(ceiling, self.headroom.tilt + margins.LEVELLING_HEADROOM)
        wait = departure.delay(planner.problem, move.trial, liquid, ceiling)
        if wait is None:
            raise _TooRough
        standing = np.tile(planner.joints, (wait + 2, 1))
        return earliest + wait, planner.problem.forecast(standing, liquid) if wait else liquid

    def _departure(
        self, move: PlannedMove, known: tuple[Slice, ...], until: int, most_failures: int
    ) -> tuple[Departure | None, list[Failure]]:
        ticks = min(move.route.duration / move.route.pace.share / TICK, until)
        count = int(ticks // margins.STOP_SPACING) + 1
        checked = min(len(known), count)
        origin, liquid = self._best_moment(move, *self.earliest(count - checked, checked))
        move = replace(move, planner=self.planner, liquid=liquid, slosh_share=self.slosh_share)
        slices, failures = list[Slice](), list[Failure]()
        before = at_rest(self.planner.joints)
        for each in dry_run(self.optimiser, move, before, liquid, until, known):
            if isinstance(each, Slice):
                slices.append(each)
                continue
            failures.append(each)
            costly = sum(it.error.limit not in STOP_LIMITS for it in failures)
            if most_failures in (1, costly):
                break
        move = replace(move, slices=tuple(slices))
        if not failures and self.waves > _ROUGH * self.slosh_share and len(slices) > 1:
            failures = self._too_long(move)
        return None if failures else Departure(move, origin), failures

    def _too_long(self, move: PlannedMove) -> list[Failure]:
        """Return the slices whose stops the waves have lengthened by more than `envelope` adds."""
        # A move that has been slowed for this keeps the allowance of its first timing.
        self._allowed.append(allowed_for(self.optimiser, move))
        allowed, failures = np.max(self._allowed, axis=0), []
        for each in move.slices:
            taken = (each.stop.braking.duration, each.stop.distance) if each.stop else (0.0, 0.0)
            if (over := float((taken / np.maximum(allowed, _ANY_STOP)).max())) > 1:
                reason = "the waves would make a stop from the path ahead too long"
                error = NoStop(reason, "the waves in the liquid", min(max(over, 1.15), 1.6))
                failures.append(Failure(each.last, each.rows[-1], error))
        return failures


def _slowing(planner: TransportPlanner, failures: list[Failure]) -> Needs:
    """Return where a move must be slower, and the refusal for when it cannot be."""
    worst = max(failures, key=lambda each: each.error.slower)
    place = where(planner.chain.poses(worst.joints[None])[0])
    reason = str(worst.error).replace("the path ahead", f"the path near {place}")
    refusal: InputError = Blocked(f"at any useful speed, {reason}")
    if worst.error.limit in STOP_LIMITS and planner.cell:  # no other posture would keep it
        refusal = InputError(f"{refusal}, with {planner.cell.unseen:g} s between the tree's ticks")
    factors = np.array([each.error.slower for each in failures])
    times = np.array([each.tick for each in failures]) * TICK
    return Needs(times, factors, np.cbrt(factors), worst.error.limit, refusal)
