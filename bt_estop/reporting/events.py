"""Reads the events file that a run keeps beside its trace (see docs/reports.md)."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bt_estop.errors import InputError
from bt_estop.execution.recording.trace_files import FORMAT
from bt_estop.files.text import printable, read_recording

_NAME, _VERSION = FORMAT["format"], FORMAT["version"]
MAX_BYTES = 256 * 2**20
_LARGEST = 1e12  # no time or size comes near this, and sums of such numbers stay finite

Event = dict[str, Any]
_Check = Callable[[Any], bool]


@dataclass(frozen=True)
class Events:
    """What a run said about itself. The default stands for a bare trace.

    Attributes:
        entries: The known events in order of time, each with every key that reports use.
        damaged: Whether lines that could not be read were left out.
        incident: For a piece of a run, the `t` of its first stop or fault, that `time` in UTC, and
            `until`, when its last stop or fault began.
    """

    name: str = ""
    model: str | None = None
    method: str | None = None
    arm: bool | None = None
    entries: list[Event] = field(default_factory=list)
    damaged: bool = False
    incident: Event | None = None

    def of(self, *kinds: str) -> list[Event]:
        """The events of the given kinds."""
        return [entry for entry in self.entries if entry["event"] in kinds]

    def of_the_tree(self, *kinds: str) -> list[Event]:
        """Those about the nodes of the last tree. An earlier one had the same ids."""
        events = self.of("tree", *kinds)
        trees = [index for index, event in enumerate(events) if event["event"] == "tree"]
        return events[max(trees, default=-1) + 1 :]

    @property
    def summary(self) -> Event | None:
        """The run's last word, if it lived to write one."""
        return next(reversed(self.of("summary")), None)


def read_events(path: Path) -> tuple[Events, list[str]]:
    """Read as much of the file as is sound, and return it with warnings about the rest.

    Raises:
        InputError: The file is of a newer version than this release knows.
    """
    name = printable(path.name)
    try:
        text, _ = read_recording(path, MAX_BYTES)
    except InputError as error:
        return Events(), [f"showing the motion alone, without the run's events: {error}"]
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not (run := read_header(lines[0][1] if lines else "", name)):
        return Events(), [f"showing the motion alone: {name} does not start with a run's header"]

    read = [(number, read_event(line)) for number, line in lines[1:]]
    bad_lines = [number for number, entry in read if entry is None]
    # The run's threads write independently, so lines can be slightly out of order.
    known = (entry for _, entry in read if entry and entry["event"] in _EVENTS)
    events = replace(run, entries=sorted(known, key=lambda it: it["t"]), damaged=bool(bad_lines))

    warnings = []
    if events.summary is None:
        warnings.append(f"{name} is cut short: it has no summary, so the run may have been killed")
        bad_lines = [number for number in bad_lines if number != lines[-1][0]]
    if bad_lines:
        warnings.append(
            f"{name} is damaged: left out {len(bad_lines)} of its lines, "
            f"starting with line {bad_lines[0]}"
        )
    return events, warnings


def read_header(line: str, source: str) -> Events | None:
    """The run that a first line describes, if any. Raises `InputError` for a newer version."""
    header = _parse(line)
    version = header.get("version")
    if header.get("format") == _NAME and _integer(version) and header["version"] > _VERSION:
        raise InputError(
            f"{source} is of version {version}, and this release reads up to {_VERSION}: "
            "upgrade bt-estop, or move that file away to see the motion alone"
        )
    described = ("name", "model", "method", "arm", "incident")
    return Events(**{key: header[key] for key in described}) if _HEADER(header) else None


def read_event(line: str) -> Event | None:
    """The event on a later line, known or not; None if it is damaged."""
    entry = _parse(line)
    sound = _ANY_EVENT(entry) and _EVENTS.get(entry["event"], _ANY_EVENT)(entry)
    return entry if sound else None


def merge_breaches(events: Iterable[Event]) -> list[Event]:
    """Return `events` with each breach told once: at its start, but with its newest figures."""
    merged: dict[object, Event] = {}
    for index, event in enumerate(events):
        if event["event"] == "breach":
            began = event["t"] if event["since"] is None else event["since"]
            merged["breach", began] = event | {"t": began}
        else:
            merged[index] = event
    return list(merged.values())


def _parse(line: str) -> Event:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _integer(value: Any) -> bool:
    return type(value) is int


def _number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < _LARGEST


