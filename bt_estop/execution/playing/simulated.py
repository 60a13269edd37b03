"""The embedded simulated arm, which does exactly what it is told, or plays a calibrated servo."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from bt_estop.arm.grip import Grip
from bt_estop.errors import RobotError
from bt_estop.execution.playing.executor import Abilities, Samples
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.simulated_servo import SimulatedServo
from bt_estop.execution.playing.threads import reporting_thread
from bt_estop.quantities import TICK, Array
from bt_estop.safety.gate import Checked
from bt_estop.safety.plan import Plan

_FINGER_SPEED = 0.1  # m/s
_REPORT_EVERY = 8  # ticks, on the wall clock


class SimulatedArm:
    """Plays plans on the wall clock or a virtual one.

    Like a robot's controller, it does not depend on Python being awake: the wall clock decides
    which ticks have been played, and the thread only reports them.
    """

    external = None

    def __init__(self, plan: Plan, realtime: bool, arm: RealArm | None = None) -> None:
        """With a calibrated `arm`, it answers as that would."""
        self.realtime = realtime
        self.initial_joints: Array = plan.between(0, 0)[0]
        self._abilities = Abilities.of(arm)
        self._servo = SimulatedServo(arm, self.initial_joints) if arm else None
        self._plan = plan
        self._reported = 0
        self._virtual_now = 0
        self._epoch = math.inf
        self._lock = threading.RLock()  # a signal handler may call for a stop
        self._closing = threading.Event()
        self._thread = reporting_thread("executor", self._play, self._give_up)
        self._width = 0.08
        self._grips: list[tuple[int, Future[bool]]] = []

    def abilities(self) -> Abilities:
        """The simulated arm never changes."""
        return self._abilities

    def start(self, on_samples: Callable[[Samples], None], on_fault: Callable[[str], None]) -> None:
        """Start the clock."""
        self._on_samples, self._on_fault = on_samples, on_fault
        self._epoch = time.monotonic()
        if self.realtime:
            self._thread.start()

    def now(self) -> int:
        """The newest tick that has been played."""
        if self.realtime:
            return int(max(time.monotonic() - self._epoch, 0.0) / TICK)
        return self._virtual_now

    def sleep(self, ticks: int) -> None:
        """Let `ticks` pass."""
        if self.realtime:
            time.sleep(ticks * TICK)
        else:
            self._virtual_now += ticks
            self._report()

    def engage(self, planned_for: Abilities) -> None:
        """The simulated arm is always ready."""

    def submit(self, plan: Checked, parts_at: int) -> bool:
        """Replace the running plan, unless the tick after `parts_at` has been played."""
        with self._lock:
            if self.now() > parts_at:
                return False
            joints = plan.joints
            if self._servo:
                self._servo.submit(plan, parts_at)
                # As on a robot, only velocities are sent. A move starts where the joints have
                # drifted to, and that is no step in the command.
                drift = plan.between(parts_at, parts_at) - self._plan.between(parts_at, parts_at)
                joints = joints - drift
            self._plan = self._plan.continued(min(self._reported, plan.start), plan.start, joints)
            return True

    def grip(self, grip: Grip) -> Future[bool]:
        """Succeeds once the fingers have had time to get there."""
        future: Future[bool] = Future()
        ticks = round(abs(grip.width - self._width) / _FINGER_SPEED / TICK)
        with self._lock:
            self._width = grip.width
            self._grips.append((self.now() + ticks, future))
        return future

    def close(self) -> None:
        """Let the running plan finish, then end the thread."""
        self.sleep(max(self._plan.end - self.now(), 0) + 1)
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2.0)

    def _play(self) -> None:
        ticks = _REPORT_EVERY
        while not self._closing.wait(ticks * TICK):
            self._report()
            # The next move waits for the report that this one is over, so that is not put off.
            until_free = self._plan.end + self._abilities.settling + 1 - self.now()
            ticks = until_free if 0 < until_free < _REPORT_EVERY else _REPORT_EVERY
        self._report()

    def _give_up(self, error: BaseException) -> None:
        """Report the arm as lost, and fail the grips that nothing is left to finish."""
        cause = f"the executor failed: {error!r}"
        self._on_fault(cause)
        with self._lock:
            unfinished, self._grips = self._grips, []
        for _, future in unfinished:
            future.set_exception(RobotError(cause))

    def _report(self) -> None:
        with self._lock:
            now = self.now()
            joints = self._plan.between(self._reported + 1, now)
            samples = Samples(self._reported + 1, joints, joints, np.zeros(3))
            if self._servo and len(joints):
                samples = self._servo.played(samples)
            arrived = [future for due, future in self._grips if due <= now]
            self._grips = [grip for grip in self._grips if grip[0] > now]
        for future in arrived:
            future.set_result(True)
        if len(joints):
            self._on_samples(samples)
            self._reported = now
