"""Ticks a tree to its end, and leaves the arm at rest however that comes."""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Callable, Iterator
from types import FrameType

from py_trees.behaviour import Behaviour
from py_trees.common import Status
from py_trees.trees import BehaviourTree

from bt_estop.behaviours.narration import Narrator
from bt_estop.execution.process import handling_signals
from bt_estop.execution.robot import Robot
from bt_estop.quantities import TICK, require_number


def run(
    root: Behaviour,
    robot: Robot,
    *,
    time_limit: float | None = None,
    on_change: Callable[[Behaviour], None] | None = None,
) -> Status:
    """Check the tree's paths, set it up, and tick it until it succeeds or fails.

    Ctrl-C, SIGTERM, SIGHUP and the time limit stop the arm and give INVALID. An exception from a
    node stops it too, and is then passed on.

    Args:
        root: The tree.
        robot: The arm, which stays open.
        time_limit: Seconds of robot time after which to give up.
        on_change: Called with `root` after each tick that changed a node's status.

    Raises:
        InputError: If a path cannot be followed. Nothing has moved.
    """
    from bt_estop.behaviours.rehearsal import rehearse

    if time_limit is not None:
        require_number("time_limit", time_limit, "positive")
    rig, tree = robot._rig, BehaviourTree(root)
    status, reason = Status.INVALID, "the tree has finished"
    try:
        tree.setup(robot=robot)
        outset = rig.owner.problem, rig.estimate.payload, rig.estimate.joints
        rig.solver.services.library.add(rehearse(root, outset, rig.owner.anchor))
    except BaseException:
        tree.shutdown()
        raise
    rig.recorder.begin()
    signals, narrator = _Signals(), Narrator(root, robot)
    with handling_signals(signals.handle):
        try:
            status, reason = _tick(tree, robot, time_limit, on_change, signals, narrator)
        except KeyboardInterrupt:
            reason = signals.caught or "interrupted"
        except Exception as error:
            reason = f"the tree raised {type(error).__name__}: {error}"
            raise
        finally:
            rig.status = status.name
            if status is Status.INVALID:
                robot.stop(reason)
            rig.settle(reason)
            if root.status is Status.RUNNING:
                root.stop(Status.INVALID)
                narrator.look()
            tree.shutdown()
    return status


def _tick(
    tree: BehaviourTree,
    robot: Robot,
    time_limit: float | None,
    on_change: Callable[[Behaviour], None] | None,
    signals: _Signals,
    narrator: Narrator,
) -> tuple[Status, str]:
    rig = robot._rig
    period = max(round(1 / robot.settings.tick_rate / TICK), 1)
    began, due = robot.time, rig.executor.now()
    while not signals.caught:
        if time_limit is not None and robot.time - began >= time_limit:
            return Status.INVALID, f"the time limit of {time_limit:g} s ran out"
        with signals.insistence():
            tree.tick()
        if narrator.look() and on_change:
            on_change(tree.root)
        if tree.root.status is not Status.RUNNING:
            return tree.root.status, "the tree has finished"
        if rig.owner.lost:
            return Status.FAILURE, "the robot is lost"
        now = rig.executor.now()
        due = min(max(due + period, now + 1), now + period)
        rig.sleep(due - now)
    return Status.INVALID, signals.caught


class _Signals:
    """Turns signals into a flag, so that none can cut a stop short."""

    def __init__(self) -> None:
        self.caught: str | None = None
        self._ticking = False

    @contextlib.contextmanager
    def insistence(self) -> Iterator[None]:
        """Lets a second signal break out of a node that is stuck."""
        self._ticking = True
        try:
            yield
        finally:
            self._ticking = False

    def handle(self, number: int, frame: FrameType | None) -> None:
        repeated = self.caught is not None
        self.caught = self.caught or f"interrupted by {signal.Signals(number).name}"
        if repeated and self._ticking:
            raise KeyboardInterrupt
