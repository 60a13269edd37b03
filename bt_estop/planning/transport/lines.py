"""Straight lines through waypoints, timed close to the least that the tilt allows.

A point runs along the lines at speeds that change in steps, and the route is its moving average
over 3τ, then 2τ, then τ. The tilt follows the acceleration, so it is snap that costs the joints
acceleration, and a step of V in speed takes a snap of V / 6τ³. These widths never reverse the snap
at once, and the first two are near the periods of a cup's two slowest waves, which they therefore
hardly stir. Averaging also rounds the corners, so only they need a lower speed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bt_estop.arm.obstacles import place
from bt_estop.errors import InputError
from bt_estop.planning.transport.course import SLOW_SPAN
from bt_estop.planning.transport.route import SPACING, YAW_RADIUS, Route, time_grid
from bt_estop.planning.transport.timing import Turn
from bt_estop.quantities import GRAVITY, Array

_SNAP = 13.0 * GRAVITY  # m/s⁴, at first: 13 rad/s² of tilt
_EASING = 0.02  # s over which each step in snap is spread
_PIECE = 0.02  # m of line that share one speed
_MISS = 1 / 3  # of the blend: how far from a waypoint the route may pass
_FAR = 3.0  # m; a path this long is not worth trying
_LEAST_BLEND = 1e-5  # m
_REJOIN = 0.5  # m, more than a stop's length
_HARD = 1.15  # a factor on time that takes a third off the snap
_GENTLE_ATTEMPTS = 15  # at easing the changes of speed alone


@dataclass(frozen=True, eq=False)
class Lines:
    """A path through waypoints. Progress along it is the time that it would take at `speed`.

    Attributes:
        points: Where it first started, then the waypoints, shape (points, 3).
        speed: A cap on the speed.
        blend: How near a waypoint a right angle starts to be rounded. With 0 it rests at each.
        yaw: The heading at the end, if the user gave one.
    """

    points: Array
    speed: float
    blend: float
    yaw: float | None = None

    def after(self, progress: float) -> Array:
        """The waypoints that are left after `progress`; at least the last."""
        passed = np.searchsorted(_marks(self.points), progress * self.speed, "right")
        return self.points[min(int(passed), len(self.points) - 1) :]

    def choices(
        self, here: Array, progress: float, pace: float, free: bool, softness: float
    ) -> Iterator[LinesTiming]:
        """Ways to go from the target `here` through the waypoints left after `progress`."""
        for point in self.points[np.abs(self.points).max(axis=1) > _FAR]:
            raise InputError(f"{place(point)} is unreachable: the arm does not reach so far")
        marks = _marks(self.points)
        done = progress * self.speed
        if done > 0:
            ahead = np.minimum(done + np.linspace(0.0, _REJOIN, 251), marks[-1])
            gaps = np.linalg.norm(_at(ahead, marks, self.points) - here[:3], axis=1)
            # Where the lines double back, the earlier of two near points skips no waypoint.
            done = float(ahead[(gaps + 0.02 * (ahead - done)).argmin()])
        points = np.vstack([here[:3], self.after(done / self.speed)])
        turns = list(Turn.choices(free))
        if self.yaw is not None:
            short = math.remainder(self.yaw - here[3], math.tau)
            swept = Turn(True).along(points, np.zeros(len(points)))[-1]
            round_base = Turn(True, math.remainder(short - swept, math.tau))
            turns = [
                Turn(extra=short),
                round_base,
                Turn(extra=short - math.copysign(math.tau, short)),
            ]
        for turn in turns:
            yield LinesTiming(self, points, here[3], turn, done, pace, softness)


class LinesTiming:
    """The speed on each short piece of the lines, and the snap that changes of speed may take."""

    def __init__(
        self,
        lines: Lines,
        points: Array,
        yaw: float,
        turn: Turn,
        done: float,
        pace: float,
        softness: float,
    ) -> None:
        moves = np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-9
        points = points[np.append(True, moves)]
        marks, self._miss = _marks(points), _MISS * lines.blend * (lines.blend > _LEAST_BLEND)
        ways = np.diff(points, axis=0) / np.diff(marks)[:, None]
        self._bends = np.linalg.norm(np.diff(ways, axis=0), axis=1)  # change of velocity, per speed
        self._corners, corners = points[1:-1], marks[1:-1]
        # A corner's lower speed holds for as far each way as its rounding reaches.
        reach = 4 * self._miss / np.maximum(self._bends, 1e-6)
        cuts = [marks, np.arange(0.0, marks[-1], _PIECE), corners - reach, corners + reach]
        knots = np.unique(np.clip(np.concatenate(cuts), 0.0, marks[-1]))
        shares = knots / marks[-1] if moves.any() else np.array([0.0, 1.0])
        knots = shares * marks[-1]
        self._zones = np.searchsorted(
            knots, np.column_stack([corners - reach, corners + reach]) - 1e-12
        )
        self._at_corners = np.searchsorted(knots, corners - 1e-12)
        positions = _at(knots, marks, points)
        yaws = yaw + turn.along(positions, shares)
        self._knots = np.column_stack([positions, yaws, (done + knots) / lines.speed])
        self._lengths = np.maximum(np.diff(knots), YAW_RADIUS * np.abs(np.diff(yaws))) + 1e-12
        self._asked = np.where(knots[:-1] < SLOW_SPAN * lines.speed, pace, 1.0) * lines.speed
        self._caps, self._snap = self._asked.copy(), _SNAP * (pace / softness) ** 3
        self._easing = _EASING * softness**4
        self._pace, self._attempts = np.full(len(self._caps), pace), 0

    @property
    def pace(self) -> float:
        return min(float(self._pace.min()), (self._snap / _SNAP) ** (1 / 4))

    def route(self) -> tuple[Route, Array]:
        length = max(float(self._lengths.sum()), 1e-4)
        top = min(float(self._caps.max()), length / (5 * (length / (30 * self._snap)) ** (1 / 4)))
        tau = (top / (6 * self._snap)) ** (1 / 3)
        weights = reduce(np.convolve, map(_box, (3 * tau, 2 * tau, tau, self._easing)))
        self._width, self._speeds = len(weights) * SPACING, np.minimum(self._caps, top)
        # A leg too short to get up to speed on has its two steps overlap, which doubles the snap.
        sharp = self._at_corners[(self._bends > 0.5) | (self._miss == 0)]
        for leg in np.split(np.arange(len(self._speeds)), sharp):
            most = max(self._lengths[leg].sum() / (5 * tau), top / 2)
            self._speeds[leg] = np.minimum(self._speeds[leg], most)
        speeds = self._speeds.copy()
        for _ in range(60):
            points = self._averaged(speeds, weights)
            misses = self._misses(points) / (self._miss or math.inf)
            if not (misses > 1).any():
                break
            slower = speeds.copy()
            for (first, last), miss in zip(
                self._zones[misses > 1], misses[misses > 1], strict=True
            ):
                most = speeds[first:last].max() / (1.02 * miss**0.4)
                slower[first:last] = np.minimum(slower[first:last], most)
            speeds = slower
        self._points = points[:, :3]
        return Route(points[:, :4]), points[:, 4]

    def slow(self, times: Array, speed: Array, effort: Array) -> None:
        self._attempts += 1
        # At a steady speed, as near a singularity, only a lower speed eases the joints.
        rows = np.round((times[:, None] + [-0.1, 0.0, 0.1]) / SPACING).astype(int)
        speeds = np.linalg.norm(np.diff(self._points, axis=0), axis=1)
        around = speeds[np.clip(rows, 0, len(speeds) - 1)]
        steady = np.ptp(around, axis=1) < 0.005 * around.min(axis=1)
        # So it does if just one end of a long move is hard, as at the edge of the arm's reach.
        hard = times[effort > _HARD]
        one_end = len(hard) and np.ptp(hard) < self._width < len(self._points) * SPACING / 2.2
        local = steady | bool(one_end and self._attempts > 1)
        gentle, most = self._attempts <= _GENTLE_ATTEMPTS, effort[~local].max(initial=1.0)
        # Slosh falls steeply as τ nears a value that leaves the waves still, so steps are short.
        self._snap /= most ** (1.8 if gentle else 3)
        speed = np.maximum(speed, np.where(local | (not gentle), effort, 1.0))
        needs = np.ones(len(self._speeds))
        felt = times[speed > 1, None] - self._width * np.array([0.85, 0.15])
        pieces = np.clip(np.searchsorted(self._arrivals, felt) - 1, 0, len(needs) - 1)
        for (first, last), need in zip(pieces, speed[speed > 1], strict=True):
            needs[first : last + 1] = np.maximum(needs[first : last + 1], need)
        self._caps = np.where(needs > 1, self._speeds / needs, self._caps)
        self._pace /= needs

    def _averaged(self, speeds: Array, weights: Array) -> Array:
        """Targets and progress, `SPACING` apart."""
        rests = self._at_corners if self._miss == 0 else np.empty(0, int)
        spans = np.append(0.0, self._lengths / speeds)
        spans[rests + 1] += self._width
        arrivals = self._arrivals = np.cumsum(spans)
        times = np.insert(arrivals, rests + 1, arrivals[rests] + self._width)
        knots = np.insert(self._knots, rests + 1, self._knots[rests], axis=0)
        grid = time_grid(times[-1] + self._width - SPACING)
        raw = _at(np.append(np.zeros(len(weights) - 1), grid), times, knots)
        return np.column_stack([np.convolve(column, weights, "valid") for column in raw.T])

    def _misses(self, points: Array) -> Array:
        """How far the route through `points` passes from each corner."""
        misses = np.zeros(len(self._corners))
        for index, arrival in enumerate(self._arrivals[self._at_corners]):
            near = points[int(arrival / SPACING) : int((arrival + self._width) / SPACING) + 2, :3]
            steps, offsets = np.diff(near, axis=0), self._corners[index] - near[:-1]
            shares = np.sum(offsets * steps, axis=1) / (np.sum(steps**2, axis=1) + 1e-30)
            gaps = offsets - np.clip(shares, 0.0, 1.0)[:, None] * steps
            misses[index] = np.linalg.norm(gaps, axis=1).min()
        return misses


def _marks(points: Array) -> Array:
    """Metres along the lines at each of `points`."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _at(wanted: Array, marks: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(wanted, marks, column) for column in rows.T])


def _box(width: float) -> Array:
    """The weights of a moving average over `width` seconds."""
    count = math.ceil(width / SPACING)
    weights = np.ones(count)
    weights[[0, -1]] -= (count - width / SPACING) / 2
    return weights / weights.sum()
