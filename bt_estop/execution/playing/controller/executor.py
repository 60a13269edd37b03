"""The executor for any arm behind ros2_control's joint trajectory controller.

The controller runs in another process, so the stop that it holds is played even if ours dies.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from bt_estop.arm.grip import Grip
from bt_estop.errors import RobotError
from bt_estop.execution.playing.controller.connection import LONGEST_LEAD, Connection
from bt_estop.execution.playing.controller.following import Following
from bt_estop.execution.playing.controller.hold import Hold
from bt_estop.execution.playing.controller.node import own_node
from bt_estop.execution.playing.controller.readings import Readings, States, within_half_turn
from bt_estop.execution.playing.controller.status import LEAST_BEHIND, is_paused, ticks_behind
from bt_estop.execution.playing.controller.stream import COPY_AFTER, Stream
from bt_estop.execution.playing.executor import Abilities, Samples
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.threads import reporting_thread
from bt_estop.files.text import printable
from bt_estop.quantities import TICK
from bt_estop.safety.gate import Checked

_LOOKS_A_REPORT = 2  # a look is `COPY_AFTER` long
_TRANSIT = 3  # ticks from publishing a message until it is played: the median
_SUSPECT = 60  # ticks of a controller's silence that explain why its arm has stopped following
_LONGEST_STOP = 120.0  # s that `close` waits for rest: a long stop, played at 1 % of its speed
_ARMED = (
    "has not confirmed a hold, so the rest of a plan may still be played: restart that controller "
    "before you release a pause"
)


class ControlledArm:
    """See `Executor`, and `Connection` for the arguments and for what making one raises.

    Attributes:
        calibration: Nothing is made up for, so only the one that it was made with counts.
    """

    realtime, external = True, None

    def __init__(self, arm: RealArm, controller: str | None, states_topic: str | None) -> None:
        self._arm, self.calibration = arm, arm.calibration
        with contextlib.ExitStack() as stack:
            node = stack.enter_context(own_node("bt_estop_arm", None))
            self._controller = found = Connection(node, arm, controller, states_topic)
            self._open = stack.pop_all()
        self._link, self.initial_joints = found.link, found.status.command
        self._stream = Stream(self.initial_joints)
        self._readings = Readings(arm.limits, self.initial_joints, found.joints, found.period)
        self._begin_motion()
        self._hold: Hold | None = None
        self._failure: str | None = None  # for the next report
        self._scaled: str | None = None  # why our stop must be the last plan that is sent
        self._lost: str | None = None  # why no more plans are sent
        self._told_paused = self._told_armed = False
        self._epoch, self._origin = math.inf, 0
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._thread = reporting_thread("executor", self._watch, self._give_up)

    def abilities(self) -> Abilities:
        """Return the arm's abilities, with the lead and the lag that it has shown of late."""
        lag, lead = self._readings.lag, min(self._controller.lead, LONGEST_LEAD)
        return replace(Abilities.of(self._arm, lag=lag.known * lag.ticks * TICK), lead=lead)

    def start(self, on_samples: Callable[[Samples], None], on_fault: Callable[[str], None]) -> None:
        """Start the clock."""
        self._on_samples, self._on_fault = on_samples, on_fault
        self._epoch = time.monotonic()
        self._synchronise()
        self._thread.start()

    def now(self) -> int:
        """The tick that the controller is playing."""
        return int(max(time.monotonic() - self._epoch, 0.0) / TICK)

    def sleep(self, ticks: int) -> None:
        """Let `ticks` pass."""
        time.sleep(ticks * TICK)

    def engage(self, planned_for: Abilities) -> None:
        """See that the controller is still ready, and still holds what the plan starts from."""
        with self._lock:
            readings, held = self._readings, self._stream.held.joints[-1]
            if readings.moved_by_others:
                raise RobotError("something else is moving the arm")
            trouble = self._lost or self._unheard() or self._controller.unready(readings.joints)
            if trouble:
                self._failure = trouble
                raise RobotError(trouble)
            self._link.errors.clear()
            self._synchronise()
            self._stream.rest_at(held)
            self._begin_motion()

    def submit(self, plan: Checked, parts_at: int) -> bool:
        """Line the plan up, and send it at once if it parts soon."""
        with self._lock:
            now, lead = self.now(), self.abilities().lead
            # The caller read the clock a moment ago.
            if self._readings.moved_by_others or not self._stream.accept(
                plan, parts_at, now, lead - 1
            ):
                return False
            self._send()
            return not self._stream.broken

    def grip(self, grip: Grip) -> Future[bool]:
        """It has no hand."""
        raise RobotError("an arm behind ros2_control has no Franka Hand")

    def close(self) -> None:
        """Let the running plan finish, or wait until a hold has replaced it. Then leave ROS."""
        if self._thread.ident is not None:  # it was started, though it may have failed since
            deadline = time.monotonic() + _LONGEST_STOP
            while self._thread.is_alive() and not self._finished():
                if time.monotonic() > deadline:
                    self._on_fault(f"{self._controller.subject} {_ARMED}")
                    break
                self.sleep(COPY_AFTER)
            if not self._thread.is_alive():  # it has failed, so only the clock tells of rest
                self.sleep(max(self._stream.end + self.abilities().settling - self.now(), 0))
            self._closing.set()
            self._thread.join(2.0)
        self._open.close()

    def _finished(self) -> bool:
        """Return whether the controller has no motion of ours left, or cannot be rid of it."""
        with self._lock:
            if self._hold:
                return self._hold.confirmed or (self._told_armed and not self._failure)
            return self._idle() and not self._scaled

    def _idle(self) -> bool:
        """Return whether the arm has had the time to play all that it was sent, and to settle."""
        end = self._stream.end
        return not end or self._readings.tick > end + self.abilities().settling

    def _begin_motion(self) -> None:
        status, lag = self._controller.status, self._readings.lag
        self._readings.begin(self._stream.held.joints[-1])
        self._following = Following(self._arm.dynamics.model.joint_names)
        self._offset = within_half_turn(status.feedback - status.command)
        self._delay = max(lag.ticks * TICK, 0.0) if lag.known else self._arm.delay

    def _synchronise(self) -> None:
        """Set tick 0's time. A controller whose clock is ahead would play it too soon."""
        ahead = max(-min(self._link.ages), 0.0)
        self._origin = time.time_ns() + round((ahead - (time.monotonic() - self._epoch)) * 1e9)

    def _unheard(self) -> str | None:
        silent = self._readings.silent(self.now())
        return f"{self._link.states_topic} has fallen silent" if silent else None

    def _send(self) -> None:
        stream, whole = self._stream, not self._stream.broken
        if self._scaled:  # a message would put the controller's time forward, and the arm with it
            return
        try:
            if knots := stream.due(self.now(), self.abilities().lead):
                self._link.send(knots, self._origin)
        except Exception as error:  # the caller may be a hazard's thread, which must go on
            self._lose(f"a plan could not be sent: {error!r}")
        if whole and stream.broken and not self._lost:
            self._failure = "Python was held up, so the controller has made its queued stop"

    def _send_late_stop(self) -> None:
        """Send the newest plan so that it joins the command, which scaling has made late."""
        arrival, scaling = self.now() + _TRANSIT, self._controller.scaling
        reported, behind = self._behind()
        if behind is not None:  # or else messages were lost, and this one would not join
            reached = reported - behind + scaling * (arrival - reported)
            knots, late = self._stream.last_message(reached, arrival, scaling)
            self._link.send(knots, 0 if late is None else self._origin + round(late * 1e6))

    def _behind(self) -> tuple[float, float | None]:
        """Return the tick of the controller's newest status, and how late its command was then."""
        status = self._controller.status
        reported = (status.stamp - self._origin) / 1e6
        return reported, ticks_behind(self._stream.held, reported, status.command)

    def _lose(self, reason: str) -> None:
        """Send no more plans, since none would join the arm's motion, and hold it once it rests."""
        self._stream.give_up()
        self._readings.lag.frozen = True
        self._lost = self._lost or reason
        self._hold = self._hold or Hold(self._offset, self.abilities().settling, self.now())

    def _watch(self) -> None:
        looks, told = 0, False
        while not self._closing.wait(COPY_AFTER * TICK):
            looks += 1
            with self._lock:
                self._send()
                samples = None if looks % _LOOKS_A_REPORT else self._report(looks)
            if self._lost and not told:
                told = True
                self._on_fault(self._lost)
            if samples:
                self._on_samples(samples)
            if self._scaled and not self._lost and self._failure is None:
                with self._lock:  # the owner has been told, and has submitted its soonest stop
                    self._send_late_stop()
                    self._lose(self._scaled)

    def _give_up(self, error: BaseException) -> None:
        """Report the arm as lost. The controller plays the stop that it already holds."""
        cause = f"the executor failed: {error!r}"
        with self._lock:
            self._lose(cause)
        self._on_fault(cause)

    def _report(self, looks: int) -> Samples | None:
        """Take in the news, act on it, and return the ticks that have become known."""
        controller, readings, stream, now = (
            self._controller,
            self._readings,
            self._stream,
            self.now(),
        )
        self._link.catch_up()
        if looks % 20 == 0:
            controller.measure_lead()
        stamps, rows = self._link.joint_states()
        times = np.array([(stamp - self._origin) / 1e6 for stamp in stamps])
        states, idle = readings.take(stream.held, times, rows), self._idle() and not self._scaled
        if self._hold:
            self._keep_holding(self._hold, now)
        elif not (idle or self._scaled):
            self._check(states)
        if readings.leapt:
            leap = f"{self._link.states_topic} leaps faster than the arm's joints can move"
            self._failure, readings.leapt = controller.second_publisher() or leap, False
        # A controller that has fallen silent may have last spoken before our plan's end.
        free = idle and not self._lost and not controller.inactive(_SUSPECT)
        samples = readings.samples(stream.held, now, controller.status.command if free else None)
        if samples is None:
            return None
        if not samples.ours:
            stream.rest_at(samples.commanded[-1])
        failure, self._failure = self._failure, None
        calibrated = samples.ours and self._arm.calibration is not None
        return replace(samples, delay=self._delay, calibrated=calibrated, failure=failure)

    def _keep_holding(self, hold: Hold, now: int) -> None:
        controller = self._controller
        # By an old status the arm would seem to rest, and a hold would send it back there.
        heard = not controller.inactive(_SUSPECT)
        if heard and (knots := hold.due(now, controller.status, controller.scaling)):
            self._link.send(knots, self._origin)
        if is_paused(controller.scaling) and not self._told_paused:  # a UR slows down to its pause
            self._failure, self._told_paused = controller.scaled(), True
        elif hold.overdue(now) and not self._told_armed:
            self._failure, self._told_armed = f"{controller.subject} {_ARMED}", True

    def _check(self, states: States | None) -> None:
        """Look for any reason to stop a running plan."""
        controller, errors, lag = self._controller, self._link.errors, self._readings.lag
        subject = controller.subject
        complaint = states and self._following.complaint(self._stream.held, states, lag.ticks)
        if absent := controller.absent():
            self._lose(absent)
        elif errors:
            self._lose(f"{subject} rejected or dropped a plan: {printable(errors[0][:200])}")
        elif scaled := controller.scaled() or self._slow():
            self._failure = self._scaled = scaled
        elif complaint:
            text = printable(f"the arm is not following {subject}: {complaint.text}")
            text = controller.inactive(_SUSPECT) or text
            if complaint.astray:
                self._lose(text)
            else:
                self._failure = text
        else:
            self._failure = self._failure or controller.inactive() or self._unheard()

    def _slow(self) -> str | None:
        """Say so if the controller's command is late, though nothing has reported any scaling."""
        if (behind := self._behind()[1] or 0.0) < LEAST_BEHIND:
            return None
        return (
            f"{self._controller.subject} is {behind:.0f} ms behind its plan, so its speed is "
            "scaled by a slider, a safety limit or a pause"
        )
