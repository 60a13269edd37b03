"""Which stops of a trace are an incident's own, and what caused the incident."""

from __future__ import annotations

from bt_estop.reporting.events import Event, merge_breaches
from bt_estop.reporting.run import Run

_TOGETHER = 0.1  # s around an incident's stops, within which a fault is part of it
_HEADINGS = {"hazard": "Hazard", "fault": "Fault", "breach": "Limit broken"}


def is_own(run: Run, event: Event) -> bool:
    """Whether a run is an incident, and this event is one of its causes or part of its stops."""
    if not (incident := run.events.incident):
        return False
    kind, time, half_step = event["event"], event["t"], run.motion.step / 2
    if kind in ("fault", "breach"):
        last = max([run.own_until, *(stop.braked_until for stop in run.own_stops)])
        return bool(incident["t"] - _TOGETHER <= time <= last + _TOGETHER)
    if kind == "hazard":
        # A stop that is still in force on the last row has not ended there.
        end = run.motion.times[-1]
        return any(
            stop.start - half_step <= time and (time < stop.end - half_step or stop.end == end)
            for stop in run.own_stops
        )
    ends = kind in ("rest", "resume")
    return ends and any(stop.start <= time <= stop.end + half_step for stop in run.own_stops)


def causes(run: Run) -> list[str]:
    """A sentence for each distinct cause of an incident, in order of time. A whole run has none."""
    times: dict[tuple[str, str], list[float]] = {}
    for event in merge_breaches(run.until_end(*_HEADINGS)):
        if is_own(run, event):
            text = event["reason"] if event["event"] == "hazard" else event["message"]
            times.setdefault((event["event"], text), []).append(event["t"])
    sentences = []
    for (kind, text), (first, *later) in times.items():
        # A fault stops the arm too, and so is written as a hazard as well.
        if kind != "hazard" or ("fault", text) not in times:
            repeats = f"{len(later) + 1} times, first " if later else ""
            sentences.append(f"{_HEADINGS[kind]} {repeats}at {first:.3f} s: {text}")
    return sentences
