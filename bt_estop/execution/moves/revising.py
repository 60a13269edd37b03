"""Plans the rest of a move afresh while the arm plays it, from a tick ahead."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bt_estop.arm.use import joint_use
from bt_estop.execution.moves.dry_run import Failure, dry_run
from bt_estop.execution.moves.planned import PlannedMove, Slice
from bt_estop.execution.moves.slice_search import NoStop
from bt_estop.planning.stop.problem import StopPlanner
from bt_estop.planning.transport.reference import RouteReference
from bt_estop.planning.transport.trial import TRIAL_STEP
from bt_estop.quantities import TICK, Array
from bt_estop.safety.corners import CornerState

_RAMPS = 0.3 * 1.18 ** np.arange(17)  # s over which a change of speed may be spread, up to 4.2
_RAMPS_SEARCHED = 3  # of those that the joints and the liquid can follow
_SPEED, _JERK, _ACCELERATION_LEEWAY = 0.95, 0.85, 0.04  # shares of the joints' limits in a ramp
# Of a move's slosh share: what a ramp may always raise the slosh to, and by how much beyond that.
_RAMP_SLOSH, _RAMP_RIPPLE = 0.45, 0.02
_CALM_SLOWING, _CALM_SPEEDING = 0.65, 1.5  # s beyond which no ramp is lengthened only for that
_STRIDE = round(TRIAL_STEP / TICK)
_HISTORY = 1000  # ticks that are kept after they have been played


@dataclass(frozen=True, eq=False)
class Revision:
    """A move that is being played, and what is known at present.

    Attributes:
        optimiser: Searches for the stops.
        move: With the cell and the slosh share as they are now.
        tick: The move's present tick, and `liquid` the estimate on it.
    """

    optimiser: StopPlanner
    move: PlannedMove
    tick: int
    liquid: CornerState

    def checked(self, first: int, until: int) -> PlannedMove:
        """Return the move with the same joints, and stops that pass from `first` to `until`.

        That also extends a move that is not whole. Raises `NoStop`.
        """
        move = self.move
        found = self._slices(move, first, until, move.slices[move.index_at(first) :])
        later = move.slices[move.index_at(found[-1].last) :]
        return replace(move, slices=(*self._before(first), *found, *later))

    def paced(self, share: float, first: int, until: int) -> PlannedMove:
        """Return the move easing to `share` of its speed after `first`, and ready up to `until`.

        It takes the quickest ramp that the joints can follow, that stirs the liquid little, and
        that has its stops. Raises `NoStop` if there is none from that tick.
        """
        failure = NoStop("the path ahead leaves the joints no room to change speed", "the joints")
        for reference in islice(self._ramps(share, first), _RAMPS_SEARCHED):
            move = replace(self.move, reference=reference)
            try:
                found = self._slices(move, first, until, ())
            except NoStop as error:
                failure = error
            else:
                return replace(move, slices=(*self._before(first), *found))
        raise failure

    def _ramps(self, share: float, first: int) -> Iterator[RouteReference]:
        """Yield references that ease to `share` gently enough, quickest first."""
        planner, old, too_quick = self.move.planner, self.move.route, 0.0
        limits, actuators = planner.chain.limits, planner.problem.actuators
        most = min(planner.problem.transport_share + _ACCELERATION_LEEWAY, 0.97)
        joints, begins = self.move.joints.between(first - _STRIDE, first)[0], (first + 3) * TICK
        liquid = self._liquid_at(first)
        patience = _CALM_SLOWING if share < old.pace.share else _CALM_SPEEDING
        for ramp in _RAMPS.tolist():
            if ramp < too_quick:
                continue
            planner.give_way()
            reference = old.at(old.pace.eased_to(share, begins, ramp))
            span = ramp + 0.1 + planner.problem.period / 2  # so that its wave comes to a crest
            times = first * TICK + np.arange(-TRIAL_STEP, span, TRIAL_STEP)
            poses, rows = planner.tracked(reference, joints, times, TRIAL_STEP)
            if len(rows) < len(poses):
                continue
            use = {name: it.max() for name, it in joint_use(limits, rows, TRIAL_STEP).items()}
            shares = [use["velocity"] / _SPEED, use["acceleration"] / most, use["jerk"] / _JERK]
            shares += [actuators.along(limits, rows, TRIAL_STEP).max()] if actuators else []
            if max(shares) > 1:
                too_quick = ramp * max(shares) ** (1 / 5)
            elif ramp > patience or not self._stirs(liquid, times, rows):
                yield reference
                too_quick = ramp * 1.3

    def _stirs(self, liquid: CornerState, times: Array, rows: Array) -> bool:
        """Return whether the joints `rows` raise high waves that the present pace would not."""
        planner, problem = self.move.planner, self.move.planner.problem
        coarse = problem.liquid.for_step(TRIAL_STEP)

        def slosh(joints: Array) -> float:
            response = coarse.follow(planner.chain, joints, liquid, TRIAL_STEP)[1]
            return problem.slosh(response) / self.move.slosh_share

        if (stirred := slosh(rows)) <= _RAMP_SLOSH:
            return False
        unchanged = planner.tracked(self.move.route, rows[0], times, TRIAL_STEP)[1]
        return stirred > slosh(unchanged) + _RAMP_RIPPLE

    def _liquid_at(self, tick: int) -> CornerState:
        if tick < self.tick:
            raise NoStop("the path ahead was not planned in time", "planning")
        joints = self.move.joints.between(self.tick - 1, tick)
        return self.move.planner.problem.forecast(joints, self.liquid)

    def _before(self, first: int) -> tuple[Slice, ...]:
        move = self.move
        return move.slices[move.index_at(self.tick - _HISTORY) : move.index_at(first)]

    def _slices(
        self, move: PlannedMove, first: int, until: int, known: tuple[Slice, ...]
    ) -> list[Slice]:
        joints, liquid = self.move.joints, self._liquid_at(first)
        before = joints.continued(first - _HISTORY, first + 1, joints.between(first + 1, first + 1))
        last = next((each.stop for each in self._before(first)[-1:]), None)
        guess, found = last.braking if last else None, []
        for each in dry_run(self.optimiser, move, before, liquid, until, known, guess):
            if isinstance(each, Failure):
                raise each.error
            found.append(each)
        return found
