"""One run of franky's control loop, and the motions that are lined up in it.

A new plan does not preempt the running motion, since Python cannot say on which tick that would
happen. It is attached as a reaction to the robot's clock, which franky's own thread evaluates. One
that is attached too late never fires, and the stop already queued runs out.

Each motion thereby keeps the next alive, so a long chain is now and then replaced by a fresh one.
That has to wait for an exact tick, so `refresh` does it on a thread of its own, and `submit` never
waits for the robot.

franky frees a replaced motion under a lock that its loop takes, and freeing a callback waits for
Python's own lock. So what franky is handed is only a head, with no callback, which gives way at
once to a chain that we hold and free ourselves.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import franky

from bt_estop.arm.limits import Limits
from bt_estop.arm.servo import CUTOFF
from bt_estop.errors import RobotError
from bt_estop.execution.playing.drive import Commands, Drive
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.playing.franka.feed import Report
from bt_estop.execution.playing.franka.waypoints import joint_velocity_motion, standing_motion
from bt_estop.quantities import TICK
from bt_estop.safety.plan import Plan

_WINDOW = 25  # ticks in which a switch fires after lost packets; the robot aborts after 20
_STANDBY = 1500  # ticks for which it waits for a first plan
_PATIENCE = 2.0  # s
_LONGEST_CHAIN = 250
_AFRESH_LEAD = 6  # ticks for building a fresh chain's first motion
_ATTACHING = TICK / 2  # s that must be left to attach a switch, which takes a tenth of that


@dataclass(eq=False)
class _Playing:
    """What a motion's callback knows. Not the motion: a cycle through C++ is never collected."""

    plan: Plan | None
    fired: bool = False


@dataclass(frozen=True, eq=False)
class _Switch:
    tick: int  # of its first command
    motion: Any
    playing: _Playing
    commands: Commands | None

    @property
    def fired(self) -> bool:
        return self.playing.fired


def _attach(hosts: list[_Switch], switch: _Switch, opens: float, ticks: int) -> None:
    """Have `hosts` give way to `switch` within so many ticks of the session's time `opens`."""
    clock = franky.Measure.ABS_TIME
    due = (clock >= opens) & (clock < opens + ticks * TICK)
    for host in hosts:
        host.motion.add_reaction(franky.JointVelocityReaction(due, switch.motion))


def _head(first: _Switch) -> Any:
    """Return a motion with no callback, which gives way at once to `first`."""
    head = standing_motion(0)
    head.add_reaction(franky.JointVelocityReaction(True, first.motion))
    return head


