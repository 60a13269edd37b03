"""From a URDF's tree of links to an `Arm`: the chain to the flange, and what each joint carries."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bt_estop.arm.description.contacts import with_pairs
from bt_estop.arm.description.inertias import inertias, second_moments
from bt_estop.arm.description.joint_limits import Stated
from bt_estop.arm.description.meshes import as_balls
from bt_estop.arm.description.splitting import MOST_BALLS, split
from bt_estop.arm.model import LONGEST, POSE_JOINTS, Arm, Fixture, Load, Part
from bt_estop.arm.obstacles import corners_of
from bt_estop.errors import InputError
from bt_estop.quantities import Array

_TURNING = ("revolute", "continuous")
_OPENINGS = 5  # positions of a gripper's joints at which its fingers are placed


def chain_to(robot: Any, flange: str) -> list[Any]:
    """The joints that move `flange`, from the base on. Raises `InputError` if one won't do."""
    if flange not in robot.link_map:
        names = ", ".join(sorted(robot.link_map, key=lambda name: _depth(robot, name))[-12:])
        raise InputError(f"the flange '{flange}' is none of its links, which include {names}")
    joints = [joint for joint in _path(robot, flange) if joint.joint_type != "fixed"]
    for joint in joints:
        if joint.joint_type not in _TURNING or joint.mimic:
            kind = "a mimic" if joint.mimic else joint.joint_type
            raise InputError(
                f"the joint '{joint.name}' is {kind}, and those up to the flange '{flange}' must "
                "be revolute, continuous or fixed"
            )
    if len(joints) not in (POSE_JOINTS, POSE_JOINTS + 1):
        names = ", ".join(joint.name for joint in joints) or "none"
        raise InputError(
            f"{len(joints)} joints move the flange '{flange}' ({names}), and an arm must have "
            f"{POSE_JOINTS} or {POSE_JOINTS + 1}"
        )
    return joints


def _path(robot: Any, link: str) -> list[Any]:
    above = {joint.child: joint for joint in robot.joints}
    path: list[Any] = []
    while link in above:
        path.insert(0, above[link])
        link = above[link].parent
    return path


def _depth(robot: Any, link: str) -> int:
    return len(_path(robot, link))


def assembled(
    robot: Any,
    flange: str,
    stated: Stated,
    pieces_of: Callable[[Any], Array],
    tool: tuple[Load, Sequence[Array]],
    disabled: Collection[frozenset[str]],
) -> Arm:
    """The arm that ends at `flange`.

    Args:
        pieces_of: Gives the convex pieces of a collision geometry, shape (pieces, balls, 4).
        tool: A further load, and groups of such pieces for it, in the flange's frame.
        disabled: The pairs of links that an SRDF says need no check.
    """
    joints = chain_to(robot, flange)
    links, masses = np.empty((len(joints), 4, 4)), np.zeros((len(joints), 4, 4))
    named: dict[Part, str] = {}  # the link of each part and each fixture
    fixtures: list[Fixture] = []
    fixed_frames: dict[str, Array] = {}
    doubts = list(stated.doubts)
    flange_frame: Array = np.eye(4)
    past_flange = {each.name for each in robot.links if flange in _parents(robot, each.name)}
    for link, frame, placings in _placed(robot, joints, links):
        if link.name == flange:
            flange_frame = placings[0]
            _require_near(f"the flange '{flange}'", flange_frame[:3, 3])
        if frame:
            masses[frame - 1] += second_moments(link.inertial, placings[0])
        elif len(placings) == 1:
            fixed_frames[link.name] = placings[0]
        if not link.collisions:
            continue
        if len(placings) > 1 and frame < len(joints):
            doubts.append(f"'{link.name}' moves apart from the arm, so it is not kept clear of it")
            continue
        shapes = [(pieces_of(each.geometry), each.origin) for each in link.collisions]
        groups = [_swept(pieces, [it @ origin for it in placings]) for pieces, origin in shapes]
        part = _part("the tool" if link.name in past_flange else f"'{link.name}'", frame, groups)
        named[part] = link.name
        if frame:  # what is fixed to the root may be a whole room
            _require_near(f"the collision geometry of '{link.name}'", part.balls)
        elif link.name != joints[0].parent:
            boxes = [_box_round(pieces, placings[0] @ origin) for pieces, origin in shapes]
            fixtures.append(Fixture(part, np.array(boxes)))
    if (lengths := np.linalg.norm(links[1:, :3, 3], axis=1)).max() > LONGEST:
        name, length = joints[1 + lengths.argmax()].name, lengths.max()
        raise InputError(f"the joint '{name}' is {length:.0f} m from the last: a URDF is in metres")
    if tool[1]:
        groups = [_moved(flange_frame, pieces) for pieces in tool[1]]
        named[_part("the tool", len(joints), groups)] = "the tool"
    ends = np.vstack([links[1:, :3, 3], flange_frame[:3, 3]])
    for frame, joint in enumerate(joints, 1):
        if not any(frame == part.frame for part in named):
            line = as_balls(np.outer([0, 1], ends[frame - 1]))
            named[Part(f"'{joint.child}'", frame, line)] = joint.child
            doubts.append(f"'{joint.child}' has no collision geometry, and is taken as a line")
    parts = named.keys() - {fixture.part for fixture in fixtures}
    if not masses[:, 3, 3].any():
        doubts.append("its links have no inertias, so their torques are not bounded")
    arm = Arm(
        robot.name,
        joint_names=tuple(joint.name for joint in joints),
        links=links,
        flange=flange_frame,
        side=np.eye(3)[0],
        limits=stated.limits,
        torque=stated.effort,
        torque_rate=math.inf,
        inertias=(partial(inertias, masses, flange_frame),),
        load=tool[0],
        parts=tuple(sorted(filter(parts.__contains__, named), key=lambda part: part.frame)),
        fixtures=tuple(fixtures),
        base=_base([fixed_frames[name] for name in _parents(robot, joints[0].child)]),
        fixed_frames=fixed_frames,
        reach=float(np.linalg.norm([*links[1, :2, 3]]) + np.linalg.norm(ends[1:], axis=1).sum()),
        doubts=tuple(doubts),
    )
    return with_pairs(arm, named, disabled)


