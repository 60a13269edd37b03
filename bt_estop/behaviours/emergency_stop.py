"""The decorator that preempts its child when a hazard fires: the shell around `guard`."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.decorators import Decorator

from bt_estop.arm.frames import frames_of
from bt_estop.behaviours import guard
from bt_estop.behaviours.guard import Do, Guard, Incident, Presence, State
from bt_estop.behaviours.holds import Hold
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.pausable import Pausable
from bt_estop.behaviours.transport import Transport
from bt_estop.execution.deciding.machine import Machine
from bt_estop.files.text import printable
from bt_estop.hazards.answers import SensorError, is_stop
from bt_estop.hazards.function import require_hazards
from bt_estop.hazards.monitor import HazardMonitor
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.reading import read_entry, read_value, require_key
from bt_estop.quantities import TICK, Delay, require_direction, require_number

logger = logging.getLogger("bt_estop")
_SHOW_EVERY = 0.05  # s between notes of the people and zones that its hazards see
_read = partial(read_entry, Blackboard.get)


class MpcStop(RobotNode):
    """RUNNING until the arm is at rest. It only watches: the stop finishes without its ticks."""

    reason = ""

    def update(self) -> Status:
        """Succeed at rest. Fail if the robot is lost, since then nobody can tell."""
        if self._owner.lost:
            self.feedback_message = printable(self.robot.fault or "")
            return Status.FAILURE
        at_rest = self.robot.at_rest
        self.feedback_message = "at rest" if at_rest else f"braking: {self.reason}"
        return Status.SUCCESS if at_rest else Status.RUNNING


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

    _looked = 0.0  # the robot time at which it last checked its hazards
    _seen_tick = 0  # that of the arm's state which they were shown then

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
        self.resume_after, self.resume_on_reset = resume_after, resume_on_reset
        if resume_after is not None:
            require_number("resume_after", resume_after, "non-negative")
        self.reset_key = None if reset_key is None else require_key(reset_key)
        self._braking = MpcStop("MPC stop")
        self._braking.parent = self
        self.children.append(self._braking)
        self._machine = Machine(Guard(resume_after, resume_on_reset), threading.RLock(), {})
        self._monitor = HazardMonitor(self.hazards, realtime=False)
        self._chores: list[Callable[[], None]] = []  # the hazards' code, to run outside the lock
        self._ticked: Behaviour | None = None
        self._hold = Hold()
        self._flag_was, self._entered = True, 0.0
        self._failures = 0  # those of the robot that a reset can have answered

    @property
    def state(self) -> str:
        """`watching`, `stopping`, `waiting` or `latched`. Safe from any thread."""
        return self._machine.state.state.value

    @property
    def alarm(self) -> Alarm | None:
        """Why it has stopped; None unless it is stopping, waiting or latched."""
        incident = self._machine.state.incident
        return incident.alarm if incident else None

    def reset(self) -> None:
        """Release the latch at the next tick. Safe from any thread; moves nothing by itself."""
        self._failures = self._owner.motion.failures if self._robot else 0
        self._machine.feed(guard.reset)

    def setup(self, **kwargs: Any) -> None:
        """Start watching the hazards. A latch outlasts this, unless the robot is a new one."""
        robot = self._robot
        super().setup(**kwargs)
        owner = self._owner
        self._monitor.close()
        monitor = self._monitor = HazardMonitor(self.hazards, self._rig.realtime)
        handlers: dict[Do, Callable[..., object]] = {
            Do.STOP: self._stop_for,
            Do.HOLD: lambda alarm: owner.hold(self, alarm.reason),
            Do.LIFT: partial(owner.lift, self),
            Do.WARN: lambda it: self._rig.note("warning", reason=it.reason, slow_to=it.slow_to),
            Do.RESET: lambda: self._chores.extend(
                [partial(owner.reset, self._failures), self._monitor.reset]
            ),
            Do.RESTART: lambda: self._chores.append(self._monitor.restart),
        }
        if robot is not self._robot:
            fresh = Guard(self.resume_after, self.resume_on_reset)
            self._machine = Machine(fresh, owner.lock, handlers)
        self._machine.feed(guard.overlooked)
        monitor.open(partial(self._machine.feed, guard.announced), **kwargs)

    def shutdown(self) -> None:
        """Let go of the hazards. If this branch was running, the arm is at rest by now."""
        self._monitor.close()
        if self._robot is not None:
            self._hold.end(self._rig)

    def tick(self) -> Iterator[Behaviour]:
        """Hazards first, then either the child or the stop."""
        self._ticked = status = None
        calm = self._machine.state.calm
        if not calm and self.status is Status.RUNNING and not self._engaged:
            self.feedback_message, status = "terminated", Status.FAILURE
        elif self._watch(calm) is None:
            status = yield from self._tick_child()
        if status is None:
            status = yield from self._tick_stop()
        if status is not Status.RUNNING:
            self.stop(status)
        self._note_hold()
        self.status = status
        yield self

    def update(self) -> Status:
        """Unused: `tick` decides, since the child must not run before the hazards are checked."""
        return self.status

    def iterate(self, direct_descendants: bool = False) -> Iterator[Behaviour]:
        """Lists the guarded child last of the two: py_trees_ros's watcher keeps only that one."""
        if direct_descendants:
            return iter([*reversed(self.children), self])
        return super().iterate()

    def tip(self) -> Behaviour | None:
        """The deepest node that was ticked."""
        if self.status is Status.INVALID:
            return None
        return (self._ticked and self._ticked.tip()) or self

    @property
    def _engaged(self) -> bool:
        return self._machine.state.presence is not Presence.AWAY

    @property
    def _slow_to(self) -> float:
        """The share of full speed that it allows the transports below it."""
        return self._machine.state.slow_to

    def _end(self, status: Status) -> None:
        """A stop in progress goes on without the node."""
        super()._end(status)
        if status is Status.INVALID:
            self._braking.stop(status)
        if self._engaged:
            if status is not Status.SUCCESS and self._machine.state.state is not State.LATCHED:
                self._owner.interrupt(self._interrupted, external_only=True)
            self._owner.watch(self, False)
            self._rig.show(self, {})
            self._machine.feed(guard.left)
            self._note_hold()

    def _note_hold(self) -> None:
        """Record why the decorator holds the arm now, for the pages."""
        self._hold.note(self._rig, self.name, self._machine.state, self.reset_key)

    def _watch(self, calm: bool) -> Incident | None:
        """Take in resets and failures, and check the hazards."""
        machine, monitor, owner = self._machine, self._monitor, self._owner
        owner.watch(self)
        last_check = self._looked if machine.state.presence is Presence.TICKED else None
        edge, unreadable = self._reset_edge(self.reset_key) if self.reset_key else (False, None)
        if edge or not calm:
            self._entered = self._entered if self._engaged else self._rig.path_time
            machine.feed(guard.ticked, edge)
            while self._chores:
                self._chores.pop(0)()
        if fault := owner.motion.fault:
            machine.feed(guard.broke, Alarm(fault, fault=True), True)
        alarm = monitor.check(situation := self._situation())
        if (sights := situation._sights) is not None:
            people = [[round(x, 2) for x in each] for each in sights.get("people", ())]
            self._rig.show(self, {"people": people, "zones": [*sights.get("zones", ())]})
        self._hold.checked((unreadable, *monitor.alarms), monitor.waiting_for)
        alarm = unreadable or alarm
        if alarm is not None and alarm.slow_to is None:
            first = machine.state.incident is None
            for each in filter(is_stop, (alarm, *monitor.alarms)):  # each is only told once
                machine.feed(guard.alarmed, each)
            if first and last_check is not None:
                self._rig.recorder.was_clear(round(last_check / TICK))
        elif (alarm or not calm) and monitor.ready:
            machine.feed(guard.cleared, self.robot.time, alarm)
        return machine.state.incident

    def _reset_edge(self, key: str) -> tuple[bool, Alarm | None]:
        """Only a rising edge counts, so a stuck button cannot defeat the latch."""
        try:
            flag = bool(read_value(Blackboard.get, key))
        except KeyError:
            flag = False
        except SensorError as error:
            return False, Alarm(str(error), fault=True)
        edge, self._flag_was = flag and not self._flag_was, flag
        self._failures = self._owner.motion.failures if edge else self._failures
        return edge, None

    def _situation(self) -> Situation:
        rig, robot = self._rig, self.robot
        now, settings = robot.time, robot.settings
        # A hazard may arise just after this look. A user's own loop may tick slower than stated.
        last, self._looked = self._looked, now
        since = now - last if 0 < now - last < settings.tick_timeout else 0.0
        time, distance, stance = rig.stop_ahead(max(since, rig.owner.tick_gaps.expected))
        estimate = rig.estimate
        force, contact, touch = estimate.force, estimate.contact, estimate.last_touch
        if since and touch and touch[0] > self._seen_tick:  # it may have ended between two ticks
            force, contact = touch[1], True
        self._seen_tick = estimate.tick
        shown = rig.recorder.listening and (now // _SHOW_EVERY > last // _SHOW_EVERY or not since)
        return Situation(
            now, round(rig.path_time - self._entered, 6), estimate.position, estimate.velocity,
            time, distance, force, contact, rig.state_age, _read, stance,
            force_ceiling=rig.owner.abilities.force_ceiling, _sights={} if shown else None,
            _frames=frames_of(rig.owner.problem.chain),
        )  # fmt: skip

    def _stop_for(self, alarm: Alarm) -> None:
        direction = alarm.direction and require_direction("direction", alarm.direction)
        self._owner.stop(alarm.reason, direction, holder=self)

    def _tick_child(self) -> Generator[Behaviour, None, Status | None]:
        """The child's status, or None if an alarm has come meanwhile."""
        if self._braking.status is not Status.INVALID:
            self._braking.stop(Status.INVALID)
        if self._monitor.waiting_for:
            self.feedback_message = printable(f"waiting for {self._monitor.waiting_for}")
            return Status.RUNNING
        try:
            yield from self.decorated.tick()
        except Exception as error:
            self._child_raised(error)
        if fault := self._owner.motion.fault:
            self._machine.feed(guard.broke, Alarm(fault, fault=True), True)
        state, status = self._machine.state, self.decorated.status
        self.feedback_message = "slowed by a warning" if state.slow_to < 1 else ""
        if state.incident and (status is Status.RUNNING or not state.may_resume):
            return None
        self._ticked = self.decorated
        return status

    def _child_raised(self, error: Exception) -> None:
        logger.exception("a node below %r raised", self.name)
        alarm = Alarm(f"the child raised {type(error).__name__}: {error}", fault=True)
        self._machine.feed(guard.broke, alarm, False)

    def _tick_stop(self) -> Generator[Behaviour, None, Status]:
        if self._machine.state.state is State.STOPPING and self._machine.state.may_resume:
            self._pause_child()
        state = self._machine.state  # a node that fails to pause makes it latch
        assert state.incident is not None
        reason = self._braking.reason = printable(state.incident.alarm.reason)
        if state.state is State.STOPPING and not state.may_resume:
            self._invalidate_child()
        if state.state is not State.LATCHED:  # once latched, any motion is another branch's
            yield from self._braking.tick()
            moving = self._braking.status is Status.RUNNING
            self._machine.feed(guard.followed, self.robot.time, not moving)
            if moving:
                self._ticked, self.feedback_message = self._braking, f"stopping: {reason}"
                return Status.RUNNING
        if not state.may_resume:
            self.feedback_message = f"latched: {reason}"
            return Status.FAILURE
        causes = printable("; ".join(self._hold.causes)) or "no hazard is active"
        self.feedback_message = f"waiting to resume: {causes}"
        return Status.RUNNING

    def _invalidate_child(self) -> None:
        """End the child and every node below it, for a stop after which nothing carries on."""
        if self.decorated.status is not Status.INVALID:
            self.decorated.stop(Status.INVALID)
        for node in self.decorated.iterate():
            if isinstance(node, RobotNode):
                node._end(Status.INVALID)  # entered in a tick that an exception cut short
            elif node.status is Status.RUNNING and not node.children:
                node.stop(Status.INVALID)

    def _pause_child(self) -> None:
        """Pause the nodes that can carry on, and invalidate the other running leaves.

        Composites keep their place. Transports keep theirs too, since the owner pauses them.
        """
        try:
            for node in self.decorated.iterate():
                if isinstance(node, Pausable):
                    node._pause_once()
                if isinstance(node, EmergencyStop):
                    node._machine.feed(guard.overlooked)
                    node._note_hold()
                    if node.status is Status.RUNNING:
                        node.feedback_message = "paused"
                elif isinstance(node, Transport):
                    node.feedback_message = "paused" if node.status is Status.RUNNING else ""
                elif node.status is Status.RUNNING and not (
                    node.children or isinstance(node, Pausable)
                ):
                    node.stop(Status.INVALID)
        except Exception as error:
            self._child_raised(error)
