"""The arm as a tree and its user see it."""

from __future__ import annotations

import atexit
import contextlib
import os
from typing import TYPE_CHECKING, Literal

from bt_estop.errors import InputError
from bt_estop.execution.recording.summary import Summary
from bt_estop.execution.settings import RobotSettings, require_settings
from bt_estop.liquid.tray import Held, require_held
from bt_estop.quantities import (
    TICK,
    Array,
    Direction,
    require_choice,
    require_direction,
    require_number,
)

if TYPE_CHECKING:
    import franky

INCIDENTS_CAP_MB = 1000.0


class Robot:
    """An arm that carries a container. Give it to a tree with `tree.setup(robot=robot)`.

    It is ready once made, and does not move until a transport is ticked. Close it, or use it in a
    `with` block: that finishes any stop and the trace.

    Args:
        container: What it holds at first: a `Container`, a `Tray`, or None for an empty hand.
        settings: The arm and how it stops. By default a simulated Panda.
        clock: `wall` runs in real time. `virtual` is repeatable and passes only in `sleep`, which
            `run` calls; it needs the simulated arm.
        connection: A `franky.Robot` of your own, to use in place of `settings.host`.
        trace: A CSV file for the commanded motion. It may replace an earlier trace, but neither an
            input nor any other kind of file.
        trace_measured: A CSV file for the measured motion.
        name: A title for the run's report.
        incidents: A folder in which to keep the seconds around each stop or fault as a trace.
            Stops that come close together share one.
        incidents_cap_mb: The megabytes that those may take. The oldest are removed to make room,
            and those with a fault or a spill last of all.
        watch_port: Serve a live page of the run at http://127.0.0.1:PORT.
    """

    def __init__(
        self,
        container: Held | None = None,
        settings: RobotSettings | None = None,
        *,
        clock: Literal["wall", "virtual"] = "wall",
        connection: franky.Robot | None = None,
        trace: str | os.PathLike[str] | None = None,
        trace_measured: str | os.PathLike[str] | None = None,
        name: str = "bt-estop",
        incidents: str | os.PathLike[str] | None = None,
        incidents_cap_mb: float = INCIDENTS_CAP_MB,
        watch_port: int | None = None,
    ) -> None:
        from bt_estop.execution.assembly import assemble
        from bt_estop.execution.recording.outputs import Outputs

        require_choice("clock", clock, ("wall", "virtual"))
        require_held(container)
        settings, traces = require_settings(settings), (trace, trace_measured)
        realtime = clock == "wall"
        # First, so that no thread or process of theirs inherits a real arm's priority.
        with contextlib.ExitStack() as undo:
            outputs = Outputs.opened(
                traces, incidents, incidents_cap_mb, watch_port, realtime, undo
            )
            self._rig, self.settings = assemble(
                container, settings, realtime, connection, outputs, name
            )
            undo.pop_all()
        # Otherwise the end of the program would cut a real arm's motion off.
        atexit.register(self.close)

    def __enter__(self) -> Robot:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self._rig.recorder.refused()
        self.close()

    @property
    def time(self) -> float:
        """Robot time, in seconds since it was made."""
        return self._rig.executor.now() / 1000

    @property
    def position(self) -> Array:
        """Centre of the resting liquid surface in the world frame."""
        return self._rig.estimate.position.copy()

    @property
    def container(self) -> Held | None:
        """What it holds now."""
        return self._rig.estimate.payload.container

    @property
    def at_rest(self) -> bool:
        """Whether nothing moves or is about to."""
        return self._rig.owner.at_rest

    @property
    def fault(self) -> str | None:
        """The failure that keeps the arm from moving until `reset`, if any."""
        return self._rig.owner.motion.fault

    def sleep(self, seconds: float) -> None:
        """Let time pass, on either clock."""
        self._rig.sleep(round(require_number("seconds", seconds, "non-negative") / TICK))

    def stop(self, reason: str = "stop requested", direction: Direction | None = None) -> None:
        """Start a stop, from any thread, without waiting for it.

        Every transport that is running or waiting fails. It does not latch: for that, use `Manual`.
        """
        self._rig.owner.stop(
            reason, None if direction is None else require_direction("direction", direction)
        )

    def reset(self) -> None:
        """Clear `fault`. This moves nothing."""
        self._rig.owner.reset()

    def summary(self) -> Summary:
        """The figures of the run so far. They stay available after `close`."""
        return self._rig.summary()

    def close(self) -> None:
        """Stop if need be, wait for rest, finish the trace and end every thread."""
        self._rig.close()
        atexit.unregister(self.close)
