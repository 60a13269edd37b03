"""From a URDF's tree of links to an `Arm`: the chain to the flange, and what each joint carries."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bt_estop.arm.description.joint_limits import Stated
from bt_estop.arm.description.meshes import solids_round, wrapped
from bt_estop.arm.model import POSE_JOINTS, Arm, Load, Part
from bt_estop.errors import InputError
from bt_estop.quantities import Array

_TURNING = ("revolute", "continuous")
_OPENINGS = 5  # positions of a gripper's joints at which its fingers are placed
LONGEST = 10.0  # m from a joint to the next, or to anything that it carries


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
    surface_of: Callable[[Any], Array],
    tool: tuple[Load, Array],
) -> Arm:
    """The arm that ends at `flange`.

    Args:
        surface_of: Gives triangles round a piece of collision geometry.
        tool: A further load, and triangles round it, in the flange's frame.
    """
    joints = chain_to(robot, flange)
    links, masses = np.empty((len(joints), 4, 4)), np.zeros((len(joints), 4, 4))
    solids: dict[tuple[int, str], list[Array]] = {}
    doubts = list(stated.doubts)
    flange_frame: Array = np.eye(4)
    past_flange = {each.name for each in robot.links if flange in _parents(robot, each.name)}
    for link, frame, placings in _placed(robot, joints, links):
        if link.name == flange:
            flange_frame = placings[0]
            _require_near(f"the flange '{flange}'", flange_frame[:3, 3])
        if frame:
            masses[frame - 1] += _second_moments(link.inertial, placings[0])
        if len(placings) > 1 and frame < len(joints):
            doubts.append(f"'{link.name}' moves apart from the arm, so it is not kept clear of it")
            continue
        name = "the tool" if link.name in past_flange else f"'{link.name}'"
        for each, placing in itertools.product(link.collisions, placings):
            surface = _moved(placing @ each.origin, surface_of(each.geometry))
            if frame:  # what is fixed to the base may be a whole room
                _require_near(f"the collision geometry of '{link.name}'", surface)
            solids.setdefault((frame, name), []).append(surface)
    if (lengths := np.linalg.norm(links[:, :3, 3], axis=1)).max() > LONGEST:
        name, length = joints[lengths.argmax()].name, lengths.max()
        raise InputError(f"the joint '{name}' is {length:.0f} m from the last: a URDF is in metres")
    if len(tool[1]):
        solids.setdefault((len(joints), "the tool"), []).append(_moved(flange_frame, tool[1]))
    ends = np.vstack([links[1:, :3, 3], flange_frame[:3, 3]])
    for frame, joint in enumerate(joints, 1):
        if not any(frame == carrier for carrier, _ in solids):
            solids[frame, f"'{joint.child}'"] = [wrapped(np.outer([0, 1], ends[frame - 1]))]
            doubts.append(f"'{joint.child}' has no collision geometry, and is taken as a line")
    if not masses[:, 3, 3].any():
        doubts.append("its links have no inertias, so their torques are not bounded")
    return Arm(
        robot.name,
        joint_names=tuple(joint.name for joint in joints),
        links=links,
        flange=flange_frame,
        side=np.eye(3)[0],
        limits=stated.limits,
        torque=stated.effort,
        torque_rate=math.inf,
        inertias=(partial(_inertias, masses, flange_frame),),
        load=tool[0],
        parts=tuple(
            Part(name, frame, balls)
            for frame, name in sorted(solids, key=lambda key: (key[0], key[1] == "the tool"))
            for balls in solids_round(np.vstack(solids[frame, name]))
        ),
        reach=float(np.linalg.norm([*links[1, :2, 3]]) + np.linalg.norm(ends[1:], axis=1).sum()),
        doubts=tuple(doubts),
    )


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


def _moved(pose: Array, points: Array) -> Array:
    return points @ pose[:3, :3].T + pose[:3, 3]


def _second_moments(inertial: Any, pose: Array) -> Array:
    """∫ p pᵀ dm over a link at `pose`, with p = (x, y, z, 1). Those of several bodies add up."""
    own = np.zeros((4, 4))
    own[:3, :3] = np.trace(inertial.inertia) / 2 * np.eye(3) - inertial.inertia
    own[3, 3] = inertial.mass
    placed = pose @ inertial.origin
    return placed @ own @ placed.T


def _inertias(masses: Array, flange: Array, load: Load) -> Array:
    """As `Arm.inertias`, from each link's `_second_moments`."""
    masses, point = masses.copy(), flange @ [*load.centre, 1.0]
    masses[-1] += load.mass * np.outer(point, point)
    table = np.zeros((len(masses), 5, 3))
    for row, moments in zip(table, masses, strict=True):
        mass = moments[3, 3]
        centre = moments[:3, 3] / (mass or 1.0)
        spread = moments[:3, :3] - mass * np.outer(centre, centre)
        row[:3], row[3], row[4, 0] = np.trace(spread) * np.eye(3) - spread, centre, mass
    return table
