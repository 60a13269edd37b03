"""The executor for a Franka. Its 1 kHz loop is franky's own C++ thread, which needs no Python."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import franky
import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.arm.dynamics import Dynamics
from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.grip import Grip
from bt_estop.arm.limits import Limits
from bt_estop.arm.reflex import CEILING_SHARE, CONTACT_SHARE, Reflex
from bt_estop.calibration.file import Calibration
from bt_estop.errors import InputError, RobotError
from bt_estop.execution.playing.drive import Drive
from bt_estop.execution.playing.executor import Abilities, Samples
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.playing.franka.connection import require_full_dynamics, require_mode
from bt_estop.execution.playing.franka.description import limits_of, load_of
from bt_estop.execution.playing.franka.feed import Feed, Report
from bt_estop.execution.playing.franka.following import Following
from bt_estop.execution.playing.franka.hand import Hand
from bt_estop.execution.playing.franka.limits import SharedLimits
from bt_estop.execution.playing.franka.session import Session
from bt_estop.execution.playing.franka.takeover import UsersMotion
from bt_estop.execution.playing.real_arm import RealArm
from bt_estop.execution.playing.threads import reporting_thread
from bt_estop.execution.playing.trim import Trim
from bt_estop.quantities import TICK, Array
from bt_estop.safety.gate import Checked

_REPORT_EVERY = 0.008  # s; more often would take the interpreter from the solver
_QUIET = 1  # looks without a report, out of control, after which a session is over
_BACKLOG = 50  # the same while its last plan has not been reported to its end
_HANDOVER = 8  # looks without a report after which a running control loop is not ours
_SILENCE = 125  # looks without news after which the robot is taken as lost
_CLOSE_PATIENCE = 5.0  # s
_SETBACK = (
    "the arm no longer follows its calibration ({}), so it now moves and stops gently: enter any "
    "new load in Desk, or calibrate again"
)


class FrankaArm:
    """See `Executor`.

    Attributes:
        calibration: What the next motion makes up for. None once the arm has stopped following it.
    """

    realtime = True

    def __init__(
        self,
        connection: franky.Robot,
        model: str,
        calibration: Calibration | None,
        chain: Chain,
        reflex: Reflex,
    ) -> None:
        """`chain` says how the base stands, and where the container is held."""
        self._connection, self._model, self.calibration = connection, model, calibration
        self._limits = SharedLimits(connection, limits_of(connection, model))
        state = self._fresh_state()
        self.initial_joints: Array = np.array(state.q)
        self._force_ceiling = CEILING_SHARE * reflex.force
        self.external: UsersMotion | None = None
        self._users = UsersMotion(connection, self.now)
        self._failure: str | None = None
        self._feed = Feed(self.initial_joints, chain.base, CONTACT_SHARE * reflex.force)
        self._hand = Hand(connection.fci_hostname)
        self._session: Session | None = None
        self._last: Session | None = None
        self._following: Following | None = None
        self._chain, self._trim, self._offset = chain, Trim(chain), np.zeros(7)
        self._users_factor: franky.RelativeDynamicsFactor | None = None
        self._lock = threading.RLock()
        self._known: tuple[object, ...] = ()
        self._load = load_of(state)
        self._arm = self.arm
        # The delay changes only at rest. If it followed the arm as that turns gentle in motion, the
        # tracking error would have a step, which the estimate would take for a jolt.
        self._delay = self._arm.delay
        self._undo = [priority.yield_to_loop()]
        self._closing = threading.Event()
        self._thread = reporting_thread("executor", self._watch, self._give_up)
        self._chain_is_long = threading.Event()
        self._refresher = reporting_thread("refresher", self._refresh, self._give_up)

    @property
    def arm(self) -> RealArm:
        """The arm as it is now. The same object, for as long as nothing has changed."""
        with self._lock:
            # Nothing made up for the servo in an external motion, so its stop is gentle too.
            calibration = None if self.external else self.calibration
            limits = self._known[0] if self._session else self._limits.read()
            if (known := (limits, self._load, calibration)) != self._known:
                self._limits.hold()
                dynamics = Dynamics(FRANKAS[self._model], self._load)
                self._known, self._arm = known, RealArm(dynamics, *self._lowest(), calibration)
            return self._arm

    def abilities(self) -> Abilities:
        """Read afresh, since the user may set limits at any time."""
        return Abilities.of(self.arm, self._force_ceiling)

    def start(self, on_samples: Callable[[Samples], None], on_fault: Callable[[str], None]) -> None:
        """Start the clock."""
        self._on_samples, self._on_fault = on_samples, on_fault
        self._epoch = self._fresh_state().time.to_msec()
        with priority.inherited(priority.NEWS):
            self._thread.start()
            self._refresher.start()

    def now(self) -> int:
        """The newest tick that franky has reported."""
        session = self._session
        return max(self._feed.tick, session.newest if session else 0)

    def sleep(self, ticks: int) -> None:
        """Let about `ticks` pass."""
        time.sleep(ticks * TICK)

    def engage(self, planned_for: Abilities) -> None:
        """Enter joint velocity control, standing still."""
        self._await_idle()
        require_full_dynamics(self._connection)
        with self._lock:
            arm, old = self.arm, planned_for.real
            if not (old and arm.same_limits_and_load(old)):
                raise InputError("the arm's limits or its load changed while the move was planned")
            self._limits.hold()
            self._following = Following(arm.calibration.scatter) if arm.calibration else None
            self._trim, self._delay = Trim(self._chain), arm.delay
            drive = Drive(arm, self._trim)
            session = Session(self._connection, self._epoch, arm.limits, drive, self._hasten)
            self._session, last, self._last = session, self._last, session
        session.begin()
        if last:
            last.forget()

    def submit(self, plan: Checked, parts_at: int) -> bool:
        """Line the plan up in franky's thread."""
        session = self._session
        try:
            if session is None or not session.submit(plan, parts_at):
                return False
        except (franky.NetworkException, franky.ProtocolException, franky.ControlException):
            return False  # the watching thread meets the same, and reports it
        except Exception as error:  # the caller may be a hazard's thread, which must go on
            self._failure = f"franky did not take a plan: {error!r}"
            return False
        if session.needs_refresh:
            self._chain_is_long.set()
        return True

    def grip(self, grip: Grip) -> Future[bool]:
        """Move the fingers."""
        return self._hand.grip(grip)

    def close(self) -> None:
        """Let the running plan finish, and leave the connection as the user last had it."""
        try:
            self._await_idle()
        except RobotError as error:
            logging.getLogger(__name__).warning("closing the robot, though %s", error)
        self._closing.set()
        self._chain_is_long.set()  # wakes the refresher, so that it ends
        for thread in self._thread, self._refresher:
            if thread.is_alive():
                thread.join(2.0)
        self._hand.close()
        self._give_factor_back()
        self._limits.release()
        if self._last:
            self._last.forget()
        while self._undo:
            self._undo.pop()()

    def _lowest(self) -> tuple[Limits, bool]:
        return (self._arm.limits, self._arm.cartesian) if self._session else self._limits.limits()

    def _hasten(self) -> None:
        """Called on the thread that runs franky's callbacks, which all our news comes through."""
        if len(self._undo) == 1:
            self._undo.append(priority.change(priority.NEWS))

    def _fresh_state(self) -> franky.RobotState:
        """After a pause, the first state that is read is an old packet."""
        return [self._connection.state for _ in range(2)][-1]

    def _await_idle(self) -> None:
        deadline = time.monotonic() + _CLOSE_PATIENCE
        if session := self._session:
            session.finish()
        # If the watching thread has failed, the queued stop may still be running. Letting go of the
        # connection then would make the robot brake hard.
        while self._session and (self._thread.is_alive() or self._connection.is_in_control):
            if time.monotonic() > deadline:
                raise RobotError("the arm's last motion did not end")
            time.sleep(_REPORT_EVERY)

    def _watch(self) -> None:
        # Looks are counted rather than seconds, so that a frozen Python is not taken for silence.
        silent = 0
        while not self._closing.wait(_REPORT_EVERY / 4 if self.external else _REPORT_EVERY):
            session = self._session
            reports = self._take(session, silent) if session else self._poll()
            samples = self._feed.samples(reports, self.external is not None, self._delay)
            silent = 0 if samples else silent + 1
            if samples:
                self._on_samples(self._checked(samples, session))
            if silent > _SILENCE * (4 if self.external else 1):
                raise RobotError("the robot has stopped answering")

    def _refresh(self) -> None:
        """Replace each long chain just after a submit, when the next submit is farthest off."""
        while not self._closing.is_set():
            self._chain_is_long.wait()
            self._chain_is_long.clear()
            if session := self._session:
                session.refresh()

    def _give_up(self, error: BaseException) -> None:
        """Report the robot as lost, and see that it comes to rest with nothing watching it.

        A plan of ours ends in a stop, and is left to run out. The user's own motion has none, and
        none can be planned without the arm's state, so the robot's own stop has to end it.
        """
        if isinstance(error, franky.NetworkException | franky.ProtocolException):
            cause = f"the connection to the robot was lost: {error}"
        elif isinstance(error, RobotError | franky.Exception):
            cause = f"robot error: {' '.join(str(error).split())}"
        else:
            cause = f"the executor failed: {error!r}"
        unseen = "; the slosh from then on is not known" if self._session or self.external else ""
        self._on_fault(cause + unseen)
        # The connection may be the very thing that has failed, and then the robot stops by itself.
        with contextlib.suppress(franky.Exception):
            if self._session is None and self._connection.is_in_control:
                self._on_fault(f"{cause}; the robot's own stop ended your motion, and may spill")
                self._users.abort()

    def _checked(self, samples: Samples, session: Session | None) -> Samples:
        """`samples`, with whatever is now known to be wrong with our own motion."""
        if failure := self._failure:
            self._failure = None
            samples = replace(samples, failure=failure)
        assert samples.expected is not None
        if session is None:
            self._offset = samples.measured[-1] - samples.expected[-1]
            return samples
        strays = samples.measured - samples.expected - self._offset
        self._trim.see(samples.start, strays, samples.contact)
        if (least := min(self._limits.factors)) < 1:
            # franky applies it at once, even to the stop that is queued.
            self._users_factor = self._connection.relative_dynamics_factor
            self._connection.relative_dynamics_factor = 1.0
            why = f"the robot's relative_dynamics_factor was set to {least:g} during a transport"
            return replace(samples, failure=why)
        following, trim = self._following, self._trim.wanted
        if following and (gap := following.complaint(samples.expected, samples.measured, trim)):
            self._following = self.calibration = None
            return replace(samples, setback=_SETBACK.format(gap))
        return replace(samples, calibrated=following is not None)

    def _give_factor_back(self) -> None:
        if self._users_factor is not None:
            self._connection.relative_dynamics_factor, self._users_factor = self._users_factor, None

    def _take(self, session: Session, silent: int) -> list[Report]:
        reports = [session.reports.popleft() for _ in range(len(session.reports))]
        if session.error:
            raise session.error
        if divergence := session.divergence():
            raise RobotError(divergence)
        # After a freeze, control may be long over while its reports still queue for Python.
        quiet = not reports and silent > _QUIET
        patience = _BACKLOG if session.newest < session.ends else 0
        if quiet and not self._connection.is_in_control:
            self._connection.join_motion(0.5)  # raises whatever ended it
            if session.newest >= 0 and not session.reports and silent > patience:
                self._session = None
        elif quiet and silent > _HANDOVER + patience and session.outlived():
            self._session = None  # the user's own motion followed on with no gap
        return reports

    def _poll(self) -> list[Report]:
        mode = self._connection.current_control_signal_type
        state = self._connection.state
        if self._session is not None:
            return []
        self._users.look(mode, state.time.to_msec())
        self._give_factor_back()
        self.external, self._load = None if mode is None else self._users, load_of(state)
        require_mode(state, ("Idle", "Move", "Guiding"))
        return [Report(state.time.to_msec() - self._epoch, state)]
