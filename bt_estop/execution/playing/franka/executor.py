"""The executor for a Franka. Its 1 kHz loop is franky's own C++ thread, which needs no Python."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import franky
import numpy as np

from bt_estop.arm.carrier import Carrier
from bt_estop.arm.limits import LIMITS
from bt_estop.errors import RobotError
from bt_estop.execution.playing.executor import Plan, Samples
from bt_estop.execution.playing.franka.connection import require_full_dynamics, require_mode
from bt_estop.execution.playing.franka.feed import Feed, Report
from bt_estop.execution.playing.franka.hand import Hand
from bt_estop.execution.playing.franka.session import Session
from bt_estop.execution.playing.franka.takeover import stop_motion
from bt_estop.quantities import TICK, Array

_REPORT_EVERY = 0.004  # s
_QUIET = 3  # looks without a report, out of control, after which a session is over
_BACKLOG = 100  # the same while its last plan has not been reported to its end
_HANDOVER = 15  # looks without a report after which a running control loop is not ours
_SILENCE = 250  # looks without news after which the robot is taken as lost
_CLOSE_PATIENCE = 5.0  # s
_KINDS = ("velocity", "acceleration", "jerk")


class FrankaArm:
    """See `Executor`.

    Attributes:
        limits: The arm's, or franky's where those are lower. franky reports a Panda's for any arm,
            so it is held to these until `close`.
    """

    lead = 3
    settling = 45  # franky holds the last waypoint, then leaves control
    realtime = True
    # franky starts a motion from the acceleration that the robot reports, and where that lags, a
    # switch in the middle of hard braking breaks the jerk limit.
    switches_while_braking = False

    def __init__(self, connection: franky.Robot, model: str) -> None:
        self._connection = connection
        self._settings = {kind: getattr(connection, f"joint_{kind}_limit") for kind in _KINDS}
        self._original = {kind: np.array(each.get()) for kind, each in self._settings.items()}
        lowest = {
            kind: np.minimum(getattr(LIMITS[model], kind), self._original[kind]) for kind in _KINDS
        }
        self.limits = replace(LIMITS[model], **lowest)
        self.initial_joints: Array = np.array(self._fresh_state().q)
        for kind, setting in self._settings.items():
            setting.set(lowest[kind])
        self.foreign: str | None = None
        self._took_over = False
        self._feed = Feed(self.initial_joints)
        self._hand = Hand(connection.fci_hostname)
        self._session: Session | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="bt-estop executor", daemon=True)

    def start(self, on_samples: Callable[[Samples], None], on_fault: Callable[[str], None]) -> None:
        """Start the clock."""
        self._on_samples, self._on_fault = on_samples, on_fault
        self._epoch = self._fresh_state().time.to_msec()
        self._thread.start()

    def now(self) -> int:
        """The newest tick that franky has reported."""
        session = self._session
        return max(self._feed.tick, session.newest if session else 0)

    def sleep(self, ticks: int) -> None:
        """Let about `ticks` pass."""
        time.sleep(ticks * TICK)

    def engage(self) -> None:
        """Enter joint velocity control, standing still."""
        self._await_idle()
        require_full_dynamics(self._connection)
        session = self._session = Session(self._connection, self._epoch, self.limits)
        session.begin()

    def submit(self, plan: Plan, parts_at: int) -> bool:
        """Line the plan up in franky's thread."""
        session = self._session
        try:
            return session is not None and session.submit(plan, parts_at)
        except Exception:
            return False  # the watching thread reports why

    def take_over(self, plan: Plan, carrier: Carrier) -> None:
        """Preempt a foreign motion in its own mode."""
        if (mode := self._connection.current_control_signal_type) is not None:
            self._took_over = True
            try:
                motion = stop_motion(mode.name, plan, carrier, self._connection.state)
                self._connection.move(motion, asynchronous=True)
            except Exception:
                self._connection.stop()  # a spill is better than an arm that carries on
                raise

    def grip(self, width: float, force: float | None) -> Future[bool]:
        """Move the fingers."""
        return self._hand.grip(width, force)

    def close(self) -> None:
        """Let the running plan finish, and leave the connection as it was found."""
        with contextlib.suppress(RobotError):
            self._await_idle()
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2.0)
        self._hand.close()
        with contextlib.suppress(RuntimeError):  # refused while another motion runs
            for kind, setting in self._settings.items():
                setting.set(self._original[kind])

    def _fresh_state(self) -> franky.RobotState:
        """After a pause, the first state that is read is an old packet."""
        return [self._connection.state for _ in range(2)][-1]

    def _await_idle(self) -> None:
        deadline = time.monotonic() + _CLOSE_PATIENCE
        if session := self._session:
            session.finish()
        while self._session is not None:
            if not self._thread.is_alive() or time.monotonic() > deadline:
                raise RobotError("the arm's last motion did not end")
            time.sleep(_REPORT_EVERY)

    def _watch(self) -> None:
        # Looks are counted rather than seconds, so that a frozen Python is not taken for silence.
        silent = 0
        try:
            while not self._closing.wait(TICK if self.foreign else _REPORT_EVERY):
                session = self._session
                reports = self._take(session, silent) if session else self._poll()
                samples = self._feed.samples(reports, ours=self.foreign is None)
                silent = 0 if samples else silent + 1
                if samples:
                    self._on_samples(samples)
                if silent > _SILENCE * (4 if self.foreign else 1):
                    raise RobotError("the robot has stopped answering")
        except (franky.NetworkException, franky.ProtocolException) as error:
            self._on_fault(f"the connection to the robot was lost: {error}")
        except Exception as error:
            self._on_fault(f"robot error: {' '.join(str(error).split())}")

    def _take(self, session: Session, silent: int) -> list[Report]:
        reports = [session.reports.popleft() for _ in range(len(session.reports))]
        if session.missed_switch():
            raise RobotError("too many packets were lost, and the arm has made its queued stop")
        # After a freeze, control may be long over while its reports still queue for Python.
        quiet = not reports and silent > _QUIET
        patience = _BACKLOG if session.newest < session.ends else 0
        if quiet and not self._connection.is_in_control:
            self._connection.join_motion(0.5)  # raises whatever ended it
            if session.newest >= 0 and not session.reports and silent > patience:
                self._session = None
                session.forget()
        elif quiet and silent > _HANDOVER + patience and session.outlived():
            self._session = None  # the user's own motion followed on with no gap
            session.forget()
        return reports

    def _poll(self) -> list[Report]:
        mode = self._connection.current_control_signal_type
        state = self._connection.state
        if self._session is not None:
            return []
        if mode is None and self._took_over:
            self._took_over = False
            self._connection.join_motion(0.5)  # raises whatever ended it
        self.foreign = None if mode is None else mode.name
        require_mode(state, ("Idle", "Move", "Guiding"))
        velocity = state.dq_d if self.foreign else np.zeros(7)
        return [Report(state.time.to_msec() - self._epoch, velocity, state)]
