"""What the live page is sent: the words, which are cheap, and the pictures."""

from __future__ import annotations

import math
from typing import Any

from bt_estop.reporting.events import Event, Events, merge_breaches
from bt_estop.reporting.history import depth_first, describe, shorten
from bt_estop.reporting.live.standing import Standing, has_causes, standing
from bt_estop.reporting.live.window import SECONDS, Window
from bt_estop.reporting.replay import replay_data
from bt_estop.reporting.run import Run
from bt_estop.reporting.timeline import live_figure

SILENT = 1.0  # s with no row, after which what is shown may be out of date
_LONGEST_WAIT = 20.0  # s
_MOST_NODES = 200
_PATH_EVERY = 5  # rows between the points of the path behind the container


def words(window: Window) -> dict[str, Any]:
    """What the arm is doing or why it waits, its last stop, the tree, and the last events."""
    run, had_rows = window.run, window.has_rows
    (events, listed), motion = window.events(), window.motion(2)
    current = False
    if window.problem or (motion is None and had_rows and window.has_rows):
        cause = window.problem or f"{window.source} has a bad row: 'bt-estop report' says where"
        top = Standing("bad", "The run cannot be read", [shorten(cause, 600)])
    elif motion is None:
        top = Standing("unknown", "Waiting for a run", [f"{window.source} has no rows"])
    else:
        top = standing(events, bool(motion.moving[-1]), bool(motion.stopping[-1]))
        if not events.summary:
            current = window.silence <= SILENT
            top = _with_breaches(top, events, motion.times[-1] - SECONDS if current else -math.inf)
        if not (events.summary or current):
            lines = [f"Last seen: {top.headline.lower()}.", *top.lines]
            top = Standing(
                "bad" if top.level == "bad" else "unknown", "No news from the run", lines
            )
    # While hazards hold the arm, the one that began the stop may no longer be among them.
    stop = None if current and has_causes(events) else window.last_stop
    # A spill stays on show for the rest of the run, below the top once it has left that.
    breach = next(reversed(merge_breaches(events.of("breach"))), None)
    if breach and (events.summary or f"At {_told(breach)}" in top.lines):
        breach = None
    return {
        "run": run,
        "name": shorten(events.name or window.source),
        "time": motion and float(motion.times[-1]),
        "current": current,
        "ended": events.summary is not None,
        "level": top.level,
        "headline": top.headline,
        "detail": "\n".join(filter(None, top.lines)),
        "last_stop": shorten(f"Last stop, at {stop['t']:.1f} s: {stop['reason']}") if stop else "",
        "last_breach": f"Last limit broken, at {_told(breach)}" if breach else "",
        "tree": _tree(events),
        "events": [[it["t"], it["event"], shorten(describe(it))] for it in reversed(listed)],
    }


def ending(window: Window) -> dict[str, Any]:
    """The words, once the run has ended or after a long wait.

    A browser slows the timers of a tab that is out of sight, so that the page could miss the end
    of a run whose server ends with it. It does not hold back an answer that it is waiting for.
    """
    window.ended.wait(_LONGEST_WAIT)
    return words(window)


def pictures(window: Window) -> dict[str, Any] | None:
    """The report's replay, whose last frame is now, and its timeline. None without rows."""
    token, motion, (events, _) = window.run, window.motion(), window.events()
    if motion is None:
        return None
    last = len(motion.times) - 1
    run = Run(window.source, motion, events, [], True)
    thinned = Run(
        window.source, motion.at(slice(last % _PATH_EVERY, None, _PATH_EVERY)), events, [], True
    )
    replay = replay_data(thinned)
    replay["speed"][-1] = round(float(motion.speed[-1]), 2)
    replay["phase"][-1] = int(2 * motion.stopping[-1] + motion.moving[-1])
    return {"run": token, "replay": replay, "timeline": live_figure(run, SECONDS)}


def _with_breaches(top: Standing, events: Events, since: float) -> Standing:
    """Turn `top` red with each spill or broken limit that has been told of after `since`."""
    breaches = merge_breaches(it for it in events.of("breach") if it["t"] > since)
    lines = [f"At {_told(breach)}" for breach in breaches]
    return Standing("bad", top.headline, lines + top.lines) if lines else top


def _told(breach: Event) -> str:
    return f"{breach['t']:.1f} s: {shorten(breach['message'])}"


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
