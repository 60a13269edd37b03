"""A run's events as the lines of a ROS log."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from bt_estop.reporting.events import Event
from bt_estop.reporting.history import describe
from bt_estop.reporting.run import Run

INFO, WARN, ERROR = 20, 30, 40


class Line(NamedTuple):
    """One line, at a time on the trace's clock."""

    time: float
    level: int
    text: str


def log_lines(run: Run) -> list[Line]:
    """What is wrong with the files, and what the run said, even outside the trace. In order."""
    lines = [Line(float(run.motion.times[0]), WARN, warning) for warning in run.warnings]
    names = {node["id"]: node["name"] for tree in run.events.of("tree") for node in tree["nodes"]}
    for event in run.events.entries:
        lines += [Line(event["t"], level, text) for level, text in _said(event, names)]
    lines += [Line(time, ERROR, f"Fault: {message}") for time, message in faults(run)]
    return sorted(lines, key=lambda line: line.time)


def faults(run: Run) -> list[tuple[float, str]]:
    """Each fault's time and message, in order. One that only the summary has is at its time."""
    found = [(event["t"], event["message"]) for event in run.events.of("fault")]
    if summary := run.events.summary:
        known = {message for _, message in found}
        found += [(summary["t"], message) for message in summary["faults"] if message not in known]
    return sorted(found, key=lambda fault: fault[0])


def _said(event: Event, names: dict[int, str]) -> Iterator[tuple[int, str]]:
    match event:
        case {"event": "log"}:
            yield INFO, event["message"]
        case {"event": "hazard"}:
            yield WARN, f"Hazard: {event['reason']}"
        case {"event": "warning"}:
            yield WARN, f"Warning: {event['reason']}"
        case {"event": "breach"}:
            yield ERROR, f"Breach: {event['message']}"
        case {"event": "rest" | "resume" | "reset"}:
            yield INFO, describe(event)
        case {"event": "status", "status": "FAILURE", "id": node, "message": message}:
            # Not an error: a failure is also how a tree chooses its next branch.
            name = names.get(node, f"Node {node}")
            yield WARN, f"{name} failed: {message}" if message else f"{name} failed"
        case {"event": "summary", "status": status}:
            yield from ((WARN, f"Warning: {each}") for each in event["warnings"] or ())
            yield from ((ERROR, f"Failed: {each}") for each in event["failed_transports"] or ())
            if status:
                yield ERROR if status == "FAILURE" else INFO, f"The tree ended with {status}"
