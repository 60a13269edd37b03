"""A posture from which to start, with the container upright whatever its mount."""

from __future__ import annotations

import itertools

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import POSITION, X_AXIS, Z_AXIS
from bt_estop.arm.tracking import SWIVEL
from bt_estop.errors import InputError
from bt_estop.quantities import Array

_USUAL = (0.6, 0.2, 0.3)  # m, where the surface starts
_PLACES = (_USUAL, (0.5, 0.0, 0.45), (0.4, 0.0, 0.7), (0.0, 0.5, 0.45), (0.0, -0.5, 0.45))
_HEADINGS = 24
_STEPS = 60


def upright_start(chain: Chain, body: Body, home: Array) -> Array:
    """`home`, levelled if need be; or, if that is far from upright, the handiest clear posture.

    Raises `InputError` if there is none.
    """
    pose = chain.poses(home[None])[0]
    if pose[Z_AXIS, 2] > 1 - 1e-10:
        return home
    if pose[Z_AXIS, 2] > 0.9:
        heading = np.arctan2(pose[None, X_AXIS, 1], pose[None, X_AXIS, 0])
        for levelled in _reach(chain, home[None], pose[POSITION], heading):
            return levelled
    wrists = [(roll, bend, 0.0) for roll in (-1.4, 0.0, 1.4) for bend in (1.5, 3.0)]
    tries = list(itertools.product(np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS, wrists))
    seeds = np.array([(*home[:4], *wrist) for _, wrist in tries])
    blocked = ""
    for place in _PLACES:
        seeds[:, 0] = np.arctan2(place[1], place[0])
        found = _reach(chain, seeds, np.array(place), np.array([yaw for yaw, _ in tries]))
        for joints in found[np.argsort(-_handiness(chain, found), kind="stable")]:
            if not (contact := body.contact(joints[None], PRECISION)):
                return joints
            blocked = blocked or f" without {contact[1]}"
    raise InputError(f"no start was found that holds the container upright{blocked}: give joints")


def _reach(chain: Chain, seeds: Array, position: Array, headings: Array) -> Array:
    """Those of `seeds` that damped Newton steps bring to an upright pose, within the limits."""
    low, high = chain.limits.low + 0.1, chain.limits.high - 0.1
    cos, sin, none = np.cos(headings), np.sin(headings), np.zeros_like(headings)
    axes = np.array([(cos, sin, none), (-sin, cos, none), (none, none, none + 1)]).transpose(
        2, 0, 1
    )
    joints = seeds.copy()
    for step in range(_STEPS):
        joints[:, SWIVEL] *= 0.7 if step < _STEPS // 2 else 1.0  # as transports keep it
        poses, jacobians = _kinematics(chain, joints)
        turn = np.cross(poses[:, X_AXIS:], axes).sum(axis=1) / 2
        error = np.hstack([position - poses[:, POSITION], turn])
        system = jacobians @ jacobians.transpose(0, 2, 1) + 0.05 * 0.7**step * np.eye(6)
        change = jacobians.transpose(0, 2, 1) @ np.linalg.solve(system, error[:, :, None])
        joints = np.clip(joints + np.clip(change[:, :, 0], -0.4, 0.4), low, high)
    poses = chain.poses(joints)
    poses[:, POSITION] -= position
    poses[:, X_AXIS:] -= axes
    return joints[np.abs(poses).max(axis=(1, 2)) < 1e-9]


def _kinematics(chain: Chain, joints: Array) -> tuple[Array, Array]:
    """Poses, and Jacobians of shape (rows, 6, joints)."""
    poses, columns = chain.kinematics(joints)
    return poses, np.concatenate(np.split(columns, 2, axis=1), axis=2).transpose(0, 2, 1)


def _handiness(chain: Chain, joints: Array) -> Array:
    """Distance from a singularity, times the room that the joints have left."""
    limits, jacobians = chain.limits, _kinematics(chain, joints)[1]
    room = limits.room(joints).min(axis=1, initial=1.0)
    return room * np.linalg.svd(jacobians, compute_uv=False)[:, -1]
