"""What the tree did and what the run said, cut down to what a page can show."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from bt_estop.files.text import printable
from bt_estop.reporting.events import Event, merge_breaches
from bt_estop.reporting.incident import is_own
from bt_estop.reporting.run import Run

MAX_NODES, MAX_ENTRIES = 40, 300
_MAX_CHANGES, _MAX_CHARACTERS = 400, 300
# In order of importance.
LISTED = ("fault", "breach", "hazard", "rest", "resume", "reset", "warning", "container", "log")


@dataclass(frozen=True)
class Span:
    """A stretch of time for which a node kept one status."""

    start: float
    end: float
    status: str
    message: str


@dataclass(frozen=True)
class Lane:
    """One node of the tree, and its statuses."""

    name: str
    type: str
    depth: int
    spans: list[Span]


@dataclass(frozen=True)
class Entry:
    """One line of the page's list of events. It is `own` if an incident is about it."""

    time: float
    kind: str
    text: str
    own: bool = False


def shorten(text: str, length: int = _MAX_CHARACTERS) -> str:
    """`text` on one printable line of at most `length` characters."""
    line = printable(text[: length + 1])
    return line if len(line) <= length else line[: length - 1] + "…"


def lanes(run: Run) -> tuple[list[Lane], int]:
    """The nodes that ran longest, in the tree's order, and how many others there are."""
    changes = defaultdict(list)
    for event in run.events.of_the_tree("status"):
        if event["t"] <= run.motion.times[-1] + run.motion.step:
            changes[event["id"]].append(event)
    found = []
    for node, depth in depth_first(run.events.of("tree")):
        spans = _spans(changes[node["id"]], float(run.motion.times[-1]))
        found.append(Lane(shorten(node["name"]), shorten(node["type"]), depth, spans))

    def activity(index: int) -> tuple[float, int]:
        spans = found[index].spans
        return sum(s.end - s.start for s in spans if s.status == "RUNNING"), len(spans)

    kept = sorted(sorted(range(len(found)), key=activity, reverse=True)[:MAX_NODES])
    return [found[index] for index in kept], len(found) - len(kept)


def entries(run: Run) -> tuple[list[Entry], int]:
    """The most important events, in order of time, and how many others there are."""
    events = merge_breaches(run.until_end(*LISTED))
    ranked = sorted(enumerate(events), key=lambda pair: LISTED.index(pair[1]["event"]))
    kept = [event for _, event in sorted(ranked[:MAX_ENTRIES])]
    listed = [Entry(it["t"], it["event"], shorten(describe(it)), is_own(run, it)) for it in kept]
    return listed, len(events) - len(kept)


def depth_first(trees: list[Event]) -> Iterator[tuple[Event, int]]:
    """The last tree's nodes and their depths, each parent directly above its children."""
    children = defaultdict(list)
    for node in trees[-1]["nodes"] if trees else []:
        children[node["parent"]].append(node)
    waiting = [(node, 0) for node in reversed(children[None])]
    while waiting:
        node, depth = waiting.pop()
        yield node, depth
        waiting += [(child, depth + 1) for child in reversed(children.pop(node["id"], []))]


def _spans(changes: list[Event], end: float) -> list[Span]:
    ends = [change["t"] for change in changes[1:]] + [end]
    pairs = [pair for pair in zip(changes, ends, strict=False) if pair[0]["status"] != "INVALID"]
    if len(pairs) > _MAX_CHANGES:
        # A node that flickers keeps its longest spell of each status in each stretch of the run.
        first = pairs[0][0]["t"]
        width = (end - first) / _MAX_CHANGES or 1.0
        pairs.sort(key=lambda pair: pair[1] - pair[0]["t"])
        longest = {((c["t"] - first) // width, c["status"]): (c, until) for c, until in pairs}
        pairs = sorted(longest.values(), key=lambda pair: pair[0]["t"])
    return [
        Span(c["t"], max(until, c["t"]), c["status"], shorten(c["message"] or "", 100))
        for c, until in pairs
    ]


def describe(event: Event) -> str:
    """One of the `LISTED`, in words."""
    match event:
        case {"event": "hazard", "direction": [x, y, z]}:
            toward = ", ".join(f"{round(each, 2) + 0.0:g}" for each in (x, y, z))
            return f"{event['reason']} (toward {toward})"
        case {"event": "hazard" | "warning"}:
            return event["reason"]
        case {"event": "rest", "stop_time": float(time), "stop_distance": float(distance)}:
            return f"At rest after {time:.3f} s and {1000 * distance:.0f} mm"
        case {"event": "rest"}:
            return "At rest"
        case {"event": "reset"}:
            return "The fault is reset"
        case {"event": "resume"}:
            return "Transport resumes"
        case {"event": "container", "container": {"cups": cups}}:
            return f"Carrying: a tray with {', '.join(map(_cup_and_limit, cups)) or 'no cups'}"
        case {"event": "container", "container": {"shape": shape, "allowed_slosh_deg": None}}:
            return f"Carrying: {shape}, empty"
        case {"event": "container", "container": {"shape": shape, "allowed_slosh_deg": allowed}}:
            return f"Carrying: {shape}, {allowed:.3g}° of slosh allowed"
        case {"event": "container"}:
            return "Carrying no liquid"
    return event["message"]


def _cup_and_limit(cup: Event) -> str:
    allowed = cup["allowed_slosh_deg"]
    return f"{cup['name']} ({f'{allowed:.3g}° allowed' if allowed else 'empty'})"