class Session:
    """Starts joint velocity control, standing still. It ends by itself when its last plan does.

    Attributes:
        reports: What franky has told of each tick, for the executor to take.
        newest: The tick of the last of them.
        ends: The tick on which the last plan that was accepted is at rest.
        error: The first exception in a callback, for the executor to raise. franky would only
            print it, and drop that tick's report.
    """

    def __init__(
        self,
        connection: franky.Robot,
        epoch: int,
        limits: Limits,
        drive: Drive,
        on_first_report: Callable[[], None],
    ) -> None:
        """`epoch` is the robot's clock at tick 0, in milliseconds."""
        self._drive, self._on_first_report = drive, on_first_report
        self.reports: deque[Report] = deque()
        self.newest = self.ends = -1
        self.heard = time.monotonic()
        self.error: BaseException | None = None
        self._connection, self._epoch, self._limits = connection, epoch, limits
        self._began: int | None = None
        self._switches = [self._switch(0, standing_motion(_STANDBY))]
        self._chains: list[Any] = []
        self._links = 0
        self._refused: list[_Playing] = []  # plans whose switches were attached, but maybe too late
        self._lock = threading.RLock()  # held for the chain, and never while waiting for a tick

    def begin(self) -> None:
        """Enter control, and wait for the first tick of it."""
        head = _head(self._switches[0])
        self._chains.append(self._switches[0].motion)
        with priority.inherited(priority.LOOP):
            self._connection.move(head, asynchronous=True, cutoff_frequency=CUTOFF)
        deadline = time.monotonic() + _PATIENCE
        while self.newest < 0:
            ended = not self._connection.is_in_control and time.monotonic() - self.heard > 0.2
            if ended or time.monotonic() > deadline:
                raise RobotError("the arm did not start its control loop")
            time.sleep(TICK)

    def submit(self, plan: Plan, parts_at: int) -> bool:
        """Line `plan` up to take over after `parts_at`. Return False if it is too late for that."""
        with self._lock:
            commands = self._sent(plan, parts_at) or self._drive.commands(plan, parts_at)
            motion = joint_velocity_motion(commands.velocities, self._limits)
            switch = self._switch(parts_at + 1, motion, plan, commands)
            self._drop_played()
            kept = [each for each in self._switches if each.tick <= switch.tick]
            # If packets are lost, a switch that this one overrides may come up on the same tick.
            if not kept or not self._arm(self._switches[len(kept) - 1 : len(kept) + 2], switch):
                return False
            self._switches = [*kept, switch]
            self._drive.sent(commands)
            self._links, self.ends = self._links + 1, plan.end
            return True

    @property
    def needs_refresh(self) -> bool:
        """Whether the chain is long, and the arm is not about to brake."""
        far_ahead = any(each.tick > self.newest + 4 * _WINDOW for each in self._switches[-1:])
        return self._links > _LONGEST_CHAIN and far_ahead

    def refresh(self) -> None:
        """Replace a long chain by preempting it with its newest plan, on an exact tick.

        This waits a few ticks. It gives up if it misses its tick or if another plan is submitted
        meanwhile, and a later call then tries again.
        """
        if not self._connection.is_in_control:
            return
        tick = self._exact_tick() + _AFRESH_LEAD
        with self._lock:
            if not self.needs_refresh:
                return
            newest = self._switches[-1]
            assert newest.playing.plan is not None
            commands = self._drive.commands(plan := newest.playing.plan, tick)
        motion = joint_velocity_motion(commands.velocities, self._limits)
        switch = self._switch(tick + 1, motion, plan)
        head = _head(switch)
        if (asked := self._await_exactly(tick)) is None:
            return
        with self._lock:
            if self._switches[-1:] != [newest] or time.monotonic() - asked >= TICK / 2:
                return
            self._connection.move(head, asynchronous=True)
            self._drive.sent(commands)
            self._switches, self._links = [switch], 1
            self._chains.append(motion)
        # franky keeps a session's first head, and has not yet left the last chain.
        del self._chains[1:-2]

    def divergence(self) -> str | None:
        """Say why the arm is not playing the last plan that was accepted, if it is not."""
        if any(each.fired for each in self._refused):
            return (
                "Python was frozen as it handed over a plan, and the arm has made that one's stop"
            )
        switches = self._switches
        overdue = [each for each in switches if each.tick + _WINDOW < self.newest]
        if overdue and not any(each.fired for each in switches[len(overdue) - 1 :]):
            return "too many packets were lost, and the arm has made its queued stop"
        return None

    def outlived(self) -> bool:
        """Whether the robot's clock has run well past the last of this session's ticks."""
        return self.newest >= 0 and self._exact_tick() > self.newest + 2 * _WINDOW

    def finish(self) -> None:
        """End at once, if it is only standing by."""
        if len(self._switches) == 1 and not self._links:
            self._switches[0].motion.add_reaction(
                franky.JointVelocityReaction(True, standing_motion(0))
            )

    def forget(self) -> None:
        """Let go of the motions, once franky has: when another session has begun."""
        with self._lock:
            self._switches, self._chains = [], []

    def _arm(self, hosts: list[_Switch], switch: _Switch) -> bool:
        """Have `hosts` give way to `switch` on its tick, and return whether that was in time.

        The robot's clock runs no faster than ours, so one reading of it gives a deadline. Reading
        it again afterwards would not do: that lets other Python threads run first.
        """
        # Outside control, franky would wait for the robot's next state.
        if not self._connection.is_in_control:
            return False
        asked = time.monotonic()
        deadline = asked + (switch.tick - self._exact_tick() - 1) * TICK
        if time.monotonic() + _ATTACHING > deadline:
            return False
        assert self._began is not None
        opens = (switch.tick - self._began - 0.5) * TICK
        # Python may be held up here, so at first it can fire on its own tick only. Once that is
        # known to be in place, a later tick can only mean that the robot skipped that one.
        _attach(hosts, switch, opens, 1)
        if time.monotonic() < deadline or self._is_before(switch.tick):
            _attach(hosts, switch, opens, _WINDOW)
            return True
        # Only the reports can tell whether it fired. Refusing is the safe guess, since a caller
        # with a stop then sends the next one. If the guess is wrong, `divergence` says so.
        self._refused.append(switch.playing)
        return False

    def _drop_played(self) -> None:
        """Let go of the switches before the newest that has fired."""
        playing = max((n for n, each in enumerate(self._switches) if each.fired), default=0)
        for each in self._switches[:playing]:
            each.playing.plan = None
        self._switches = self._switches[playing:]

    def _sent(self, plan: Plan, parts_at: int) -> Commands | None:
        """Return the commands of a plan that is lined up already, as a hazard's stop usually is."""
        known = next((each.commands for each in self._switches if each.playing.plan is plan), None)
        return known.from_tick(parts_at) if known else None

    def _switch(
        self, tick: int, motion: Any, plan: Plan | None = None, commands: Commands | None = None
    ) -> _Switch:
        switch = _Switch(tick, motion, _Playing(plan), commands)
        motion.register_callback(partial(self._report, switch.playing))
        return switch

    def _report(
        self, playing: _Playing, state: Any, step: Any, own: Any, since: Any, command: Any
    ) -> None:
        try:
            if self._began is None:
                self._on_first_report()
            tick = state.time.to_msec() - self._epoch
            self._began = tick - since.to_msec()
            self.reports.append(Report(tick, state, playing.plan))
            playing.fired, self.newest, self.heard = True, tick, time.monotonic()
        except BaseException as error:
            self.error = self.error or error

    def _exact_tick(self) -> int:
        """Reports queue up while Python is busy; the robot's state does not."""
        return self._connection.state.time.to_msec() - self._epoch

    def _is_before(self, tick: int) -> bool:
        return self._connection.is_in_control and self._exact_tick() < tick

    def _await_exactly(self, tick: int) -> float | None:
        """Wait for `tick`. Return a time at which it was not yet over, or None if it was missed."""
        deadline = time.monotonic() + 2 * _AFRESH_LEAD * TICK
        while self._connection.is_in_control and (asked := time.monotonic()) < deadline:
            if (now := self._exact_tick()) >= tick:
                return asked if now == tick else None
            time.sleep(TICK / 5)
        return None
