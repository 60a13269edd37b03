"""The executor for any arm behind ros2_control's joint trajectory controller.

The controller runs in another process, so the stop that it holds is played even if ours dies.
"""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from bt_estop.arm.grip import Grip
from bt_estop.errors import RobotError
from bt_estop.execution.playing.controller import parameters
from bt_estop.execution.playing.controller.following import Following
from bt_estop.execution.playing.controller.link import Link
from bt_estop.execution.playing.controller.node import own_node
from bt_estop.execution.playing.controller.readings import SILENCE, Readings
from bt_estop.execution.playing.controller.stream import COPY_AFTER, Knots, Stream
from bt_estop.execution.playing.executor import Abilities, Samples
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.threads import reporting_thread
from bt_estop.files.text import printable
from bt_estop.quantities import TICK, Array
from bt_estop.safety.gate import Checked

PATIENCE = 5.0  # s for the controller to be found
_LOOKS_A_REPORT = 2  # a look is `COPY_AFTER` long
_FIRST_TRIPS = 5
_LONGEST_LEAD, _MOST_SKEW = 120, 0.1  # ticks; s between the controller's clock and ours
_SCALED = 0.005  # from full speed

logger = logging.getLogger(__name__)


class ControlledArm:
    """See `Executor`. Making one raises `RobotError` unless the controller is ready.

    Attributes:
        calibration: Nothing is made up for, so only the one that it was made with counts.
    """

    realtime, external = True, None

    def __init__(self, arm: RealArm, controller: str) -> None:
        self._arm, self._model, self.calibration = arm, arm.dynamics.model, arm.calibration
        with contextlib.ExitStack() as stack:
            node = stack.enter_context(own_node("bt_estop_arm", None))
            self._link = Link(node, controller, self._model.joint_names)
            self._subject = f"the controller {self._link.name}"
            self._cycle, self._lead = TICK, arm.driver.lead
            self.initial_joints = self._connect()
            self._open = stack.pop_all()
        self._stream = Stream(self.initial_joints)
        self._readings = Readings(arm.limits, self.initial_joints)
        self._following: Following | None = None
        self._failure: str | None = None
        self._lost: str | None = None
        self._newest: Knots | None = None
        self._epoch, self._origin = math.inf, 0
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._thread = reporting_thread("executor", self._watch, self._give_up)

    def abilities(self) -> Abilities:
        """With the lead that the delays of late call for."""
        return replace(Abilities.of(self._arm), lead=min(self._lead, _LONGEST_LEAD))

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
        """See that the controller is still ready."""
        with self._lock:
            if trouble := self._lost or self._unready() or self._unheard():
                self._failure = trouble
                raise RobotError(trouble)
            if self._readings.moved_by_others:
                raise RobotError("something else is moving the arm")
            self._link.errors.clear()
            self._synchronise()
            self._stream.rest_at(held := self._stream.held.joints[-1])
            lag = self._following.lag if self._following else self._arm.delay / TICK
            self._following = Following(self._model.joint_names, lag, self._readings.joints - held)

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
        """Let the running plan finish, then leave ROS."""
        if self._thread.ident is not None:  # it was started, though it may have failed since
            self.sleep(max(self._stream.end + self._arm.driver.settling - self.now(), 0))
            self._closing.set()
            self._thread.join(2.0)
        self._open.close()

    def _connect(self) -> Array:
        """Where the arm stands."""
        link, stamps = self._link, list[int]()
        rows: Array = np.empty(0)

        def waited(done: Callable[[], object], patience: float) -> bool:
            nonlocal rows
            deadline = time.monotonic() + patience
            while not done() and time.monotonic() < deadline:
                time.sleep(COPY_AFTER * TICK)
                link.catch_up()
                new_stamps, new_rows = link.joint_states()
                stamps.extend(new_stamps)
                rows = new_rows if new_stamps else rows
            return bool(done())

        if not waited(lambda: link.heard, PATIENCE):
            raise RobotError(
                f"{self._subject} is absent: nothing subscribes to its joint_trajectory. Start the "
                "arm's driver, or give the controller's name as `ros: {controller: NAME}`"
            )
        found = link.parameters(PATIENCE / 2)
        for objection in parameters.objections(found, self._model):
            raise RobotError(printable(f"{self._subject} {objection}"))
        if not waited(lambda: len(stamps) > _FIRST_TRIPS, PATIENCE):
            names = printable(", ".join(self._model.joint_names))
            raise RobotError(f"{link.states_topic} does not give the joints {names}")
        waited(lambda: len(link.trips) >= _FIRST_TRIPS or not found, PATIENCE / 2)
        waited(lambda: link.state or not link.managed, PATIENCE / 2)
        self._cycle = float(np.median(np.diff(stamps))) / 1e9
        waited(lambda: self._measure_lead() <= _LONGEST_LEAD, PATIENCE / 2)  # a hiccup passes
        if trouble := self._unready():
            raise RobotError(trouble)
        for doubt in parameters.doubts(found, self._model, self._arm.delay):
            logger.warning("%s %s", self._subject, printable(doubt))
        return rows[-1]

    def _measure_lead(self) -> int:
        """Time for a message to get there and be played, and for its first copy to."""
        link = self._link
        slow = max(np.percentile(each, 90) if each else 0.0 for each in (link.trips, link.ages))
        self._lead = math.ceil((1.5 * slow + 2 * self._cycle) / TICK) + COPY_AFTER + 2
        return self._lead

    def _synchronise(self) -> None:
        """Set tick 0's time. A controller whose clock is ahead would play it too soon."""
        ahead = max(-min(self._link.ages), 0.0)
        self._origin = time.time_ns() + round((ahead - (time.monotonic() - self._epoch)) * 1e9)

    def _unready(self) -> str | None:
        """Why nothing may start."""
        if abs(skew := min(self._link.ages)) > _MOST_SKEW:
            return f"{self._subject}'s clock is {abs(skew):.3g} s from ours: synchronise them"
        if self._lead > _LONGEST_LEAD:
            return f"{self._subject} is too slow to reach: a stop would need {self._lead} ms"
        return self._not_playing()

    def _not_playing(self) -> str | None:
        """Why it does not play plans as they are sent, as far as it says so."""
        link = self._link
        if not link.heard:
            return f"{self._subject} is absent"
        if link.state not in (None, "active"):
            return f"{self._subject} is inactive: its state is '{printable(link.state)}'"
        if not abs(link.scaling - 1) < _SCALED:
            return f"{self._subject}'s speed is scaled to {link.scaling:.0%}: set it to 100 %"
        return None

    def _unheard(self) -> str | None:
        silent = self.now() - self._readings.time > SILENCE
        return f"{self._link.states_topic} has fallen silent" if silent else None

    def _send(self) -> None:
        stream, now, whole = self._stream, self.now(), not self._stream.broken
        try:
            if knots := stream.due(now, self.abilities().lead):
                self._link.send(knots, self._origin)
                if knots is not self._newest and self._following:
                    self._following.sent(now)
                self._newest = knots
        except Exception as error:  # the caller may be a hazard's thread, which must go on
            self._lose(f"a plan could not be sent: {error!r}")
        if whole and stream.broken and not self._lost:
            self._failure = "Python was held up, so the controller has made its queued stop"

    def _lose(self, reason: str) -> None:
        """No stop that we send would join the arm's motion, so the one that it holds must do."""
        self._stream.give_up()
        self._lost = self._lost or reason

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

    def _give_up(self, error: BaseException) -> None:
        """Report the arm as lost. The controller plays the stop that it already holds."""
        cause = f"the executor failed: {error!r}"
        with self._lock:
            self._lose(cause)
        self._on_fault(cause)

    def _report(self, looks: int) -> Samples | None:
        link, readings, stream, now = self._link, self._readings, self._stream, self.now()
        link.catch_up()
        if looks % 20 == 0:
            self._measure_lead()
        stamps, rows = link.joint_states()
        times = np.array([(stamp - self._origin) / 1e6 for stamp in stamps])
        times, rows = readings.take(times, rows) if stamps else (times, rows)
        idle = not stream.end or readings.tick > stream.end + self._arm.driver.settling
        if not (idle or self._lost):
            self._check(times, rows)
        if (samples := readings.samples(stream.held, now, idle)) is None:
            return None
        if not samples.ours:
            stream.rest_at(samples.commanded[-1])
        failure, self._failure = self._failure, None
        return replace(samples, failure=failure)

    def _check(self, times: Array, rows: Array) -> None:
        following, errors = self._following, self._link.errors
        if trouble := self._not_playing():
            self._lose(trouble)
        elif errors:
            self._lose(f"{self._subject} rejected or dropped a plan: {printable(errors[0][:200])}")
        elif not (following and len(times)):
            self._failure = self._failure or self._unheard()
        elif complaint := following.complaint(self._stream.held, times, rows):
            text = printable(f"the arm is not following {self._subject}: {complaint.text}")
            if not complaint.astray:
                self._failure = text
            elif np.abs(rows[-1] - self._stream.held.joints[0]).max() < 1e-3:
                self._lose(f"{text}, and has not moved, so the controller may be inactive")
            else:
                self._lose(text)
