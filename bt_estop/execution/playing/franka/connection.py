"""Connecting to a Franka, with every check that can be made before it moves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bt_estop.arm.reflex import CONTACT_SHARE, Reflex
from bt_estop.errors import InputError, RobotError
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.settings import RobotSettings

if TYPE_CHECKING:
    import franky

_MODE_ADVICE = {
    "Guiding": "let go of the guiding buttons",
    "Reflex": "clear what caused it, then call recover_from_errors() or acknowledge it in Desk",
    "UserStopped": "release the user stop and put the arm in execution mode; if both are so, an "
    "active Watchman rule holds it, which Desk shows",
    "Move": "wait for its motion to finish",
}


def connect(settings: RobotSettings, connection: franky.Robot | None) -> franky.Robot:
    """`connection`, or a new one to `settings.host`, if its arm is ready. Raises `RobotError`."""
    try:
        import franky

        franky.JointVelocityWaypointMotion  # noqa: B018
    except (ImportError, AttributeError):
        raise RobotError(
            "driving a robot needs franky-control: install bt-estop with its 'franky' extra. "
            "The package that is called just 'franky' is another project; remove it if present"
        ) from None
    own = connection is None
    if connection is None:
        with priority.inherited(None):
            connection = _open(settings)
    elif not isinstance(connection, franky.Robot):
        raise InputError(f"connection must be a franky.Robot, not {connection!r}")
    try:
        require_mode(connection.state, ("Idle",))
        require_full_dynamics(connection)
        # Thresholds cannot be read back, so a user's own are left alone unless we are told them.
        if own or settings.reflex:
            reflex = settings.reflex or Reflex()
            connection.set_collision_behavior(
                CONTACT_SHARE * reflex.torque, reflex.torque,
                CONTACT_SHARE * reflex.force, reflex.force,
            )  # fmt: skip
    except (franky.NetworkException, franky.ProtocolException) as error:
        raise RobotError(f"the connection to the robot is lost ({error}): connect again") from None
    except franky.CommandException as error:
        raise RobotError(f"the robot refused its collision thresholds: {error}") from None
    return connection


def require_mode(state: franky.RobotState, allowed: tuple[str, ...]) -> None:
    """Raise `RobotError` unless the arm is free of errors and in one of the `allowed` modes."""
    mode, errors = state.robot_mode.name, str(state.current_errors).strip("[]")  # always truthy
    if errors or mode not in allowed:
        advice = _MODE_ADVICE.get(
            "Reflex" if errors else mode, "unlock it and activate FCI in Desk"
        )
        raise RobotError(f"the arm is in the mode {mode}{errors and f' with {errors}'}: {advice}")


def require_full_dynamics(connection: franky.Robot) -> None:
    """franky multiplies the robot's factor into every motion's, the stop's included."""
    factor = connection.relative_dynamics_factor
    if (least := min(factor.velocity, factor.acceleration, factor.jerk)) < 1:
        raise RobotError(
            f"the robot's relative_dynamics_factor of {least:g} would stretch the stop: set it "
            "to 1, and give the factor to your own motions instead"
        )


def _open(settings: RobotSettings) -> franky.Robot:
    import franky

    config = franky.RealtimeConfig
    try:
        return franky.Robot(
            settings.host,
            realtime_config=config.Enforce if settings.realtime_kernel else config.Ignore,
        )
    except franky.IncompatibleVersionException as error:
        cause = "the robot speaks another server version than this franky-control wheel"
        advice = "install the wheel built for the robot's version, as docs/real-arm.md describes"
        detail = error
    except franky.RealtimeException as error:
        cause = "there is no real-time kernel, or no right to real-time priority"
        advice = "boot a PREEMPT_RT kernel, or for a simulator pass --no-realtime-kernel"
        detail = error
    except Exception as error:
        cause = f"cannot connect to a robot at {settings.host}"
        advice = "check the address and the cable, and activate FCI in Desk"
        detail = error
    raise RobotError(f"{cause} ({' '.join(str(detail).split())}): {advice}")