def _size(value: Any) -> bool:
    return _number(value) and value >= 0


def _text(value: Any) -> bool:
    return isinstance(value, str)


def _flag(value: Any) -> bool:
    return isinstance(value, bool)


def _optional(check: _Check) -> _Check:
    return lambda value: value is None or check(value)


def _list_of(check: _Check, length: int | None = None) -> _Check:
    return lambda value: (
        isinstance(value, list) and length in (None, len(value)) and all(map(check, value))
    )


def _record(**checks: _Check) -> _Check:
    """Checks a JSON object's keys, setting absent ones to None so that all can be indexed."""
    return lambda value: (
        isinstance(value, dict)
        and all(check(value.setdefault(key, None)) for key, check in checks.items())
    )


_figure = _optional(_number)
_HEADER = _record(
    format=lambda value: value == _NAME,
    version=lambda value: value == _VERSION,
    name=_text,
    model=_text,
    method=_text,
    arm=_flag,
    incident=_optional(_record(t=_number, time=_text, until=_figure)),
)
_ANY_EVENT = _record(t=_number, event=_text)
_POINT = _list_of(_number, 3)
_NODE = _record(id=_integer, parent=_optional(_integer), name=_text, type=_text)
_SHAPE = {
    "shape": _text,
    "allowed_slosh_deg": _optional(lambda value: _number(value) and value > 0),  # none if empty
    "fill_height": _optional(_size),
    "profile": _optional(_list_of(_list_of(_size, 2))),
    "box": _optional(_list_of(_size, 3)),
}
_ON_TRAY = {
    "name": _text,
    "at": _list_of(_number, 2),
    "fill_height": _size,
    "bottom_thickness": _size,
}
_CUPS = _list_of(_record(**_SHAPE | _ON_TRAY))


def _outline(value: Any) -> bool:
    return _record(**_SHAPE)(value) and _CUPS(value.get("cups", []))


def _place(value: Any) -> bool:
    """With a height, or on a floor plan."""
    return _list_of(_number)(value) and len(value) in (2, 3)


_ZONE = _record(corners=lambda value: bool(value) and _list_of(_place)(value), radius=_size)
_HOLD = _record(causes=_list_of(_text), release=_text, latched=_flag)
_EVENTS = {
    "people": _record(people=_list_of(_place)),
    "zones": _record(zones=_list_of(_ZONE)),
    "doing": _record(state=_text, text=_text),
    "holds": _record(holds=_list_of(_HOLD)),
    "message": _record(id=_integer, message=_text),
    "tree": _record(nodes=_list_of(_NODE)),
    "status": _record(id=_integer, status=_text, message=_optional(_text)),
    "container": _record(container=_optional(_outline), surface_depth=_figure),
    "cell": _record(
        base=_list_of(_POINT, 3), obstacles=_list_of(_record(corners=_list_of(_POINT, 8)))
    ),
    "arm": _record(
        root=_optional(_text),
        joints=_list_of(_text),
        links=_list_of(_list_of(_list_of(_number, 4), 3)),
        limits=_list_of(_list_of(_number, 5)),
        parts=_list_of(_record(name=_text, joint=_integer, balls=_list_of(_list_of(_number, 4)))),
    ),
    "cups": _record(slopes=_list_of(_list_of(_number, 2)), angles=_optional(_list_of(_size))),
    "hazard": _record(reason=_text, direction=_optional(_list_of(_number, 3))),
    "rest": _record(stop_time=_figure, stop_distance=_figure, reaction_ms=_figure),
    "resume": _record(),
    "warning": _record(reason=_text, slow_to=_figure),
    "solve": _record(ms=_size, kind=_text),
    "fault": _record(message=_text),
    "breach": _record(message=_text, since=_figure),
    "reset": _record(),
    "log": _record(message=_text),
    "summary": _record(
        status=_optional(_text),
        stop_time=_figure,
        stop_distance=_figure,
        reaction_ms=_figure,
        peak_slosh_deg=_figure,
        max_slosh_deg=_figure,
        solve_ms=_optional(_record(p50=_figure, p99=_figure, max=_figure)),
        stray=_figure,
        worst_slosh_deg=_figure,
        worst_cup=_optional(_record(name=_text, peak_slosh_deg=_number, max_slosh_deg=_number)),
        warnings=_optional(_list_of(_text)),
        faults=_list_of(_text),
        failed_transports=_optional(_list_of(_text)),
    ),
}
