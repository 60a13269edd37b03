"""The decorator that preempts its child when a hazard fires."""

from __future__ import annotations

import logging
import re
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.decorators import Decorator

from bt_estop.behaviours.mpc_stop import MpcStop
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.transport import Transport
from bt_estop.files.text import printable
from bt_estop.hazards.function import require_hazards
from bt_estop.hazards.monitor import HazardMonitor
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.reading import require_key
from bt_estop.quantities import Delay, require_direction, require_number

logger = logging.getLogger("bt_estop")


class EmergencyStop(Decorator, RobotNode):
    """Check hazards before each tick of the child, and stop the arm unspilled when one fires.

    It stays RUNNING until the arm is at rest. Then it fails, and keeps failing until it is reset;
    or, if resume was chosen, it waits and carries on from where the child was.

    Args:
        name: The node's name.
        child: What to guard.
        hazards: Any of these stops the arm.
        resume_after: Carry on once the hazards have stayed clear for this long.
        resume_on_reset: Wait, and carry on after a reset.
        reset_key: A blackboard flag that resets it on turning true.
    """

    def __init__(
        self,
        name: str,
        child: Behaviour,
        hazards: Sequence[Hazard],
        resume_after: Delay | None = None,
        resume_on_reset: bool = False,
        reset_key: str | None = None,
    ) -> None:
        super().__init__(name, child)
        self.hazards = require_hazards(hazards)
        self.resume_after = resume_after
        if resume_after is not None:
            require_number("resume_after", resume_after, "non-negative")
        self.resume_on_reset = resume_on_reset
        self.reset_key = None if reset_key is None else require_key(reset_key)
        self._braking = MpcStop()
        self._braking.parent = self
        self.children.append(self._braking)
        self._monitor: HazardMonitor | None = None
        self._lock = threading.RLock()  # alarms and resets come from any thread
        self._alarm: Alarm | None = None
        self._broken = False  # by a failure, from which only a reset leads on
        self._watching = self._preempted = self._overlooked = self._latched = False
        self._reset_asked = self._acknowledged = False
        self._announced_since = False  # an alarm that a pending reset cannot have answered
        self._flag_was = True
        self._reported: deque[str] = deque(maxlen=16)
        self._clear_since: float | None = None
        self._entered = 0.0

    @property
    def alarm(self) -> Alarm | None:
        """Why it has stopped; None unless it is stopping, waiting or latched."""
        return self._alarm

    def reset(self) -> None:
        """Release the latch at the next tick. Safe from any thread; moves nothing by itself."""
        self._reset_asked, self._announced_since = self._alarm is not None, False

    def setup(self, **kwargs: Any) -> None:
        """Start watching the hazards."""
        super().setup(**kwargs)
        if self._monitor:
            self._monitor.close()
        self._monitor = HazardMonitor(self.hazards, self._rig.executor.realtime)
        self._monitor.open(self._announced, **kwargs)

    def shutdown(self) -> None:
        """Stop the arm if this branch is running, wait for rest, and let go of the hazards."""
        if self._robot is not None and self._watching:
            self._rig.settle("the tree was shut down")
            self._leave()
        if self._monitor:
            self._monitor.close()

    def tick(self) -> Iterator[Behaviour]:
        """Hazards first, then either the child or the stop."""
        if not self._watching:
            self._enter()
        self._watch()
        status = None
        if self._alarm is None:
            status = yield from self._tick_child()
        if status is None:
            status = yield from self._tick_stop()
        if status is not Status.RUNNING:
            self.stop(status)
        self.status = status
        yield self

    def update(self) -> Status:
        """Unused: `tick` decides, since the child must not run before the hazards are checked."""
        return self.status

    def stop(self, new_status: Status) -> None:
        """End both children. A stop in progress goes on without them."""
        if new_status is not Status.SUCCESS and self._watching and not self._latched:
            self._rig.owner.stop_foreign(f"'{self.name}' was interrupted by the tree")
        try:
            super().stop(new_status)
        finally:
            if new_status is Status.INVALID:
                self._braking.stop(new_status)
            if self._watching:
                self._leave()

    def tip(self) -> Behaviour | None:
        """The deepest node that was ticked."""
        if self._alarm is not None and self._braking.status is not Status.RUNNING:
            return self if self.status is not Status.INVALID else None
        return self._braking.tip() or super().tip()

    def _enter(self) -> None:
        self._entered, self._overlooked = self._rig.path_time, True
        with self._lock:
            self._watching = True
            if self._alarm is not None and not self._latched:
                self._rig.owner.hold(self)

    def _leave(self) -> None:
        with self._lock:
            self._watching, self._slow_to, self._clear_since = False, 1.0, None
            self._rig.owner.lift(self, resume=False)
            self._rig.owner.foreign.guards.pop(self, None)

    def _watch(self) -> None:
        """Take in resets and failures, and check the hazards."""
        rig, monitor = self._rig, self._monitor
        assert monitor is not None
        rig.owner.foreign.guards[self] = rig.executor.now()
        if self._take_reset():
            monitor.reset()
        if self._overlooked:
            self._overlooked = False
            monitor.restart()
        if rig.owner.fault and not self._broken:
            self._fire(Alarm(rig.owner.fault, fault=True), broken=True)
        alarm = monitor.check(self._situation())
        if alarm is not None and alarm.slow_to is None:
            self._fire(alarm)
        elif monitor.ready:
            self._clear_since = self.robot.time if self._clear_since is None else self._clear_since
            slow_to = 1.0 if alarm is None or alarm.slow_to is None else alarm.slow_to
            if alarm is not None and self._slow_to == 1.0:
                rig.note("warning", reason=alarm.reason, slow_to=slow_to)
            self._slow_to = slow_to

    def _take_reset(self) -> bool:
        asked, self._reset_asked = self._reset_asked, False
        if self.reset_key is not None:
            # Only a rising edge counts, so a stuck button cannot defeat the latch.
            flag = Blackboard.exists(self.reset_key) and _is_true(Blackboard.get(self.reset_key))
            asked, self._flag_was = asked or (flag and not self._flag_was), flag
        overruled, self._announced_since = self._announced_since, False
        if not asked or overruled or self._alarm is None:
            return False
        self._rig.owner.reset()
        self._acknowledged = True
        if not self._may_resume and self.status is not Status.RUNNING:
            self._clear(resume=False)
        return True

    def _situation(self) -> Situation:
        rig = self._rig
        estimate = rig.observer.estimate
        return Situation(
            self.robot.time, round(rig.path_time - self._entered, 6), estimate.position,
            estimate.velocity, *rig.stop_ahead(), estimate.force, estimate.contact, rig.state_age,
            Blackboard.get,
        )  # fmt: skip

    def _announced(self, alarm: Alarm) -> None:
        with self._lock:
            self._announced_since = True
            if self._watching:
                self._fire(alarm)

    def _fire(self, alarm: Alarm, broken: bool = False) -> None:
        with self._lock:
            # A reason's figures change from tick to tick, which does not make it another hazard.
            owner, kind = self._rig.owner, re.sub(r"[-\d.]+", "", alarm.reason)
            moving = owner.job is not None and not self._latched  # as on re-entry in a Parallel
            if broken and owner.fault:
                owner.hold(self)  # the owner has stopped already, and said why
            elif kind not in self._reported or self._clear_since is not None or moving:
                self._reported.append(kind)
                direction = alarm.direction and require_direction("direction", alarm.direction)
                owner.stop(alarm.reason, direction, holder=self)
            if self._alarm is None or broken:
                self._alarm, self._broken = alarm, broken
            self._clear_since, self._acknowledged = None, False

    @property
    def _may_resume(self) -> bool:
        return (self.resume_after is not None or self.resume_on_reset) and not self._broken

    def _tick_child(self) -> Generator[Behaviour, None, Status | None]:
        """The child's status, or None if an alarm has come meanwhile."""
        if self._monitor is None or not self._monitor.ready:
            self.feedback_message = "waiting for the hazards to answer"
            return Status.RUNNING
        try:
            yield from self.decorated.tick()
        except Exception as error:
            logger.exception("a node below %r raised", self.name)
            self._fire(Alarm(f"the child raised {type(error).__name__}: {error}", fault=True), True)
        if fault := self._rig.owner.fault:
            self._fire(Alarm(fault, fault=True), broken=True)
        self.feedback_message = "slowed by a warning" if self._slow_to < 1 else ""
        if self._alarm is None or (
            self._may_resume and self.decorated.status is not Status.RUNNING
        ):
            return self.decorated.status
        return None

    def _tick_stop(self) -> Generator[Behaviour, None, Status]:
        assert self._alarm is not None
        if not self._preempted or (self._broken and self.decorated.status is Status.RUNNING):
            self._preempted, self._braking.reason = True, self._alarm.reason
            self._preempt()
        if not self._latched:  # once latched, any motion is another branch's
            yield from self._braking.tick()
        reason = printable(self._alarm.reason)
        if self._braking.status is Status.RUNNING:
            self.feedback_message = f"stopping: {reason}"
            return Status.RUNNING
        if not self._may_resume:
            self._latched, self.feedback_message = True, f"latched: {reason}"
            if self._acknowledged:  # reset while braking: fail once, so that the tree hears of it
                self._clear(resume=False)
            return Status.FAILURE
        self.feedback_message = f"waiting to resume: {reason}"
        with self._lock:
            if self._clear_since is not None and self._resume_is_due(self._clear_since):
                self._clear(resume=True)
        return Status.RUNNING

    def _resume_is_due(self, clear_since: float) -> bool:
        waited = (
            self.resume_after is not None and self.robot.time - clear_since >= self.resume_after
        )
        return waited or (self.resume_on_reset and self._acknowledged)

    def _preempt(self) -> None:
        """Invalidate the child; or, to resume later, only its leaves, so composites keep their
        place. Transports are paused by the owner, and keep theirs too."""
        if not self._may_resume:
            self.decorated.stop(Status.INVALID)
            return
        for node in self.decorated.iterate():
            if isinstance(node, EmergencyStop):
                node._overlooked, node._clear_since = True, None
            elif isinstance(node, Transport):
                node.feedback_message = "paused" if node.status is Status.RUNNING else ""
            elif node.status is Status.RUNNING and not node.children:
                node.stop(Status.INVALID)

    def _clear(self, resume: bool) -> None:
        with self._lock:
            self._alarm, self._broken = None, False
            self._preempted = self._acknowledged = self._latched = False
            self._reported.clear()
            self._braking.stop(Status.INVALID)
            self._rig.owner.lift(self, resume)


def _is_true(value: object) -> bool:
    return bool(getattr(value, "value", value))
