"""What the top of the live page says: what the arm is doing, or why it waits, or how it ended."""

from __future__ import annotations

from typing import NamedTuple

from bt_estop.reporting.events import Event, Events
from bt_estop.reporting.history import shorten

_AFTER_A_FAULT = "It needs a reset, or a new Robot if the robot is lost"


class Standing(NamedTuple):
    """A level (`good`, `warning`, `bad` or `unknown`), a headline, and the lines below it."""

    level: str
    headline: str
    lines: list[str]


def standing(events: Events, moving: bool, stopping: bool) -> Standing:
    """Return the state of a run from its events, and from two flags of its newest row."""
    state, text = _state(events, moving, stopping)
    if summary := events.summary:
        return _ending(summary, "" if state == "running" else text)
    # A latch holds no other branch back.
    holds = [it for it in _holds(events) if state == "fault" or not (it["latched"] and moving)]
    if state == "fault":
        releases = [_in_words(it) for it in holds] or [_AFTER_A_FAULT]
        return Standing("bad", "Fault, braking" if moving else "Fault", [text, *releases])
    if state == "running" and not holds:
        return Standing("good", "Moving" if moving else "At rest", [text])
    lines = [_in_words(hold) for hold in holds] or [text]
    return Standing("warning", "Braking" if moving else "Stopped", lines)


def has_causes(events: Events) -> bool:
    """Whether some hazard holds the arm now."""
    return any(hold["causes"] and not hold["latched"] for hold in _holds(events))


def _in_words(hold: Event) -> str:
    """A decorator's causes, if it has any, and what will release it."""
    causes = "; ".join(shorten(cause, 200) for cause in hold["causes"])
    if causes and hold["latched"]:  # the tree may have stopped ticking it
        causes = f"When last checked: {causes}"
    return ". ".join(filter(None, [causes, shorten(hold["release"])]))


def _holds(events: Events) -> list[Event]:
    return [hold for event in events.of("holds")[-1:] for hold in event["holds"]]


def _state(events: Events, moving: bool, stopping: bool) -> tuple[str, str]:
    """`running`, `told`, `stopped` or `fault`, and a sentence.

    A hazard counts at once, as `told`, before the tree says that it has stopped.
    """
    state, text, cause = "stopped" if stopping and events.model is None else "running", "", ""
    for event in events.of("doing", "holds", "hazard", "fault", "resume", "reset"):
        cause = event["reason"] if event["event"] == "hazard" else cause
        match event["event"], state:
            case "doing", _:
                state, text = event["state"], event["text"]
            case "fault", _:
                state, text = "fault", event["message"]
            case "hazard", "running" | "told":
                state, text = "told", cause
            case "holds", "told" if not event["holds"]:
                state, text = "running", ""
            case ("resume", "told") | ("reset", "fault"):
                state, text = "running", ""
    if state == "running" and stopping and (moving or events.summary):  # no decorator called for it
        state, text = "told", cause
    return state, shorten(text, 600)


def _ending(summary: Event, stopped_by: str) -> Standing:
    """Red after a spill or a fault, amber if the tree fell short, and otherwise grey."""
    status, faults = summary["status"], summary["faults"]
    lines = [f"The tree ended with {status}."] * bool(status)
    if faults:
        spills = [fault for fault in faults if fault.startswith("slosh reached")]
        faults = [*spills, *(fault for fault in faults if fault not in spills)]
        headline = f"The run has ended, after a {'spill' if spills else 'fault'}"
        return Standing("bad", headline, [*map(shorten, faults), *lines])
    lines += [f"Stopped: {stopped_by}"] * bool(stopped_by)
    return Standing(
        "unknown" if status in (None, "SUCCESS") else "warning", "The run has ended", lines
    )
