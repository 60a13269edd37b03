"""Straight lines through waypoints, timed close to the least that the tilt allows.

A point runs along the lines at speeds that change in steps, and the route is its moving average;
`shaping` chooses the widths. Averaging also rounds the corners, so only they need a lower speed.
"""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.obstacles import place
from bt_estop.errors import InputError
from bt_estop.planning.transport.lines import Lines, marks_along
from bt_estop.planning.transport.reference import SLOW_SPAN
from bt_estop.planning.transport.route import SPACING, TOP_SPEED, Route, time_grid
from bt_estop.planning.transport.shaping import Gains, quickest
from bt_estop.planning.transport.targets import JOINTS, PLACE, YAW, YAW_RADIUS, interpolated
from bt_estop.planning.transport.ways import Sketch, Way
from bt_estop.quantities import GRAVITY, Array

_SNAP = 13.0 * GRAVITY  # m/s⁴, at first: 13 rad/s² of tilt
_EASING = 0.02  # s over which each step in snap is spread
_PIECE, _FEWEST_PIECES = 0.02, 12  # m of line that share one speed
_JOINT_RADIUS = 0.25  # m that a radian of any joint counts as, at the default speed
_MISS = 1 / 3  # of the blend: how far from a waypoint the route may pass
_STRAIGHT = 0.02  # rad of bend that count as none
_FAR = 8.0  # m from where the container is, which is more than across any arm's workspace
_LEAST_BLEND = 1e-5  # m
_REJOIN = 0.5  # m, more than a stop's length
_HARD = 1.15  # a factor on time that takes a third off the snap
_GENTLE_ATTEMPTS = 15  # at easing the changes of speed alone


class Pieces:
    """What is left of `lines` after `progress`, from the target `here`, cut into short pieces.

    Attributes:
        corners: The waypoints but the last, `bends` their changes of velocity for each m/s, and
            `at_corners` their rows in `sketch`.
        zones: The rows between which each corner's lower speed holds.
        miss: How far from a corner the route may pass.
    """

    def __init__(self, lines: Lines, here: Array, progress: float, turns: bool) -> None:
        for point in lines.points[np.linalg.norm(lines.points - here[PLACE], axis=1) > _FAR]:
            raise InputError(f"{place(point)} is unreachable: the arm does not reach so far")
        marks, done = marks_along(lines.points), progress * lines.speed
        if done > 0:
            ahead = np.minimum(done + np.linspace(0.0, _REJOIN, 251), marks[-1])
            gaps = np.linalg.norm(interpolated(ahead, marks, lines.points) - here[PLACE], axis=1)
            # Where the lines double back, the earlier of two near points skips no waypoint.
            done = float(ahead[(gaps + 0.02 * (ahead - done)).argmin()])
        points = np.vstack([here[PLACE], lines.after(done / lines.speed)])
        moves = np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-9
        points = points[np.append(True, moves)]
        marks, self.miss = marks_along(points), _MISS * lines.blend * (lines.blend > _LEAST_BLEND)
        ways = np.diff(points, axis=0) / np.diff(marks)[:, None]
        self.bends = np.linalg.norm(np.diff(ways, axis=0), axis=1)
        self.corners, corners = points[1:-1], marks[1:-1]
        reach = 4 * self.miss / np.maximum(self.bends, 1e-6)  # as far as its rounding does
        shares = np.linspace(0.0, 1.0, max(math.ceil(marks[-1] / _PIECE), _FEWEST_PIECES) + 1)
        if moves.any():
            cuts = np.concatenate([corners, corners - reach, corners + reach]) / marks[-1]
            shares = np.unique(np.clip(np.append(shares, cuts), 0.0, 1.0).round(12))
        knots = shares * marks[-1]
        ends = np.column_stack([corners - reach, corners + reach])
        self.zones, self.at_corners = (np.searchsorted(knots, x - 1e-9) for x in (ends, corners))
        targets = np.zeros((len(knots), JOINTS.start))
        targets[:, PLACE], targets[:, YAW] = interpolated(knots, marks, points), here[YAW]
        self.speed, self.here = lines.speed, here
        self.sketch = Sketch(targets, shares, (done + knots) / lines.speed, turns)


