"""Inverse kinematics, by damped Newton steps of least norm."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.carrier import Carrier, forward
from bt_estop.arm.geometry import POSITION, X_AXIS, Z_AXIS
from bt_estop.compiled import compiled, cross, dot, load, shifted
from bt_estop.quantities import Array

SWIVEL = 2  # the joint that stands for the arm's spare freedom, counted from 0
_MOST_STEPS, _LONGEST_STEP = 40, 0.5  # -, rad
_TOLERANCE = 1e-12  # m and rad; so small that what is left does not show as jerk
_LEAP = 0.6  # rad from one row to the next, which is a change of posture and no motion
_AT_THE_END = 0.04  # rad


def track(
    carrier: Carrier, joints: Array, poses: Array, step: float, reference: Array | None = None
) -> Array:
    """Joint positions for poses[1:], continuing from `joints` at poses[0].

    Each is the one nearest to its row of `reference`. Without that, each is the one nearest to the
    last, drawn away from the end stops over the `step` seconds between them. The result is cut
    short at the first pose that cannot be reached.
    """
    seeds = np.full((len(poses), carrier.size), np.nan) if reference is None else reference
    return _along(carrier, joints, poses, seeds, False, step * (reference is None))


def track_swivel(carrier: Carrier, joints: Array, poses: Array, swivels: Array) -> Array:
    """As `track`, with the `SWIVEL` joint at `swivels`."""
    seeds = np.full((len(poses), carrier.size), np.nan)
    seeds[:, SWIVEL] = swivels
    return _along(carrier, joints, poses, seeds, True, 0.0)


def reach(carrier: Carrier, seeds: Array, poses: Array) -> Array:
    """For each pose, the joints that its seed leads to with its `SWIVEL` held; NaN for none."""
    low, high = carrier.limits.low, carrier.limits.high
    middle = (low + high) / 2
    found = _run(carrier, seeds[0], poses, seeds, True, 0.0, False)
    found = middle + (found - middle + math.pi) % math.tau - math.pi
    found[carrier.limits.room(found).min(axis=1) < 0] = np.nan
    return found


def hindrance(carrier: Carrier, joints: Array) -> str:
    """What kept `track` from going on past `joints`."""
    room = carrier.limits.room(joints)
    if room.min() < _AT_THE_END:
        return f"joint {room.argmin() + 1} is at the end of its range"
    return "the arm does not reach so far"


def _along(
    carrier: Carrier, joints: Array, poses: Array, seeds: Array, held: bool, step: float
) -> Array:
    found = _run(carrier, joints, poses, seeds, held, step, True)
    good = carrier.limits.room(found[1:]).min(axis=1) >= 0
    good &= np.abs(np.diff(found, axis=0)).max(axis=1) < _LEAP
    return found[1 : 1 + int(np.append(good, False).argmin())]


def _run(
    carrier: Carrier, first: Array, poses: Array, seeds: Array, held: bool, step: float, path: bool
) -> Array:
    out, limits = np.full((len(poses), carrier.size), np.nan), carrier.limits
    ranges = (limits.high + limits.low) / 2, (limits.high - limits.low) / 2
    first, poses, seeds = (np.require(each, float, ["C", "W"]) for each in (first, poses, seeds))
    _solve(
        carrier.links, carrier.sliding, *ranges, first, poses, seeds, held, float(step), path, out
    )
    return out


@compiled
def _solve(
    links: Array,
    sliding: int,
    middle: Array,
    half_range: Array,
    first: Array,
    poses: Array,
    seeds: Array,
    held: bool,
    step: float,
    path: bool,
    out: Array,
) -> None:
    """Fill the rows of `out` that can be solved. Where a seed is NaN, the last row stands in.

    On a `path` the first row is `first`, and the first row that fails is the end.
    """
    size = len(first)
    joints, pose, columns = np.empty((1, size)), np.empty((1, 4, 3)), np.empty((1, 2 * size, 3))
    jacobian, system = np.empty((6, size)), np.empty((6, 7))
    for joint in range(size * path):
        joints[0, joint] = out[0, joint] = first[joint]
    for row in range(int(path), len(poses)):
        # Newton's steps undo whatever part of the pull would move the container. It fades with
        # the speed, so the arm is still whenever the container is.
        moved = shifted(load(poses, row, POSITION), load(poses, row - 1, POSITION), -1.0)
        pull = 1.5 * step * dot(moved, moved) / (dot(moved, moved) + (0.3 * step) ** 2 + 1e-30)
        for joint in range(size):
            offset = (joints[0, joint] - middle[joint]) / half_range[joint]
            joints[0, joint] -= pull * (offset**5 + (joint == SWIVEL) * offset)
            if not math.isnan(seeds[row, joint]):
                joints[0, joint] = seeds[row, joint]
        solved = False
        for _ in range(_MOST_STEPS):
            forward(links, sliding, joints, pose, columns)
            gap = shifted(load(poses, row, POSITION), load(pose, 0, POSITION), -1.0)
            turn, alike = (0.0, 0.0, 0.0), 0.0
            for axis in range(X_AXIS, Z_AXIS + 1):
                turn = shifted(turn, cross(load(pose, 0, axis), load(poses, row, axis)), 0.5)
                alike += dot(load(pose, 0, axis), load(poses, row, axis))
            miss = dot(gap, gap) + dot(turn, turn)
            if miss < _TOLERANCE**2:
                solved = alike > 0  # `turn` also vanishes half a turn away
                break
            for part in range(3):
                system[part, 6], system[3 + part, 6] = gap[part], turn[part]
                for joint in range(size):
                    free = not (held and joint == SWIVEL)
                    jacobian[part, joint] = free * columns[0, joint, part]
                    jacobian[3 + part, joint] = free * columns[0, size + joint, part]
            _least_norm_step(jacobian, system, 1e-10 + 0.02 * miss, joints)
        if path and not solved:
            return
        for joint in range(size * solved):
            out[row, joint] = joints[0, joint]


@compiled
def _least_norm_step(jacobian: Array, system: Array, damping: float, joints: Array) -> None:
    """joints += Jᵀ (J Jᵀ + damping)⁻¹ e, with e in the last column of `system`."""
    for i in range(6):
        for j in range(6):
            system[i, j] = damping if i == j else 0.0
            for joint in range(jacobian.shape[1]):
                system[i, j] += jacobian[i, joint] * jacobian[j, joint]
    for pivot in range(6):  # positive definite, so no rows need swapping
        for i in range(6):
            if i != pivot:
                factor = system[i, pivot] / system[pivot, pivot]
                for j in range(pivot, 7):
                    system[i, j] -= factor * system[pivot, j]
    for joint in range(jacobian.shape[1]):
        change = 0.0
        for i in range(6):
            change += jacobian[i, joint] * system[i, 6] / system[i, i]
        joints[0, joint] += min(max(change, -_LONGEST_STEP), _LONGEST_STEP)
