"""Where a run is written: traces, incidents and the live page."""

from __future__ import annotations

import contextlib
import os
from dataclasses import dataclass

from bt_estop.errors import InputError
from bt_estop.execution.recording.incident_folder import IncidentFolder
from bt_estop.execution.recording.live_feed import LiveFeed
from bt_estop.files.kinds import TRACE
from bt_estop.files.output import FilePath, require_outputs
from bt_estop.files.trace_writer import TraceWriter
from bt_estop.quantities import require_number

WATCH_PORT = 8642


def require_port(name: str, port: object) -> int:
    """`port`, or `InputError` if it is not one."""
    if type(port) is not int or not 0 <= port < 2**16:
        raise InputError(f"{name} must be a whole number from 0 to 65535, not {port!r}")
    return port


@dataclass(frozen=True)
class Outputs:
    """The places to which a run is written.

    Attributes:
        traces: The writers of the commanded and of the measured motion, or None for either.
    """

    traces: tuple[TraceWriter | None, ...] = ()
    incidents: IncidentFolder | None = None
    live: LiveFeed | None = None

    def close_traces(self) -> None:
        """Close the traces. One that has no rows yet leaves the earlier trace as it was."""
        for trace in filter(None, self.traces):
            trace.close()

    def close(self) -> None:
        """Finish the traces and the incidents, and end the live page."""
        self.close_traces()
        if self.incidents:
            self.incidents.close()
        if self.live:
            self.live.close()

    @classmethod
    def opened(
        cls,
        traces: tuple[FilePath | None, FilePath | None],
        incidents: FilePath | None,
        cap_mb: float,
        port: int | None,
        realtime: bool,
        undo: contextlib.ExitStack,
    ) -> Outputs:
        """From the arguments of `Robot`. What is opened is also left to `undo`."""
        cap, folder, live = 1e6 * require_number("incidents_cap_mb", cap_mb, "positive"), None, None
        writers = open_traces(*traces, undo)
        if port is not None:
            live = LiveFeed(require_port("watch_port", port))
            undo.callback(live.close)
        if incidents is not None:
            if not isinstance(incidents, str | os.PathLike) or not os.fspath(incidents):
                raise InputError(f"incidents must name a folder, not {incidents!r}")
            folder = IncidentFolder(incidents, cap, realtime)
            undo.callback(folder.close)
        return cls(writers, folder, live)


def open_traces(
    commanded: FilePath | None, measured: FilePath | None, undo: contextlib.ExitStack
) -> tuple[TraceWriter | None, ...]:
    """Return a writer for each trace that is asked for, and leave closing it to `undo` too."""
    require_outputs({"trace": (commanded, TRACE), "trace_measured": (measured, TRACE)})
    return tuple(
        None if path is None else undo.enter_context(contextlib.closing(TraceWriter(path)))
        for path in (commanded, measured)
    )
