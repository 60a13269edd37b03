"""Inverse kinematics, by damped Newton steps of least norm."""

from __future__ import annotations

import math

import numpy as np

from bt_estop.arm.chain import Chain, forward
from bt_estop.arm.geometry import POSITION, X_AXIS, Z_AXIS
from bt_estop.arm.singularities import SHOULDER, nearest_singularity, singular_wrist
from bt_estop.compiled import compiled, cross, dot, inlined, load, plain, shifted
from bt_estop.quantities import Array

_MOST_STEPS, _LONGEST_STEP = 40, 0.5  # -, rad
_TOLERANCE = 1e-12  # m and rad; so small that what is left does not show as jerk
_LEAP = 0.6  # rad from one row to the next, which is a change of posture and no motion
_AT_THE_END = 0.04  # rad


def track(
    chain: Chain, joints: Array, poses: Array, step: float, postures: Array | None = None
) -> Array:
    """Joint positions for poses[1:], continuing from `joints` at poses[0].

    Each is the one nearest to its row of `postures`. Without that, each is the one nearest to the
    last, drawn away from the end stops over the `step` seconds between them. The result is cut
    short at the first pose that cannot be reached.
    """
    seeds = np.full((len(poses), chain.size), np.nan) if postures is None else postures
    return _along(chain, joints, poses, seeds, False, step * (postures is None))


def swivel_of(chain: Chain, joints: Array) -> Array:
    """The spare joint's angle in each row of `joints`, or zeros for an arm with none."""
    return joints[..., chain.swivel] * (chain.swivel >= 0)


def with_swivel(chain: Chain, joints: Array, swivels: Array) -> Array:
    """`joints`, with any spare one at `swivels`."""
    return np.where(np.arange(chain.size) == chain.swivel, swivels[:, None], joints)


def track_swivel(chain: Chain, joints: Array, poses: Array, swivels: Array) -> Array:
    """As `track`, with any spare joint at `swivels`."""
    seeds = with_swivel(chain, np.full((len(poses), chain.size), np.nan), swivels)
    return _along(chain, joints, poses, seeds, True, 0.0)


def reach(chain: Chain, seeds: Array, poses: Array, near: Array) -> Array:
    """For each pose, the joints that its seed leads to with any spare one held; NaN for none.

    A joint with more than one turn takes that which is nearest to `near`.
    """
    found = nearest_turn(chain, _run(chain, seeds[0], poses, seeds, True, 0.0, False)[0], near)
    found[chain.limits.room(found).min(axis=1) < 0] = np.nan
    return found


def nearest_turn(chain: Chain, joints: Array, near: Array) -> Array:
    """`joints`, each by whole turns as close to `near` as its range allows."""
    limits = chain.limits
    middle = (limits.low + limits.high) / 2
    spare = np.maximum((limits.high - limits.low) / 2 - math.pi, 0.0)
    centre = np.clip(near, middle - spare, middle + spare)
    return centre + (joints - centre + math.pi) % math.tau - math.pi


def hindrance(chain: Chain, joints: Array) -> str:
    """What kept `track` from going on past `joints`."""
    room = chain.limits.room(joints)
    if room.min() < _AT_THE_END:
        return f"joint {room.argmin() + 1} is at the end of its range"
    if singular := singular_wrist(chain, joints):
        return singular
    if nearest_singularity(chain, joints) == SHOULDER:
        return SHOULDER
    return "the arm does not reach so far"


def _along(
    chain: Chain, joints: Array, poses: Array, seeds: Array, held: bool, step: float
) -> Array:
    found, count = _run(chain, joints, poses, seeds, held, step, True)
    return found[1:count]


def _run(
    chain: Chain, first: Array, poses: Array, seeds: Array, held: bool, step: float, path: bool
) -> tuple[Array, int]:
    out, arm = np.full((len(poses), chain.size), np.nan), (chain.links, chain.sliding, chain.swivel)
    given = chain.limits.table, plain(first), plain(poses), plain(seeds)
    return out, _solve(*arm, *given, held, float(step), path, out)


@compiled
def _solve(
    links: Array,
    sliding: int,
    swivel: int,
    limits: Array,
    first: Array,
    poses: Array,
    seeds: Array,
    held: bool,
    step: float,
    path: bool,
    out: Array,
) -> int:
    """Fill the rows of `out` that can be solved. Where a seed is NaN, the last row stands in.

    On a `path` the first row is `first`, and the first row that fails, leaves a joint's range or
    leaps is the end, which is returned.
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
            low, high = limits[joint, 0], limits[joint, 1]
            offset = (2 * joints[0, joint] - high - low) / (high - low)
            joints[0, joint] -= pull * (offset**5 + (joint == swivel) * offset)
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
                    free = not (held and joint == swivel)
                    jacobian[part, joint] = free * columns[0, joint, part]
                    jacobian[3 + part, joint] = free * columns[0, size + joint, part]
            _least_norm_step(jacobian, system, 1e-10 + 0.02 * miss, joints)
        for joint in range(size * solved):
            angle = out[row, joint] = joints[0, joint]
            inside = limits[joint, 0] <= angle <= limits[joint, 1]
            solved &= inside and abs(angle - out[row - 1, joint]) < _LEAP
        if path and not solved:
            return row
    return len(poses)


@inlined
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