def _base(frames: Sequence[Array]) -> Array:
    """Pick the arm's base from the `frames` of the links between the root and the first joint.

    It is the one nearest the root that differs from the last by no more than a turn about z. A
    UR's last one, for example, is turned half round from the `base_link` that its users know.
    """
    return next(each for each in frames if np.allclose(each[:, 2:], frames[-1][:, 2:], atol=1e-6))


def _part(name: str, frame: int, groups: Sequence[Array]) -> Part:
    """A part made of groups of convex pieces. One simple piece needs no tree."""
    (count, balls, _), *others = (group.shape for group in groups)
    if count == 1 and balls <= MOST_BALLS and not others:
        return Part(name, frame, groups[0][0])
    shape = split(groups)
    return Part(name, frame, shape.hull, shape)


def _swept(pieces: Array, poses: Sequence[Array]) -> Array:
    """Place `pieces`. Those of a finger, which has many poses, become one solid round them all."""
    if len(poses) == 1:
        return _moved(poses[0], pieces)
    hull = _part("", 0, [pieces]).balls
    return np.vstack([_moved(pose, hull) for pose in poses])[None]


def _box_round(pieces: Array, pose: Array) -> Array:
    """The corners of a box that holds `pieces` and turns with their `pose`."""
    centres, radii = pieces[..., :3], pieces[..., 3:]
    low, high = (centres - radii).min(axis=(0, 1)), (centres + radii).max(axis=(0, 1))
    return _moved(pose, as_balls(corners_of(low, high)))[:, :3]


def _parents(robot: Any, link: str) -> list[str]:
    return [joint.parent for joint in _path(robot, link)]


def _require_near(what: str, points: Array) -> None:
    if (length := np.linalg.norm(points, axis=-1).max()) > LONGEST:
        raise InputError(f"{what} reaches {length:.0f} m from its joint: a URDF is in metres")


def _placed(robot: Any, chain: list[Any], links: Array) -> Iterator[tuple[Any, int, list[Array]]]:
    """Each link, the joint of `chain` that carries it, and its poses in that one's frame.

    The first pose has every other joint at zero. If those can move it, more follow, over their
    ranges. `links` is filled as `Arm` has it.
    """
    waiting: list[tuple[str, int, list[Array]]] = [(robot.base_link.name, 0, [np.eye(4)])]
    for name, frame, placings in waiting:
        yield robot.link_map[name], frame, placings
        for joint in (joint for joint in robot.joints if joint.parent == name):
            if joint in chain:
                along_z = _z_to(joint.axis)
                links[frame] = placings[0] @ joint.origin @ along_z
                waiting.append((joint.child, frame + 1, [along_z.T]))
                continue
            moves = [joint.get_child_pose(each) for each in _positions(robot, joint)]
            count = max(len(moves), len(placings))
            poses = [placings[n % len(placings)] @ moves[n % len(moves)] for n in range(count)]
            waiting.append((joint.child, frame, poses))


def _positions(robot: Any, joint: Any) -> list[float | None]:
    """Zero, and steps through the range of a joint that has one. A mimic keeps step."""
    if joint.joint_type not in (*_TURNING, "prismatic"):
        return [None]
    mimic = joint.mimic
    leader = robot.joint_map[mimic.joint] if mimic else joint
    limit = leader.limit if leader.joint_type in ("revolute", "prismatic") else None
    low, high = (limit.lower, limit.upper) if limit else (-np.pi, np.pi)
    steps = np.linspace(low, high, _OPENINGS)
    return [0.0, *(mimic.multiplier * steps + mimic.offset if mimic else steps)]


def _z_to(axis: Array) -> Array:
    """A rotation that turns z to the unit vector `axis`, shape (4, 4)."""
    across = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    across /= np.linalg.norm(across)
    rotation = np.eye(4)
    rotation[:3, :3] = np.column_stack([np.cross(across, axis), across, axis])
    return rotation


def _moved(pose: Array, balls: Array) -> Array:
    return np.concatenate([balls[..., :3] @ pose[:3, :3].T + pose[:3, 3], balls[..., 3:]], axis=-1)
