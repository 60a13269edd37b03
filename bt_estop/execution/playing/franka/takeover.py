"""A stop in whichever control mode the user's own motion runs, since franky cannot change it."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import franky
import numpy as np
from scipy.spatial.transform import Rotation

from bt_estop.arm.carrier import POSITION, Carrier, rates
from bt_estop.arm.geometry import franka_links
from bt_estop.execution.playing.executor import Plan
from bt_estop.execution.playing.franka import waypoints
from bt_estop.quantities import TICK, Array

_CARTESIAN_JERK = np.repeat([4500.0, 8500.0], 3)  # the FR3's, the lower of the two arms'
_SPACING = 40  # ticks between position waypoints
_AIM = 2  # waypoints ahead; see `waypoints` for why
# Between two positions franky accelerates as hard as it may, so it may only a little harder than
# the plan does.
_HEADROOM, _JERK_SHARE = 1.5, 0.1


def stop_motion(mode: str, plan: Plan, carrier: Carrier, state: franky.RobotState) -> Any:
    """A motion of the control mode `mode` that follows `plan` from the tick after its start."""
    start = plan.start + 1
    if mode == "Torques":
        return franky.TorqueStopMotion()
    if mode == "JointVelocities":
        return waypoints.joint_velocity_motion(plan, start, carrier.limits)
    joints = plan.between(start - 1, plan.end + (_AIM + 1) * _SPACING)
    if mode == "JointPositions":
        return _joint_positions(joints, carrier)
    tool = np.array(state.F_T_EE.matrix)
    poses = replace(carrier, links=np.concatenate([franka_links(), tool[None]])).poses(joints)
    if mode == "CartesianVelocities":
        return _cartesian_velocities(poses[: plan.end - start + waypoints.SPACING + 3], carrier)
    return _cartesian_poses(poses, carrier)


def _twist(values: Array) -> Any:
    return franky.Twist(values[:3], values[3:])


def _cartesian_velocities(poses: Array, carrier: Carrier) -> Any:
    twists = rates(poses)[:: waypoints.SPACING, ::2].reshape(-1, 6)
    speeds = np.repeat(carrier.limits.cartesian[::2], 3)
    targets = map(_twist, waypoints.aimed(twists, speeds, _CARTESIAN_JERK))
    classes = franky.CartesianVelocityWaypoint, franky.CartesianVelocityWaypointMotion
    return waypoints.velocity_motion(*classes, targets, _twist(np.zeros(6)))


def _joint_positions(joints: Array, carrier: Carrier) -> Any:
    velocities = np.gradient(joints, TICK, axis=0)
    rows = _aims(len(joints))
    targets = [
        franky.JointState(joints[row] - joints[before], velocities[row])
        for before, row in pairwise(rows)
    ]
    effort = np.abs(np.diff(velocities, axis=0) / TICK / carrier.limits.acceleration).max()
    return _position_motion(franky.JointWaypoint, franky.JointWaypointMotion, targets, effort)


def _cartesian_poses(poses: Array, carrier: Carrier) -> Any:
    motion, targets = rates(poses), []
    for before, row in pairwise(_aims(len(poses))):
        frame = poses[before, 1:]  # takes a vector of the world into the last target's frame
        turn = Rotation.from_matrix(frame @ poses[row, 1:].T).as_quat()
        pose = franky.Affine(frame @ (poses[row, POSITION] - poses[before, POSITION]), turn)
        twist = _twist((motion[row - 1, ::2] @ frame.T).ravel())
        targets.append(franky.CartesianState(pose, twist))
    effort = (np.linalg.norm(motion[:, 1::2], axis=2) / carrier.limits.cartesian[1::2]).max()
    classes = franky.CartesianWaypoint, franky.CartesianWaypointMotion
    return _position_motion(*classes, targets, effort)


def _aims(rows: int) -> list[int]:
    return [1, *range(1 + _AIM * _SPACING, rows - 1, _SPACING)]


def _position_motion(waypoint: Any, motion: Any, targets: list[Any], effort: float) -> Any:
    """Each target is relative to the one before, so it does not matter just where it begins."""
    relative = franky.ReferenceType.Relative
    timing = {
        "minimum_time": franky.Duration(_AIM * _SPACING),
        "max_total_duration": franky.Duration(_SPACING),
    }
    listed = [waypoint(target, relative, **timing) for target in targets[:-1]]
    factor = franky.RelativeDynamicsFactor(
        1.0, min(max(_HEADROOM * effort, 0.02), 1.0), _JERK_SHARE
    )
    return motion([*listed, waypoint(targets[-1], relative)], relative_dynamics_factor=factor)
