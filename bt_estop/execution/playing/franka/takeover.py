"""A stop in whichever control mode the user's own motion runs, since franky cannot change it."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, Final, Literal

import franky
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bt_estop.arm.chain import Chain, rates
from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.geometry import POSITION
from bt_estop.execution.playing.drive import SPACING
from bt_estop.execution.playing.franka import waypoints
from bt_estop.quantities import TICK, Array
from bt_estop.safety.gate import Checked
from bt_estop.safety.plan import Plan

# A Cartesian command leaves one joint to the robot, unless it gives the third, the elbow, as well.
_ELBOW = 2
_ELBOW_JUMP = 0.001  # rad/s
_PARTS = ("translation", "rotation", "elbow")
_SPACING = 10  # ticks between position waypoints
_AIM = 5  # waypoints ahead; see `waypoints` for why
# Between two positions franky accelerates as hard as it may, so it may only a little harder than
# the plan does, and with a little more jerk.
_HEADROOM = np.array([1.3, 2.5])
# Looks count as well as ticks, so that reports which wait for a busy Python are not missed.
_QUIET_LOOKS, _QUIET_TICKS = 4, 12
_KEPT_STOPS = 3  # by when franky has let go of the oldest


class UsersMotion:
    """See `External`. One stands for each of the user's motions in turn. `now` gives the tick."""

    def __init__(self, connection: franky.Robot, now: Callable[[], int]) -> None:
        self._connection, self._now, self._lock = connection, now, threading.RLock()
        self._stops: deque[_SentStop] = deque(maxlen=_KEPT_STOPS)
        self.cartesian = self.overridden = self._took_over = False
        self.commands: Literal["positions", "velocities", "torques"] = "velocities"

    def look(self, mode: Any, clock: int) -> None:
        """Take in the robot's control mode, or None, with its clock at so many milliseconds."""
        if mode is not None:
            self.cartesian = mode.name.startswith("Cartesian")
            moves: Final = "velocities" if mode.name.endswith("Velocities") else "positions"
            self.commands = "torques" if mode.name == "Torques" else moves
        elif self._took_over:
            self._took_over = False
            self._connection.join_motion(0.5)  # raises whatever ended it
        with self._lock:
            sent = self._took_over and bool(self._stops)
            self.overridden = sent and self._stops[-1].replaced(clock)

    def take_over(self, plan: Checked, parts_at: int, chain: Chain) -> None:
        """Preempt it in its own mode."""
        if (mode := self._connection.current_control_signal_type) is not None:
            self._took_over = True
            try:
                # If it is late, all of it is still played: the arm is nearest to its start.
                first = min(self._now(), parts_at) - 1
                rest = Plan(first, plan.between(first, max(plan.end, first + 2)))
                motion = stop_motion(mode.name, rest, chain, self._connection)
                with self._lock:
                    self._stops.append(_SentStop(motion))
                    self.overridden = False
                self._connection.move(motion, asynchronous=True)
            except Exception:
                self.abort()
                raise

    def abort(self) -> None:
        """A spill is better than an arm that carries on."""
        self._connection.stop()


class _SentStop:
    """Tells when a stop has been replaced: the robot's clock goes on, and its reports do not.

    It holds the motion, since franky would wait for Python's lock to free one with a callback.
    """

    def __init__(self, motion: Any) -> None:
        self._motion, self._quiet = motion, 0
        self._reports = reports = deque[int](maxlen=1)  # not `self`: that would be a cycle in C++
        motion.register_callback(lambda state, *_: reports.append(state.time.to_msec()))
        self._seen = self._since = 0

    def replaced(self, clock: int) -> bool:
        """Take another look, with the robot in control and its clock at so many milliseconds."""
        newest = self._reports[-1] if self._reports else -1
        if newest != self._seen:
            self._seen, self._since, self._quiet = newest, clock, 0
        self._quiet += 1
        return self._quiet > _QUIET_LOOKS and clock - self._since > _QUIET_TICKS


def stop_motion(mode: str, plan: Plan, chain: Chain, connection: franky.Robot) -> Any:
    """A motion of the control mode `mode` that follows `plan` from the tick after its start."""
    start = plan.start + 1
    if mode == "Torques":
        return franky.TorqueStopMotion()
    if mode == "JointVelocities":
        steps = np.diff(plan.between(start - 1, max(plan.end, start) + SPACING), axis=0)
        return waypoints.joint_velocity_motion(steps[::SPACING] / TICK, chain.limits)
    joints = plan.between(start - 1, plan.end + (_AIM + 1) * _SPACING)
    if mode == "JointPositions":
        return _joint_positions(joints, chain)
    tool = np.array(connection.state.F_T_EE.matrix)
    # In the base's frame, level or not.
    poses = replace(chain, links=np.concatenate([FRANKAS["fr3"].links, tool[None]])).poses(joints)
    if mode == "CartesianVelocities":
        rows = plan.end - start + SPACING + 3
        return _cartesian_velocities(poses[:rows], joints[:rows, _ELBOW], chain, connection)
    return _cartesian_poses(poses, joints[:, _ELBOW], connection)


