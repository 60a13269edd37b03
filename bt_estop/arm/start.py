"""A posture from which to start, with the container upright whatever its mount."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import ELBOW, POSITION, X_AXIS, Z_AXIS
from bt_estop.arm.model import Arm
from bt_estop.arm.tracking import nearest_turn
from bt_estop.errors import InputError
from bt_estop.quantities import Array

_USUAL = (0.6, 0.2, 0.3)  # m in the base's frame, where the surface starts
_PLACES = (_USUAL, (0.5, 0.0, 0.45), (0.4, 0.0, 0.7), (0.0, 0.5, 0.45), (0.0, -0.5, 0.45))
_PLACES_REACH = 1.0  # m; for an arm with no home that reaches less far, they are that much nearer
_TILT = 0.5  # rad for which the wrist should have room
_HEADINGS, _SEEDS, _SEEDS_ALL_OVER = 24, 16, 2000
_STEPS = 60
_ELBOW_DOWN = 0.2  # m below the highest that it can be


def upright_start(chain: Chain, body: Body) -> Array:
    """The arm's home, levelled if need be; or if that is not upright, the handiest clear posture.

    Raises `InputError` if there is none.
    """
    model = chain.model
    assert model is not None
    if (home := model.home) is not None:
        pose = chain.poses(home[None])[0]
        if pose[Z_AXIS, 2] > 1 - 1e-10:
            return home.copy()
        if pose[Z_AXIS, 2] > 0.9:
            heading = np.arctan2(pose[None, X_AXIS, 1], pose[None, X_AXIS, 0])
            for levelled in _reach(chain, home[None], pose[POSITION], heading):
                return levelled
    blocked = ""
    for reached in _candidates(chain, model):
        found = nearest_turn(chain, reached, np.zeros(chain.size))
        handiness = _handiness(chain, found)
        handiness[body.near(found, tilt=_TILT)] /= 10
        for joints in found[np.argsort(-handiness, kind="stable")]:
            if not (contact := body.contact(joints[None], PRECISION)):
                return joints
            blocked = blocked or f" without {contact[1]}"
    raise InputError(f"no start was found that holds the container upright{blocked}: give joints")


def _candidates(chain: Chain, model: Arm) -> Iterator[Array]:
    """Yield upright postures at each of the usual places by the base, and lastly ones all over."""
    starts = model.sampled(_SEEDS) if model.starts is None else model.starts
    headings = np.repeat(np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS, len(starts))
    seeds = np.tile(starts, (_HEADINGS, 1))
    scale = min(model.reach / _PLACES_REACH, 1.0) if model.home is None else 1.0
    sense = np.sign(model.links[0, :3, 2] @ model.base[:3, 2])  # of the first joint, about z
    for place in scale * np.array(_PLACES):
        seeds[:, 0] = sense * np.arctan2(place[1], place[0])
        yield _reach(chain, seeds, (model.base @ [*place, 1.0])[:3], headings)
    poses = chain.poses(seeds := model.sampled(_SEEDS_ALL_OVER))
    headings = np.arctan2(poses[:, X_AXIS, 1], poses[:, X_AXIS, 0])
    yield _reach(chain, seeds, poses[:, POSITION], headings)


def _reach(chain: Chain, seeds: Array, position: Array, headings: Array) -> Array:
    """Those of `seeds` that damped Newton steps bring to an upright pose, within the limits."""
    low, high = chain.limits.low + 0.1, chain.limits.high - 0.1
    cos, sin, none = np.cos(headings), np.sin(headings), np.zeros_like(headings)
    axes = np.array([(cos, sin, none), (-sin, cos, none), (none, none, none + 1)]).transpose(
        2, 0, 1
    )
    joints = seeds.copy()
    for step in range(_STEPS):
        if chain.swivel >= 0 and step < _STEPS // 2:
            joints[:, chain.swivel] *= 0.7  # as transports keep it
        poses, jacobians = chain.jacobians(joints)
        turn = np.cross(poses[:, X_AXIS:], axes).sum(axis=1) / 2
        error = np.hstack([position - poses[:, POSITION], turn])
        system = jacobians @ jacobians.transpose(0, 2, 1) + 0.05 * 0.7**step * np.eye(6)
        change = jacobians.transpose(0, 2, 1) @ np.linalg.solve(system, error[:, :, None])
        joints = np.clip(joints + np.clip(change[:, :, 0], -0.4, 0.4), low, high)
    poses = chain.poses(joints)
    poses[:, POSITION] -= position
    poses[:, X_AXIS:] -= axes
    return joints[np.abs(poses).max(axis=(1, 2)) < 1e-9]


def _handiness(chain: Chain, joints: Array) -> Array:
    """Distance from a singularity, times the joints' room.

    It is far less with the elbow down, and less if the arm reaches over its own back.
    """
    room = chain.limits.room(joints).min(axis=1, initial=1.0)
    elbows = chain.poses(joints, limbs=True)[:, ELBOW, 2]
    raised = np.where(elbows > elbows.max(initial=0.0) - _ELBOW_DOWN, 1.0, 0.01)
    facing = np.where(np.abs(joints[:, 0]) > 0.7 * np.pi, 0.3, 1.0)
    return (
        raised * facing * room * np.linalg.svd(chain.jacobians(joints)[1], compute_uv=False)[:, -1]
    )
