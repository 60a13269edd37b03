"""Where a run is written: traces, incidents and the live page."""

from __future__ import annotations

import contextlib
import os
from dataclasses import dataclass

from bt_estop.errors import InputError
from bt_estop.execution.recording.incident_folder import IncidentFolder
from bt_estop.execution.recording.live_feed import LiveFeed
from bt_estop.quantities import require_number

FilePath = str | os.PathLike[str] | None
WATCH_PORT = 8642


def require_port(name: str, port: object) -> int:
    """`port`, or `InputError` if it is not one."""
    if type(port) is not int or not 0 <= port < 2**16:
        raise InputError(f"{name} must be a whole number from 0 to 65535, not {port!r}")
    return port


@dataclass(frozen=True)
class Outputs:
    """The traces are only named here, and the recorder opens them."""

    trace: FilePath = None
    trace_measured: FilePath = None
    incidents: IncidentFolder | None = None
    live: LiveFeed | None = None

    def close(self) -> None:
        """Finish the incidents, and end the live page."""
        if self.incidents:
            self.incidents.close()
        if self.live:
            self.live.close()

    @classmethod
    def opened(
        cls,
        traces: tuple[FilePath, FilePath],
        incidents: FilePath,
        cap_mb: float,
        port: int | None,
        realtime: bool,
        undo: contextlib.ExitStack,
    ) -> Outputs:
        """From the arguments of `Robot`. What is opened is also left to `undo`."""
        cap, folder, live = 1e6 * require_number("incidents_cap_mb", cap_mb, "positive"), None, None
        if port is not None:
            live = LiveFeed(require_port("watch_port", port))
            undo.callback(live.close)
        if incidents is not None:
            if not isinstance(incidents, str | os.PathLike) or not os.fspath(incidents):
                raise InputError(f"incidents must name a folder, not {incidents!r}")
            folder = IncidentFolder(incidents, cap, realtime)
            undo.callback(folder.close)
        return cls(*traces, folder, live)