class LinesTiming:
    """The speed on each short piece of the lines, and the snap that changes of speed may take."""

    def __init__(
        self,
        pieces: Pieces,
        way: Way,
        gains: Gains,
        residual: float,
        pace: float,
        softness: float,
        ramp: float,
    ) -> None:
        """`residual` is the slope that it may leave the liquid with, and `ramp` the arm's."""
        self._pieces, self._gains, self._residual = pieces, gains, residual
        self._knots = np.column_stack([way.targets, way.progress])
        self.approach = np.array([pieces.here, way.targets[0]])
        steps = np.abs(np.diff(way.targets, axis=0))
        turns = _JOINT_RADIUS * min(pieces.speed / TOP_SPEED, 1.0) * steps[:, JOINTS].max(axis=1)
        turns = np.maximum(turns, YAW_RADIUS * steps[:, YAW])
        self._lengths = np.maximum(np.linalg.norm(steps[:, PLACE], axis=1), turns) + 1e-12
        early = way.progress[:-1] < way.progress[0] + SLOW_SPAN
        self._caps = np.where(early, pace, 1.0) * pieces.speed
        self._snap = self._first_snap = _SNAP * (pace / softness) ** 3
        self._easing = max(_EASING * softness**4, 1.5 * ramp)
        self._pace, self._attempts = np.full(len(self._caps), pace), 0

    @property
    def pace(self) -> float:
        return min(float(self._pace.min()), (self._snap / _SNAP) ** (1 / 4))

    def route(self) -> tuple[Route, Array]:
        pieces, length = self._pieces, max(float(self._lengths.sum()), 1e-4)
        residual = self._residual * self._snap / self._first_snap
        steady = bool(pieces.bends.max(initial=0.0) < _STRAIGHT and np.ptp(self._caps) == 0)
        shaper = quickest(self._gains, length, self._caps.max(), self._snap, residual, steady)
        widths, top = shaper
        weights = shaper.weights(self._easing)
        self._width, self._speeds = len(weights) * SPACING, np.minimum(self._caps, top)
        # A leg too short to get up to speed on has its two steps overlap, which doubles the snap.
        sharp = pieces.at_corners[(pieces.bends > 0.5) | (pieces.miss == 0)]
        for leg in np.split(np.arange(len(self._speeds)), sharp):
            most = max(self._lengths[leg].sum() / widths[:2].sum(), top / 2)
            self._speeds[leg] = np.minimum(self._speeds[leg], most)
        speeds = self._speeds.copy()
        for _ in range(60):
            points = self._averaged(speeds, weights)
            misses = self._misses(points) / (pieces.miss or math.inf)
            if not (misses > 1).any():
                break
            slower = speeds.copy()
            for (first, last), miss in zip(
                pieces.zones[misses > 1], misses[misses > 1], strict=True
            ):
                most = speeds[first:last].max() / (1.02 * miss**0.4)
                slower[first:last] = np.minimum(slower[first:last], most)
            speeds = slower
        self._points = points[:, :3]
        return Route(points[:, :-1]), points[:, -1]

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
        pieces = self._pieces
        rests = pieces.at_corners if pieces.miss == 0 else np.empty(0, int)
        spans = np.append(0.0, self._lengths / speeds)
        spans[rests + 1] += self._width
        arrivals = self._arrivals = np.cumsum(spans)
        times = np.insert(arrivals, rests + 1, arrivals[rests] + self._width)
        knots = np.insert(self._knots, rests + 1, self._knots[rests], axis=0)
        grid = time_grid(times[-1] + self._width - SPACING)
        raw = interpolated(np.append(np.zeros(len(weights) - 1), grid), times, knots)
        return np.column_stack([np.convolve(column, weights, "valid") for column in raw.T])

    def _misses(self, points: Array) -> Array:
        """How far the route through `points` passes from each corner."""
        pieces = self._pieces
        misses = np.zeros(len(pieces.corners))
        for index, arrival in enumerate(self._arrivals[pieces.at_corners]):
            near = points[int(arrival / SPACING) : int((arrival + self._width) / SPACING) + 2, :3]
            steps, offsets = np.diff(near, axis=0), pieces.corners[index] - near[:-1]
            shares = np.sum(offsets * steps, axis=1) / (np.sum(steps**2, axis=1) + 1e-30)
            gaps = offsets - np.clip(shares, 0.0, 1.0)[:, None] * steps
            misses[index] = np.linalg.norm(gaps, axis=1).min()
        return misses
