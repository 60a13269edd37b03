"""The Franka Hand, driven from a thread of its own because its calls block."""

from __future__ import annotations

import threading
from concurrent.futures import Future

import franky

from bt_estop.arm.grip import Grip
from bt_estop.errors import RobotError
from bt_estop.execution.playing.franka import priority
from bt_estop.execution.playing.threads import reporting_thread

_SPEED = 0.1  # m/s
_ANY_WIDTH = 0.1  # m


class Hand:
    """Connects on first use, so an arm with no hand needs none."""

    def __init__(self, host: str) -> None:
        self._host = host
        self._gripper: franky.Gripper | None = None
        self._turn = threading.Lock()

    def grip(self, grip: Grip) -> Future[bool]:
        """Whether the fingers end where they should."""
        future: Future[bool] = Future()

        def work() -> None:
            with self._turn:
                self._gripper = self._gripper or franky.Gripper(self._host)
                try:
                    future.set_result(_done(self._gripper, grip))
                except franky.NetworkException:
                    self._gripper = None  # so that the next command connects again
                    raise

        with priority.inherited(priority.WORKERS):
            reporting_thread("gripper", work, future.set_exception).start()
        return future

    def close(self) -> None:
        """Give the connection up, once a command in progress has had a moment to finish."""
        if self._turn.acquire(timeout=2.0):
            self._gripper = None
            self._turn.release()


def _done(gripper: franky.Gripper, grip: Grip) -> bool:
    # Homing opens and closes the fingers on whatever is between them, so it has to be asked for.
    if grip.home and not gripper.homing():
        raise RobotError("it could not be homed")
    if gripper.max_width <= 0:
        raise RobotError("it has not been homed: with nothing in it, run OpenGripper with 'home'")
    if grip.force is None:
        return bool(gripper.move(grip.width, _SPEED))
    # The Hand lets go of an object that is outside its tolerance, so the width is judged here.
    held = gripper.grasp(grip.width, _SPEED, grip.force, _ANY_WIDTH, _ANY_WIDTH)
    width = [gripper.width for _ in range(2)][-1]  # the first state that is read may be an old one
    if held and abs(width - grip.width) > grip.tolerance:
        raise RobotError(f"it closed to {1e3 * width:.0f} mm and not {1e3 * grip.width:.0f} mm")
    return bool(held)
