"""The default planner: the shortest stop, by sequential quadratic programming in joint space.

Each round linearises about the last stop, solves for a change to its accelerations and duration,
and checks the result. The best checked stop so far is the answer, so the search can be cut off
after any round, and carried on by the next re-plan.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

from bt_estop.planning.qp import Solver, solve_daqp
from bt_estop.planning.stop.braking import SHORTEST_GUESS, Braking, Start, gentle_braking
from bt_estop.planning.stop.constraints import Kind
from bt_estop.planning.stop.problem import Effort, Stop, StopProblem
from bt_estop.planning.stop.step import step

# Durations of the gentle stops from which a fresh search sets out, tried until one leads to a safe
# stop. The short ones are for a joint or a wall that leaves no room.
_FIRST_GUESSES = (0.7, 0.35, 1.2, 0.15)  # s
_ROUNDS = {Effort.QUICK: 3, Effort.PERSISTENT: 6, Effort.THOROUGH: 40}
# A detour is far from the plain stop, and a few rounds must end on a safe one.
_DETOUR_DAMPING = 20.0
# Bold steps can circle a tame stop for ever, each missing it by the error of linearising. A search
# that ends within this excess is carried on for so many rounds, with steps too short to miss.
_NEAR_MISS, _LANDING_ROUNDS, _LANDING_DAMPING = 0.25, 4, 50.0
# A search ends after so many rounds that gain less than this share and leave the duration alone;
# twice as many while it has nothing tame.
_PATIENCE, _WORTHWHILE = 5, 0.002
_RESCUE_TIME, _LONGEST_RESCUE, _RESCUE_ROUNDS = 0.5, 0.9, 10  # s, s
_QUICK_ROUNDS = 2  # for a stop shorter than one period, before it is given up


def rescue_time(duration: float, period: float) -> float:
    """Seconds of the gentle stop to search from, when one of `duration` leads to nothing tame."""
    return max(min(1.5 * duration, _RESCUE_TIME), min(1.5 * period, _LONGEST_RESCUE))


def retry_guess(found: Stop) -> Braking:
    """From where to search again. A longer stop leaves the dead end in which one may have stuck."""
    stuck = not found.tame and found.braking.duration < _LONGEST_RESCUE
    return found.braking.stretched(1 / 3) if stuck else found.braking


@dataclass(frozen=True)
class MinimumTime:
    """Plans a stop with `knots` free accelerations for each joint."""

    solver: Solver = solve_daqp
    knots: int = 11

    def plan(
        self, problem: StopProblem, start: Start, guess: Braking | None, effort: Effort
    ) -> Stop:
        """The best checked stop that `effort` finds, from `guess` if there is one."""
        searches = [] if guess is None else [(guess := guess.thinned(self.knots), _ROUNDS[effort])]
        if guess is None and effort is Effort.QUICK:
            searches = [(gentle_braking(start, SHORTEST_GUESS, self.knots), _ROUNDS[effort])]
        elif guess is None or effort is Effort.THOROUGH:
            searches += [
                (gentle_braking(start, time, self.knots), _ROUNDS[Effort.THOROUGH])
                for time in _FIRST_GUESSES
            ]
        elif effort is Effort.PERSISTENT:
            # Past some speed a stop quicker than the liquid's swing ceases to exist, and no small
            # step leads from it to the slower kind. A long one may have wandered into a dead end.
            if guess.duration < problem.period:
                searches = [(guess, _QUICK_ROUNDS)]
            time = rescue_time(guess.duration, problem.period)
            # In a slow liquid that spreads the knots thin, so a shorter one is tried after it.
            for each in (time, _RESCUE_TIME) if time > _RESCUE_TIME else (time,):
                searches.append((gentle_braking(start, each, self.knots), _RESCUE_ROUNDS))
        missed: list[Stop] = []
        converge = effort is Effort.THOROUGH or problem.avoid is not None
        for braking, rounds in searches:
            hurried_detour = problem.avoid is not None and rounds < _ROUNDS[Effort.THOROUGH]
            damping = _DETOUR_DAMPING if hurried_detour else 1.0
            if (found := self._search(problem, start, braking, rounds, damping, converge)).tame:
                return found
            missed.append(found)
        for miss in missed if effort is Effort.PERSISTENT else ():
            if miss.excess[: Kind.MARGIN].max() < _NEAR_MISS:
                given = miss.braking, _LANDING_ROUNDS, _LANDING_DAMPING
                if (found := self._search(problem, start, *given, converge=False)).tame:
                    return found
        return reduce(lambda best, other: other if other.better_than(best) else best, missed)

    def _search(
        self,
        problem: StopProblem,
        start: Start,
        guess: Braking,
        rounds: int,
        damping: float,
        converge: bool,
    ) -> Stop:
        best = current = problem.adopt(start, guess)
        gained = 0
        for index in range(rounds):
            # A guess misses the limit only because the state has moved on, so the first step from
            # it is as bold as one from a tame stop.
            restoring = not current.tame and (index > 0 or current.excess[Kind.SLOSH] > 1.5)
            braking = step(problem, start, current, self.solver, damping, restoring)
            if braking is None:
                break
            trial = problem.check(start, braking)
            if trial.tame and not trial.excess[Kind.MARGIN]:
                damping = max(0.7 * damping, 0.3)
            elif trial.cost > current.cost and (restoring or index > 0):
                damping *= 2 if restoring else 1.5
            if trial.better_than(best, by=_WORTHWHILE * best.cost) or (
                best.tame and abs(trial.braking.duration / current.braking.duration - 1) > 0.01
            ):
                gained = index
            if not restoring or trial.cost < 1.5 * current.cost + 1:
                current = trial
            best = trial if trial.better_than(best) else best
            if (trial.tame and not converge) or index - gained >= _PATIENCE * (2 - best.tame):
                break
        return best
