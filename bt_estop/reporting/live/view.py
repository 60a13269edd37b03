"""What the live page is sent: the words, which are cheap, and the pictures."""

from __future__ import annotations

from typing import Any

from bt_estop.reporting.events import Events
from bt_estop.reporting.history import depth_first, describe, shorten
from bt_estop.reporting.live.window import SECONDS, Window
from bt_estop.reporting.replay import replay_data
from bt_estop.reporting.run import Run
from bt_estop.reporting.timeline import live_figure

SILENT = 1.0  # s with no row, after which what is shown may be out of date
_MOST_NODES = 200
_PATH_EVERY = 5  # rows between the points of the path behind the container


def words(window: Window) -> dict[str, Any]:
    """What the arm is doing or why it waits, its last stop, the tree, and the last events."""
    had_rows, (events, listed), motion = window.has_rows, window.events(), window.motion(2)
    if window.problem or (motion is None and had_rows and window.has_rows):
        cause = window.problem or f"{window.source} has a bad row: 'bt-estop report' says where"
        level, headline, detail = "bad", "The run cannot be read", cause
    elif motion is None:
        level, headline, detail = "unknown", "Waiting for a run", f"{window.source} has no rows"
    else:
        stopping = bool(motion.stopping[-1])
        level, headline, detail = _standing(events, bool(motion.moving[-1]), stopping)
        breaches = [it for it in events.of("breach") if it["t"] > motion.times[-1] - SECONDS]
        for breach in [] if events.summary else breaches[-1:]:
            level, detail = "bad", f"At {breach['t']:.1f} s, {breach['message']}. {detail}"
        if not events.summary and window.silence > SILENT:
            last = f"Last seen: {headline.lower()}. {detail}"
            level, headline, detail = "unknown", "No news from the run", last
    stop = window.last_stop
    return {
        "name": shorten(events.name or window.source),
        "time": motion and float(motion.times[-1]),
        "level": level,
        "headline": headline,
        "detail": shorten(detail, 600),
        "last_stop": shorten(f"Last stop, at {stop['t']:.1f} s: {stop['reason']}") if stop else "",
        "tree": _tree(events),
        "events": [[it["t"], it["event"], shorten(describe(it))] for it in reversed(listed)],
    }


def pictures(window: Window) -> dict[str, Any] | None:
    """The report's replay, whose last frame is now, and its timeline. None without rows."""
    if (motion := window.motion()) is None:
        return None
    events, _ = window.events()
    last = len(motion.times) - 1
    run = Run(window.source, motion, events, [], True)
    thinned = Run(
        window.source, motion.at(slice(last % _PATH_EVERY, None, _PATH_EVERY)), events, [], True
    )
    replay = replay_data(thinned)
    replay["speed"][-1] = round(float(motion.speed[-1]), 2)
    replay["phase"][-1] = int(2 * motion.stopping[-1] + motion.moving[-1])
    return {"replay": replay, "timeline": live_figure(run, SECONDS)}


def _standing(events: Events, moving: bool, stopping: bool) -> tuple[str, str, str]:
    """The level, the headline and the detail. A hazard counts at once, before the tree says so."""
    state, text, cause = "stopped" if stopping and events.model is None else "running", "", ""
    for event in events.of("doing", "hazard", "fault", "resume", "reset"):
        cause = event["reason"] if event["event"] == "hazard" else cause
        match event["event"], state:
            case "doing", _:
                state, text = event["state"], event["text"]
            case "fault", _:
                state, text = "fault", event["message"]
            case "hazard", "running" | "told":
                state, text = "told", cause
            case ("resume", "told") | ("reset", "fault"):
                state, text = "running", ""
    if state == "running" and stopping and (moving or events.summary):  # no decorator called for it
        state, text = "told", cause
    if summary := events.summary:
        ended = f"The tree ended with {summary['status']}. " if summary["status"] else ""
        why = "; ".join(summary["faults"]) or f"Stopped: {text}" * (state != "running")
        return (
            "bad" if summary["faults"] else "unknown",
            "The run has ended",
            f"{ended}{why}".strip(),
        )
    if state == "fault":
        return "bad", "Fault, braking" if moving else "Fault", text
    if state == "running":
        return "good", "Moving" if moving else "At rest", text
    return "warning", "Braking" if moving else "Stopped", text


def _tree(events: Events) -> list[list[Any]]:
    """Depth, name, status and feedback. In a large tree, what does not run is folded away."""
    statuses = {event["id"]: event["status"] for event in events.of_the_tree("status")}
    messages = {event["id"]: event["message"] for event in events.of_the_tree("status", "message")}
    nodes = list(depth_first(events.of("tree")))
    if len(nodes) > _MOST_NODES:
        nodes = [it for it in nodes if not it[1] or statuses.get(it[0]["parent"]) == "RUNNING"]
    if len(nodes) > _MOST_NODES:
        nodes = [it for it in nodes if not it[1] or statuses.get(it[0]["id"]) == "RUNNING"]
    rows = []
    for node, depth in nodes:
        status = statuses.get(node["id"], "INVALID")
        message = "" if status == "INVALID" else messages.get(node["id"]) or ""
        rows.append([depth, shorten(node["name"], 80), shorten(status, 12), shorten(message, 160)])
    return rows
