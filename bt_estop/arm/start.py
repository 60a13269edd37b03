"""A posture from which to start, with the container upright whatever its mount."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from bt_estop.arm.body import Body
from bt_estop.arm.chain import Chain
from bt_estop.arm.distance import PRECISION
from bt_estop.arm.frames import frames_of
from bt_estop.arm.geometry import ELBOW, POSITION, WRIST, X_AXIS, Z_AXIS
from bt_estop.arm.model import Arm
from bt_estop.arm.tracking import nearest_turn, track
from bt_estop.errors import InputError
from bt_estop.quantities import Array

# Places for the liquid's surface, in metres in the base's frame. The first ones suit an arm that
# stands on a bench. The rings are farther from the mounting surface, for a wall or a ceiling.
_ON_A_BENCH = ((0.6, 0.2, 0.3), (0.5, 0, 0.45), (0.4, 0, 0.7), (0, 0.5, 0.45), (0, -0.5, 0.45))
_RINGS = [
    [(radius * np.cos(it), radius * np.sin(it), height) for it in np.radians(range(0, 360, 45))]
    for radius, height in ((0.45, 0.55), (0.4, 0.85))
]
_USUAL_REACH = (1.0, 1.2)  # m; lengths here are scaled for a URDF arm that reaches less or more
_ELBOW_DOWN = 0.2  # m below the highest that it can be
_TILT = 0.5  # rad for which the wrist should have room
_HEADINGS, _SEEDS, _SEEDS_ALL_OVER = 24, 16, 2000
_OVER_ITS_BACK = 0.7 * np.pi  # rad of the first joint
_STEPS = 60
_TRIED = 10  # postures at each place

# The moves for which a start should have room, in metres: outward, sideways and up.
_MOVES = np.array([*np.diag([0.1, 0.3, 0.1]), *np.diag([-0.1, -0.3, -0.1])])
_STATIONS = 10  # along each move
_JOINT_ROOM = 0.15  # rad to a joint's end
_DEXTERITY = 0.15  # of what the arm has in the middle of its workspace
_SWING = 0.006  # rad by which every joint may leave its path in a stop


def upright_start(chain: Chain, body: Body) -> Array:
    """Choose a posture that holds the container upright and touches nothing.

    An arm that has a home starts there, levelled if need be, or else in its handiest posture at the
    first place that has one. Any other arm starts at the first place with room to move in every
    direction, or failing that where it has the most.

    Raises:
        InputError: If there is no such posture.
    """
    model = chain.model
    assert model is not None
    if (home := model.home) is not None:
        pose = chain.poses(home[None])[0]
        if pose[Z_AXIS, 2] > 1 - 1e-10:
            return home.copy()
        if pose[Z_AXIS, 2] > 0.9:
            for levelled in _reach(chain, home[None], pose[POSITION], _headings(pose[None])):
                return levelled
    scale = model.reach / np.clip(model.reach, *_USUAL_REACH) if home is None else 1.0
    blocked, best, most_room = "", None, -1.0
    for reached in _candidates(chain, model, scale):
        found = nearest_turn(chain, reached, np.zeros(chain.size))
        handiness = _handiness(chain, found, scale)
        handiness[body.near(found, tilt=_TILT)] /= 10
        found = found[np.argsort(-handiness, kind="stable")]
        clear = found[~body.touching(found, PRECISION)]
        if not blocked and (contact := body.contact(found, PRECISION)):
            blocked = f" without {contact[1]}"
        for joints in clear[:_TRIED]:
            room = _room(chain, body, joints, scale) if home is None else 1.0
            if room == 1:
                return joints
            if room > most_room:
                best, most_room = joints, room
    if best is None:
        raise InputError(
            f"no start was found that holds the container upright{blocked}: give joints"
        )
    return best


def _candidates(chain: Chain, model: Arm, scale: float) -> Iterator[Array]:
    """Yield upright postures at each of the usual places by the base, and lastly ones all over."""
    starts = model.sampled(_SEEDS) if model.starts is None else model.starts
    turn, origin = model.base[:3, :3], frames_of(chain).base[:3, 3]
    headings = np.repeat(np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS, len(starts))
    headings += np.arctan2(turn[1, 0], turn[0, 0])
    seeds = np.tile(starts, (_HEADINGS, 1))
    sense = np.sign(model.links[0, :3, 2] @ turn[:, 2])  # of the first joint, about the base's z
    # Each ring is tried from its lowest place up, which only matters on a wall.
    rings = [it for ring in _RINGS for it in sorted(ring, key=lambda at: round(turn[2] @ at, 6))]
    places = [*_ON_A_BENCH, *rings] if turn[2, 2] > 0.9 else [*rings, *_ON_A_BENCH]
    for place in scale * np.array(places):
        seeds[:, 0] = sense * np.arctan2(place[1], place[0])
        yield _reach(chain, seeds, origin + turn @ place, headings)
    poses = chain.poses(seeds := model.sampled(_SEEDS_ALL_OVER))
    yield _reach(chain, seeds, poses[:, POSITION], _headings(poses))


def _headings(poses: Array) -> Array:
    return np.arctan2(poses[:, X_AXIS, 1], poses[:, X_AXIS, 0])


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


def _heights(chain: Chain, joints: Array) -> Array:
    """How far the container, the elbow and the wrist are from the mounting surface, (rows, 3)."""
    base, points = frames_of(chain).base, chain.poses(joints, limbs=True)
    return (points[:, [POSITION, ELBOW, WRIST]] - base[:3, 3]) @ base[:3, 2]


def _handiness(chain: Chain, joints: Array, scale: float) -> Array:
    """Distance from a singularity, times the joints' room.

    It is far less with the elbow toward the mounting surface, and less if the arm reaches over its
    own back.
    """
    room = chain.limits.room(joints).min(axis=1, initial=1.0)
    elbows = _heights(chain, joints)[:, 1]
    raised = np.where(elbows > elbows.max(initial=0.0) - scale * _ELBOW_DOWN, 1.0, 0.01)
    facing = np.where(np.abs(joints[:, 0]) > _OVER_ITS_BACK, 0.3, 1.0)
    unwound = 1 - 1e-6 * np.abs(joints).sum(axis=1)  # or rounding would choose among headings
    dexterity = np.linalg.svd(chain.jacobians(joints)[1], compute_uv=False)[:, -1]
    return raised * facing * unwound * room * dexterity


def _room(chain: Chain, body: Body, joints: Array, scale: float) -> float:
    """The share of `_MOVES` that the arm can make from `joints` in comfort, from 0 to 1.

    A move ends where the arm nears an obstacle, itself, a joint's end or a singularity, or passes
    the surface that it is mounted on, which a URDF often leaves out. A posture that reaches over
    the arm's own back never counts as having all its room.
    """
    pose = chain.poses(joints[None])[0]
    x, y, _ = pose[POSITION] - chain.links[0, :3, 3]
    cos, sin = np.cos(bearing := np.arctan2(y, x)), np.sin(bearing)
    made = 0
    for move in scale * _MOVES @ np.array([(cos, sin, 0), (-sin, cos, 0), (0, 0, 1)]):
        poses = np.tile(pose, (_STATIONS + 1, 1, 1))
        poses[:, POSITION] += np.linspace(0 * move, move, _STATIONS + 1)
        rows = track(chain, joints, poses, 0.0)
        comfortable = (
            (chain.limits.room(rows).min(axis=1) > _JOINT_ROOM)
            & (np.abs(chain.volumes(rows)) > _DEXTERITY * chain.dexterity)
            & (_heights(chain, rows).min(axis=1) > 0)
        )
        comfortable[body.near(rows, _SWING)] = False
        made += sum(itertools.takewhile(bool, comfortable.tolist()))
    return max(made - int(abs(joints[0]) > _OVER_ITS_BACK), 0) / (len(_MOVES) * _STATIONS)