def _limits(connection: franky.Robot, kind: str) -> Array:
    """What franky allows each axis of translation and rotation, and the elbow."""
    each = [getattr(connection, f"{part}_{kind}_limit").get() for part in _PARTS]
    return np.repeat(each, [3, 3, 1]) * getattr(connection.relative_dynamics_factor, kind)


def _may_give_elbow(state: franky.RobotState) -> bool:
    """franky starts the elbow from `delbow_c`, so that must be what the joint is doing."""
    return bool(abs(state.delbow_c - state.dq_d[_ELBOW]) < _ELBOW_JUMP)


def _velocity(values: Array, elbow: bool) -> Any:
    twist = franky.Twist(values[:3], values[3:6])
    return franky.RobotVelocity(twist, values[6] if elbow else None)


def _cartesian_velocities(
    poses: Array, elbow: Array, chain: Chain, connection: franky.Robot
) -> Any:
    twists = np.column_stack([rates(poses)[:, ::2].reshape(-1, 6), np.diff(elbow)[1:] / TICK])
    speeds = np.append(np.repeat(chain.limits.cartesian[::2], 3), chain.limits.velocity[_ELBOW])
    aimed = waypoints.aimed(twists[::SPACING], speeds, _limits(connection, "jerk"))
    given = _may_give_elbow(connection.state)
    targets = [_velocity(row, given) for row in aimed]
    classes = franky.CartesianVelocityWaypoint, franky.CartesianVelocityWaypointMotion
    return waypoints.velocity_motion(*classes, targets, _velocity(np.zeros(7), given))


def _joint_positions(joints: Array, chain: Chain) -> Any:
    velocities = np.gradient(joints, TICK, axis=0)
    rows = _aims(len(joints))
    targets = [
        franky.JointState(joints[row] - joints[before], velocities[row])
        for before, row in pairwise(rows)
    ]
    limits, accelerations = chain.limits, np.diff(velocities, axis=0) / TICK
    effort = (
        np.abs(accelerations / limits.acceleration).max(),
        _steepest(accelerations / limits.jerk),
    )
    return _position_motion(franky.JointWaypoint, franky.JointWaypointMotion, targets, effort)


def _cartesian_poses(poses: Array, elbow: Array, connection: franky.Robot) -> Any:
    motion, targets, given = rates(poses), [], _may_give_elbow(connection.state)
    for before, row in pairwise(_aims(len(poses))):
        frame = poses[before, 1:]  # takes a vector of the world into the last target's frame
        turn = Rotation.from_matrix(frame @ poses[row, 1:].T).as_quat()
        pose = franky.Affine(frame @ (poses[row, POSITION] - poses[before, POSITION]), turn)
        twist, spin = (motion[row - 1, ::2] @ frame.T).ravel(), (elbow[row + 1] - elbow[row]) / TICK
        whole = franky.RobotPose(
            pose, franky.ElbowState(elbow[row] - elbow[before]) if given else None
        )
        targets.append(franky.CartesianState(whole, _velocity(np.append(twist, spin), given)))
    accelerations = np.column_stack([motion[:, 1::2].reshape(-1, 6), np.diff(elbow, 2) / TICK**2])
    shares = np.abs(accelerations) / _limits(connection, "acceleration")
    effort = shares.max(), _steepest(accelerations / _limits(connection, "jerk"))
    classes = franky.CartesianWaypoint, franky.CartesianWaypointMotion
    return _position_motion(*classes, targets, effort)


def _steepest(rows: Array) -> float:
    """The largest rate of change from one waypoint to the next."""
    return float(np.abs(rows[_SPACING:] - rows[:-_SPACING]).max() / (_SPACING * TICK))


def _aims(rows: int) -> list[int]:
    return [1, *range(1 + _AIM * _SPACING, rows - 1, _SPACING)]


def _position_motion(waypoint: Any, motion: Any, targets: list[Any], effort: ArrayLike) -> Any:
    """Each target is relative to the one before, so it does not matter just where it begins."""
    relative = franky.ReferenceType.Relative
    timing = {
        "minimum_time": franky.Duration(_AIM * _SPACING),
        "max_total_duration": franky.Duration(_SPACING),
    }
    listed = [waypoint(target, relative, **timing) for target in targets[:-1]]
    factor = franky.RelativeDynamicsFactor(1.0, *np.clip(_HEADROOM * effort, (0.02, 0.001), 1.0))
    return motion([*listed, waypoint(targets[-1], relative)], relative_dynamics_factor=factor)
