"""The diagnostics of `ros/outlets.py`, worked out from a recorded run."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bt_estop.quantities import SLOSH_TOLERANCE_DEG
from bt_estop.reporting.events import Event
from bt_estop.reporting.export_log import faults
from bt_estop.reporting.export_messages import Status
from bt_estop.reporting.motion import Stop
from bt_estop.reporting.run import Run

NODE = "bt_estop"
OK, WARN, ERROR, STALE = range(4)
_PERIOD = 100_000_000  # ns
_LAG = 0.1  # s by which an event's time may differ from that of the row it describes

# A status, from a time until the next change.
_Changes = list[tuple[float, Status]]


def diagnostics(run: Run, stamps: NDArray[np.int64]) -> Iterator[tuple[int, list[Status]]]:
    """Stamps and statuses at 10 Hz, at the last row, and at each row where a state changes."""
    motion = run.motion
    last = len(stamps) - 1

    def by_row(changes: _Changes) -> dict[int, Status]:
        # A run's last events come just after its last row.
        return {
            min(int(np.searchsorted(motion.times, time - motion.step / 2)), last): status
            for time, status in changes
            if time <= motion.times[-1] + _LAG
        }

    arms = [(event["t"], _status("arm", OK, "")) for event in run.events.of("reset")]
    arms += [(time, _status("arm", ERROR, message)) for time, message in faults(run)]
    faulted = by_row(sorted(arms, key=lambda change: change[0]))
    guards = [by_row(changes) for changes in _guards(run)]
    states = [(stamps - stamps[0]) // _PERIOD, motion.moving, run.held]
    if run.slosh_deg is not None:
        states.append(run.slosh_deg > run.allowed_slosh_deg + SLOSH_TOLERANCE_DEG)
    changed = {int(row) + 1 for state in states for row in np.flatnonzero(np.diff(state))}

    fault, current = None, [guard[0] for guard in guards]
    for row in sorted(changed.union([0, last], faulted, *guards)):
        fault = faulted.get(row, fault)
        current = [guard.get(row, was) for guard, was in zip(guards, current, strict=True)]
        moving = motion.moving[row]
        sound = _status("arm", OK, "moving" if moving else "at rest")
        arm = fault if fault and fault.level == ERROR else sound
        arm = arm._replace(values={"at_rest": str(not moving).lower()})
        yield int(stamps[row]), [arm, *_slosh(run, row), *current]


def _slosh(run: Run, row: int) -> list[Status]:
    if run.slosh_deg is None:
        return []
    angle, limit = run.slosh_deg[row], run.allowed_slosh_deg[row]
    if run.held[row] < 0:
        message = f"{angle:.1f} degrees, limit unknown"
        return [_status("slosh", STALE, message, slosh_deg=f"{angle:.2f}")]
    if np.isnan(limit):
        return [_status("slosh", OK, "no liquid is held")]
    level = OK if angle <= limit + SLOSH_TOLERANCE_DEG else ERROR
    figures = {"slosh_deg": f"{angle:.2f}", "max_slosh_deg": f"{limit:.2f}"}
    return [_status("slosh", level, f"{angle:.1f} of {limit:.1f} degrees", **figures)]


def _guards(run: Run) -> list[_Changes]:
    """The states of each `EmergencyStop`, then of `stop` if some stop is not one of theirs."""
    nodes = [node for tree in run.events.of("tree")[-1:] for node in tree["nodes"]]
    names = {node["id"]: node["name"] for node in nodes if node["type"] == "EmergencyStop"}
    brakes = {node["id"]: node["parent"] for node in nodes if node["type"] == "MpcStop"}
    statuses, hazards = run.events.of("status"), run.events.of("hazard")

    found: dict[int | None, _Changes] = defaultdict(list)
    for stop in run.motion.stops:
        began = stop.start
        if began == run.motion.times[0]:  # the trace may start in the middle of this stop
            began = max((event["t"] for event in _between(hazards, -np.inf, began)), default=began)
        during = _between(statuses, began - _LAG, stop.end)
        # A hazard event does not name its decorator, but only that one's brake runs.
        braked = {brakes.get(event["id"]) for event in during if event["status"] != "INVALID"}
        causes = _between(hazards, began - _LAG, began + _LAG)
        nearest = min(causes, key=lambda event: abs(event["t"] - began), default=None)
        cause = nearest["reason"] if nearest else ""
        for guard in [*(braked & names.keys())] or [None]:
            name = "stop" if guard is None else names[guard]
            own = [e for e in _between(statuses, stop.start, stop.end + _LAG) if e["id"] == guard]
            found[guard] += _during(run, stop, name, cause, own)
    listed: dict[int | None, str] = dict(names.items())
    if None in found or not names:
        listed[None] = "stop"
    return [[(-np.inf, _guard(name, "watching")), *found[guard]] for guard, name in listed.items()]


def _during(run: Run, stop: Stop, name: str, cause: str, statuses: list[Event]) -> _Changes:
    """A decorator's states through one stop, given its own `status` events."""
    changes = [(stop.start, _guard(name, "stopping", cause))]
    if stop.rest is not None:
        changes.append((stop.rest, _guard(name, "waiting", cause)))
    for event in statuses:
        if (event["message"] or "").startswith("latched"):
            changes.append((max(event["t"], changes[-1][0]), _guard(name, "latched", cause)))
    if not run.motion.stopping[np.searchsorted(run.motion.times, stop.end)]:
        changes = [change for change in changes if change[0] < stop.end]
        changes.append((stop.end, _guard(name, "watching")))
    return changes


def _between(events: list[Event], start: float, end: float) -> list[Event]:
    def time(event: Event) -> float:
        return event["t"]

    return events[bisect_left(events, start, key=time) : bisect_right(events, end, key=time)]


def _guard(name: str, state: str, cause: str = "") -> Status:
    level = {"watching": OK, "latched": ERROR}.get(state, WARN)
    return _status(name, level, f"{state}: {cause}" if cause else state, state=state, cause=cause)


def _status(name: str, level: int, message: str, **values: str) -> Status:
    return Status(level, f"{NODE}: {name}", message, values)
