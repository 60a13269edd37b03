"""Times how long the simulated arm stands, on the wall clock. It uses only the public API.

The arm stands on a tick if its commanded joints do not change at all.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.composites import Sequence

import bt_estop as bt
from benchmarks import tasks
from benchmarks.outside import TICK, Array, Recording


def _steps(task: tasks.Task, tree: Callable[[bt.Robot], Behaviour], **options: object) -> Array:
    """Run a tree, and return the largest change of a commanded joint on each tick."""
    Blackboard.clear()
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        with bt.Robot(tasks.container(task), tasks.settings(task), trace=trace) as robot:
            status = bt.run(tree(robot), robot, time_limit=300, **options)
        if status is not Status.SUCCESS or robot.summary().faults:
            raise RuntimeError(f"the run failed: {robot.summary()}")
        return np.abs(np.diff(Recording.read(trace).joints, axis=0)).max(axis=1)


def _set_offs(steps: Array, asked: list[float], ended: list[float]) -> list[tuple[float, float]]:
    """Return the wait and the duration of the motion between each pair of times, in seconds."""
    found = []
    for first, last in zip(asked, ended, strict=True):
        moving = np.flatnonzero(steps[round(first / TICK) : round(last / TICK)])
        found.append((moving[0] * TICK, np.ptp(moving) * TICK))
    return found


def known(task: tasks.Task) -> list[float]:
    """Return the seconds for which the arm stands between each two moves of the task."""
    moves, ends, clocks = tasks.transports(task), [0], []

    def tree(robot: bt.Robot) -> Behaviour:
        clocks.append(robot)
        return bt.EmergencyStop("Guard", Sequence("Task", True, moves), [bt.Manual()])

    def note(root: Behaviour) -> None:
        if len(ends) <= len(moves) and moves[len(ends) - 1].status is Status.SUCCESS:
            ends.append(round(clocks[0].time / TICK))

    steps = _steps(task, tree, on_change=note)
    # Counting between the middles of the moves does not depend on when the tree saw them end.
    middles = [
        first + int(np.median(np.flatnonzero(steps[first:end]))) for first, end in pairwise(ends)
    ]
    return [np.sum(steps[first:end] == 0) * TICK for first, end in pairwise(middles)]


class _Order(Behaviour):
    """Writes a goal that nothing could have foreseen, and notes when."""

    def __init__(self, goal: list[float], robot: bt.Robot, asked: list[float]) -> None:
        super().__init__("Order")
        self._goal, self._robot, self._asked = goal, robot, asked

    def update(self) -> Status:
        Blackboard.set("goal", self._goal)
        self._asked.append(self._robot.time)
        return Status.SUCCESS


def unforeseen(task: tasks.Task) -> list[tuple[float, float]]:
    """Return each move's wait and duration, when its goal comes at the last moment."""
    asked: list[float] = []

    def tree(robot: bt.Robot) -> Behaviour:
        nodes: list[Behaviour] = []
        for move in task["moves"]:
            nodes += [_Order(move["points"][-1], robot, asked), bt.MoveTo("Move", bt.Ref("goal"))]
        return bt.EmergencyStop("Guard", Sequence("Task", True, nodes), [bt.Manual()])

    steps = _steps(task, tree)
    return _set_offs(steps, asked, [*asked[1:], len(steps) * TICK])


def resumed(task: tasks.Task) -> list[tuple[float, float]]:
    """Stop each move once, and return the wait and the duration of its remainder.

    The hazard clears as soon as the arm is at rest, and the wait counts from then.
    """
    moves, random = tasks.transports(task), np.random.default_rng([35, task["seed"]])
    cleared: dict[int, float] = {}
    ended: dict[int, float] = {}
    fired: set[int] = set()

    def tree(robot: bt.Robot) -> Behaviour:
        delays = random.uniform(0.0, 0.4, len(moves))  # seconds of motion before each hazard

        def hazard(now: bt.Situation) -> bool:
            number = next(n for n, it in enumerate(moves) if it.status is not Status.SUCCESS)
            ended[number] = robot.time
            if number not in fired and np.linalg.norm(now.velocity) > 0.05:
                delays[number] -= 1 / robot.settings.tick_rate
                if delays[number] < 0:
                    fired.add(number)
            elif number in fired and number not in cleared and robot.at_rest:
                cleared[number] = robot.time
            return number in fired and number not in cleared

        return bt.EmergencyStop("Guard", Sequence("Task", True, moves), [hazard], resume_after=0)

    steps = _steps(task, tree)
    moved = [n for n in cleared if steps[round(cleared[n] / TICK) : round(ended[n] / TICK)].any()]
    return _set_offs(steps, [cleared[n] for n in moved], [ended[n] for n in moved])
