"""Whether a task can be done from here, so that an order can be declined before it is begun."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status

from bt_estop.behaviours.node import RobotNode, resolved
from bt_estop.errors import InputError
from bt_estop.execution.robot import Robot
from bt_estop.files.text import printable

if TYPE_CHECKING:
    from bt_estop.execution.deciding.workers import Job


@dataclass(frozen=True)
class Feasibility:
    """The answer of `can_do`: true if the task can be done, or else `reason` says why not."""

    reason: str | None = None

    def __bool__(self) -> bool:
        return self.reason is None


def can_do(task: Behaviour, robot: Robot) -> Feasibility:
    """Plan every move that `task` can come to, from where the arm rests. Nothing moves.

    It follows the task's changes of container and obstacles, with the values that are on the
    blackboard now. What cannot be known, such as the path of a transport of your own, is a no.

    Raises:
        InputError: If the arm is moving.
    """
    if not isinstance(task, Behaviour):
        raise InputError(f"task must be a py_trees behaviour, not {task!r}")
    if not isinstance(robot, Robot):
        raise InputError(f"robot must be a bt_estop.Robot, not {robot!r}")
    if not robot.at_rest:
        raise InputError("the arm is moving, so where the task would start is not known")
    return _question(task, robot)()


def _question(task: Behaviour, robot: Robot) -> Callable[[], Feasibility]:
    from bt_estop.behaviours.rehearsal import accepted

    rig, fault = robot._rig, robot.fault
    outset, anchor = (
        (rig.owner.problem, rig.estimate.payload, rig.estimate.joints),
        rig.owner.anchor,
    )

    def answer() -> Feasibility:
        try:
            if not fault:
                rig.solver.services.library.add(accepted(task, outset, anchor))
        except InputError as error:
            return Feasibility(str(error))
        return Feasibility(fault)

    return answer


class CanDo(RobotNode):
    """Succeeds if a task can be done from where the arm rests. It is RUNNING while it plans.

    Args:
        name: The node's name.
        task: The name of the node in this tree that does the task; in Python also the node itself.
        reason_key: A blackboard key to get the reason, or none if it can be done.
    """

    def __init__(self, name: str, task: Behaviour | str, reason_key: str | None = None) -> None:
        super().__init__(name)
        if not isinstance(task, Behaviour | str):
            raise InputError(f"task must be a node or a node's name, not {task!r}")
        if reason_key is not None and not (isinstance(reason_key, str) and "." not in reason_key):
            raise InputError(f"reason_key must be a name without dots, not {reason_key!r}")
        self.task, self.reason_key = task, reason_key
        self._answer: Job[Feasibility] | None = None
        self._asked: list[object] = []

    def setup(self, **kwargs: Any) -> None:
        """Take the robot, and find the task."""
        super().setup(**kwargs)
        self._task()

    def _end(self, status: Status) -> None:
        if self._answer:
            self._answer.cancel()
        self._answer = None

    def update(self) -> Status:
        """Ask once the arm is at rest, and again if anything changes meanwhile."""
        if not self.robot.at_rest:
            self._end(Status.INVALID)
            self.feedback_message = "waiting for the arm to be at rest"
            return Status.RUNNING
        if self._answer and self._answer.done() and self._asked != self._facts():
            self._answer = None
        if self._answer is None:
            self._asked = self._facts()
            question = _question(self._task(), self.robot)
            self._answer = self._rig.solver.look_ahead.submit(lambda give_way: question())
        if not self._answer.done():
            self.feedback_message = "planning"
            return Status.RUNNING
        reason = self._answer.result().reason
        self.feedback_message = printable(reason or "")
        if self.reason_key:
            Blackboard.set(self.reason_key, reason)
        return Status.FAILURE if reason else Status.SUCCESS

    def _facts(self) -> list[object]:
        """What the answer depends on, apart from where the arm is."""
        facts: list[object] = [self._rig.estimate.payload]
        for node in self._task().iterate():
            for value in node._given() if isinstance(node, RobotNode) else ():
                with contextlib.suppress(InputError):
                    facts.append(repr(resolved(value)))
        return facts

    def _task(self) -> Behaviour:
        if isinstance(self.task, Behaviour):
            return self.task
        # The nearest counts, so that a subtree that asks about its own task can be used twice.
        above: Behaviour | None = self
        found: list[Behaviour] = []
        while above and not found:
            found = [node for node in above.iterate() if node.name == self.task]
            found = [node for node in found if node is not self]
            above = above.parent
        if len(found) != 1:
            raise InputError(
                f"{self.name}: its task must be the name of one node, and {len(found)} are called "
                f"'{self.task}'{self._place}"
            )
        return found[0]
