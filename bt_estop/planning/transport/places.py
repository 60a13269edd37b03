"""Places at which the arm may rest, with those that are nearly alike counted as one."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.geometry import POSITION, X_AXIS
from bt_estop.quantities import Array

_SAME_POSITION, _SAME_POSTURE = 0.005, 0.12  # m, rad
_ROUGHLY = 0.2  # rad
_STRAIGHT = 0.03  # m by which a path may leave the lines between its corners
_APART = 0.3  # m between places along a straight part
_HANDLE = 0.2  # m that a radian of heading counts as


class Places:
    """A table of joint positions."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.joints = np.empty((0, chain.size))
        self._positions = np.empty((0, 3))

    def index(self, joints: Array, roughly: bool = False) -> int:
        """The row that stands for `joints`, which is added if none is near enough."""
        position = self._chain.poses(joints[None])[0, POSITION]
        turns = np.abs(self.joints - joints).max(axis=1)
        near = turns < (_ROUGHLY if roughly else _SAME_POSTURE)
        if not roughly:
            near &= np.linalg.norm(self._positions - position, axis=1) < _SAME_POSITION
        if near.any():
            return int(np.where(near, turns, np.inf).argmin())
        self.joints = np.vstack([self.joints, joints])
        self._positions = np.vstack([self._positions, position])
        return len(self.joints) - 1

    def along(self, joints: Array) -> list[tuple[int, bool]]:
        """Rows inside a path that stand for all of it, and whether each does so only roughly.

        The longest move from anywhere on the path starts at an end or a corner, so those count
        exactly. The rows between them stand for other postures and directions.
        """
        poses = self._chain.poses(joints)
        points = np.hstack([poses[:, POSITION], _HANDLE * poses[:, X_AXIS]])
        marks = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        corners = _corners(points, 0, len(points) - 1)
        found = [(row, False) for row in corners]
        for first, last in pairwise(marks[[0, *corners, -1]]):
            parts = math.ceil((last - first) / _APART + 0.7)
            inner = np.searchsorted(marks, np.linspace(first, last, parts + 1)[1:-1])
            found += [(row, True) for row in inner.tolist()]
        return sorted(found)


def _corners(points: Array, first: int, last: int) -> list[int]:
    """The rows that Douglas and Peucker's simplification keeps between two."""
    chord, offsets = points[last] - points[first], points[first : last + 1] - points[first]
    shares = np.clip(offsets @ chord / (chord @ chord + 1e-12), 0.0, 1.0)
    gaps = np.linalg.norm(offsets - np.outer(shares, chord), axis=1)
    if gaps.max() < _STRAIGHT:
        return []
    row = first + int(gaps.argmax())
    return [*_corners(points, first, row), row, *_corners(points, row, last)]
