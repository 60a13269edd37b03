"""Plans a tree's transports without a robot, so that a bad path is found before anything moves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from py_trees.behaviour import Behaviour

from bt_estop.behaviours.moves import FollowPath, Lissajous, MoveThrough
from bt_estop.behaviours.payload import SetContainer
from bt_estop.behaviours.transport import StreamingTransport, Transport
from bt_estop.errors import InputError
from bt_estop.execution.assembly import stop_problem
from bt_estop.execution.payload import Payload
from bt_estop.execution.rig import Rig
from bt_estop.execution.settings import RobotSettings
from bt_estop.liquid.container import Container
from bt_estop.planning.course import RouteCourse
from bt_estop.planning.problem import StopProblem
from bt_estop.quantities import TICK, Array


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """One transport as it would be run: joint positions for each tick, and its stops' setting."""

    node: Transport
    joints: Array
    problem: StopProblem
    payload: Payload

    @property
    def name(self) -> str:
        """The transport's name."""
        return self.node.name

    @property
    def duration(self) -> float:
        """Seconds from rest to rest."""
        return (len(self.joints) - 1) * TICK


def rehearse(
    root: Behaviour,
    container: Container | None,
    settings: RobotSettings,
    rig: Rig | None = None,
    users_too: bool = False,
) -> list[Rehearsal]:
    """Plan each transport in the order written, from where the one before it ends.

    One whose path is not known yet is left out: a stream, or one whose goal is not on the
    blackboard. As a branch may be skipped, a path is only refused, with `InputError`, if it fails
    from every place that the arm has lately been.

    Args:
        rig: Start from where this arm is, under the limits in force there.
        users_too: Also call the `trajectory` of users' transports, which a run calls only once.
    """
    payload = Payload.of(container)
    problem = stop_problem(settings, payload, real=settings.host != "sim")
    visited = [np.array(settings.joints, dtype=float)]
    if rig is not None:
        estimate, problem = rig.observer.estimate, rig.owner.problem
        payload, visited = estimate.payload, [estimate.joints]
    rehearsals: list[Rehearsal] = []
    certain = True
    for node in root.iterate():
        if isinstance(node, SetContainer):
            payload = Payload.of(node.container, node.surface_depth, payload)
            problem = replace(problem, liquid=payload.planned)
        elif isinstance(node, Transport):
            try:
                known = users_too or isinstance(node, Lissajous | MoveThrough | FollowPath)
                rehearsal = _first_rehearsal(node, problem, payload, visited) if known else None
            except InputError as error:
                if certain:  # otherwise it may well start somewhere that is not known here
                    raise InputError(f"{node.name}: {error}") from None
                rehearsal = None
            certain &= rehearsal is not None
            if rehearsal is not None:
                rehearsals.append(rehearsal)
                visited = [rehearsal.joints[-1], *visited[:7]]
    return rehearsals


def _first_rehearsal(
    node: Transport, problem: StopProblem, payload: Payload, starts: list[Array]
) -> Rehearsal | None:
    if isinstance(node, StreamingTransport):
        return None
    errors = []
    for joints in starts:
        planner = payload.planner(problem, joints)
        try:
            lay_out = node._lay_out(planner.pose[0])
        except InputError:
            return None
        try:
            course = planner.course(lay_out(planner))
            assert isinstance(course, RouteCourse)
            rows = planner.follow(course, joints, 0, round(course.duration / TICK) + 2)
        except InputError as error:
            errors.append(error)
        else:
            return Rehearsal(node, np.vstack([joints, rows]), problem, payload)
    raise errors[0]
