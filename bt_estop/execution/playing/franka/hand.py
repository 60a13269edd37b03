"""The Franka Hand, driven from a thread of its own because its calls block."""

from __future__ import annotations

import threading
from concurrent.futures import Future

import franky

_SPEED = 0.1  # m/s


class Hand:
    """Connects on first use, so an arm with no hand needs none."""

    def __init__(self, host: str) -> None:
        self._host = host
        self._gripper: franky.Gripper | None = None
        self._turn = threading.Lock()

    def grip(self, width: float, force: float | None) -> Future[bool]:
        """Move the fingers to `width`, or grasp with `force`."""
        future: Future[bool] = Future()

        def work() -> None:
            try:
                with self._turn:
                    gripper = self._gripper = self._gripper or franky.Gripper(self._host)
                    if force is None:
                        future.set_result(gripper.move(width, _SPEED))
                    else:
                        future.set_result(gripper.grasp(width, _SPEED, force))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, name="bt-estop gripper", daemon=True).start()
        return future

    def close(self) -> None:
        """Give the connection up, once a command in progress has had a moment to finish."""
        if self._turn.acquire(timeout=2.0):
            self._gripper = None
            self._turn.release()
