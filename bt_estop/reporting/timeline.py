"""The page's plots on one time axis, as a plotly figure in plain JSON."""

from __future__ import annotations

import html
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from bt_estop.quantities import Array
from bt_estop.reporting import palette
from bt_estop.reporting.history import Entry, Lane, lanes, shorten
from bt_estop.reporting.run import Run
from bt_estop.reporting.slosh import worth_drawing
from bt_estop.reporting.thinning import evenly, extremes

Json = dict[str, Any]

_BUCKETS, _BRAKING_BUCKETS, _SOLVE_MARKERS = 3000, 1000, 800
_PLOT_HEIGHT, _LANE_HEIGHT, _TITLE_HEIGHT, _LINE_HEIGHT, _AXIS_HEIGHT = 88, 30, 36, 17, 46  # pixels
_CUP_HEIGHT = 56  # pixels
_STATUS_STYLES = {
    "RUNNING": (palette.LIQUID, "line-ns"),
    "SUCCESS": (palette.GOOD, "circle"),
    "FAILURE": (palette.LIMIT, "x"),
}
_MARKS = {
    "hazard": (palette.BRAKING, "triangle-down"),
    "rest": (palette.INK, "square"),
    "resume": (palette.GOOD, "triangle-right"),
    "fault": (palette.LIMIT, "x"),
    "breach": (palette.LIMIT, "diamond"),
    "warning": (palette.BRAKING, "diamond-open"),
    "log": (palette.MUTED, "circle-open"),
}


@dataclass(frozen=True)
class _Panel:
    title: str
    traces: list[Json]
    axis: Json | None = None
    height: int = _PLOT_HEIGHT
    labels: tuple[str, ...] = ()

    @property
    def title_height(self) -> int:
        return _TITLE_HEIGHT + _LINE_HEIGHT * self.title.count("<br>")


def timeline_figure(run: Run, entries: list[Entry]) -> Json:
    """A panel for each thing that the files tell of, with the stops shaded across all."""
    motion = run.motion
    candidates = [
        _marks_panel(entries),
        _speed_panel(run),
        _Panel("<b>Tilt</b> (°)", [_line(run, motion.tilt_deg, "tilt", palette.INK)]),
        *_slosh_panels(run),
        _limits_panel(run),
        _solve_panel(run),
        _tree_panel(run),
    ]
    return _stacked(run, candidates)


def live_figure(run: Run, seconds: float) -> Json:
    """The panels that still mean something with rows left out, over the last `seconds`."""
    figure = _stacked(run, [_speed_panel(run), *_slosh_panels(run), _solve_panel(run)])
    now = float(run.motion.times[-1])
    figure["layout"]["xaxis"]["range"] = [now - seconds, now]
    return figure


def _stacked(run: Run, candidates: list[_Panel | None]) -> Json:
    panels = [panel for panel in candidates if panel]
    total = sum(panel.height + panel.title_height for panel in panels)
    layout = _frame(run, len(panels), total)
    data, top = [], 1.0
    for number, panel in enumerate(panels, 1):
        suffix = str(number) if number > 1 else ""
        top -= panel.title_height / total
        bottom = max(top - panel.height / total, 0.0)
        axis = panel.axis or {"rangemode": "tozero", "nticks": 5, "gridcolor": palette.GRID}
        layout[f"yaxis{suffix}"] = axis | {
            "domain": [bottom, top],
            "fixedrange": True,
            "zerolinecolor": palette.GRID,
        }
        layout["annotations"].append(_label(panel.title, "paper", top + 3 / total, 13))
        for row, label in enumerate(panel.labels):
            layout["annotations"].append(_label(label, f"y{suffix}", row - 0.08, 11))
        data += [trace | {"yaxis": f"y{suffix}"} for trace in panel.traces]
        top = bottom
    return {"data": data, "layout": layout}


def _frame(run: Run, panels: int, height: int) -> Json:
    first, last = run.motion.times[[0, -1]].tolist()
    margin = 0.01 * (last - first) or run.motion.step
    return {
        "height": height + _AXIS_HEIGHT,
        "margin": {"l": 38, "r": 8, "t": 0, "b": _AXIS_HEIGHT},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": palette.MUTED},
        "showlegend": False,
        "hovermode": "closest",
        "annotations": _own_stop_label(run),
        "shapes": _shades(run),
        "xaxis": {
            "anchor": f"y{panels}",
            "range": [first - margin, last + margin],
            "title": {"text": "Time (s)", "standoff": 6},
            "gridcolor": palette.GRID,
            "zeroline": False,
        },
    }


def _shades(run: Run) -> list[Json]:
    """The stops, darker while braking. In an incident, those that are not its own are grey."""
    shade = {"type": "path", "yref": "paper", "layer": "below", "line": {"width": 0}}
    return [
        shade | {"path": path, "fillcolor": colour, "opacity": opacity}
        for stops, colour in ((run.own_stops, palette.BRAKING), (run.other_stops, palette.MUTED))
        for path, opacity in (
            ("".join(f"M{it.start},0V1H{it.braked_until}V0Z" for it in stops), 0.17),
            ("".join(f"M{it.braked_until},0V1H{it.end}V0Z" for it in stops), 0.06),
        )
        if path
    ]


def _own_stop_label(run: Run) -> list[Json]:
    """Points at the start of an incident, from just above the first panel."""
    if not (incident := run.events.incident):
        return []
    label = _label("<b>▼ This incident</b>", "paper", 1.0, 12)
    return [label | {"xref": "x", "x": incident["t"], "xshift": -6, "yanchor": "top"}]


def _label(markup: str, reference: str, y: float, size: int) -> Json:
    return {
        "text": markup,
        "font": {"size": size, "color": palette.INK},
        "showarrow": False,
        "align": "left",
        "xref": "paper",
        "x": 0,
        "xanchor": "left",
        "yref": reference,
        "y": y,
        "yanchor": "bottom",
    }


def _literal(text: str) -> str:
    """Users' text, made inert to plotly's HTML subset.

    It must also only ever go where plotly expands no `%{}`: never into a template.
    """
    return html.escape(text, quote=False)


def _hover(time: float, text: str) -> str:
    return "<br>".join([f"{time:.3f} s", *map(_literal, textwrap.wrap(text, 44))])


def _key(colours: dict[str, str]) -> str:
    return "  ".join(f'<span style="color:{c}">{name}</span>' for name, c in colours.items())


def _line(run: Run, values: Array, name: str, colour: str) -> Json:
    # A stop is a few pixels of a long run, and the first thing that anyone zooms in on.
    braking = np.flatnonzero(run.motion.stopping & run.motion.moving)
    known = np.nan_to_num(values, nan=-1.0)
    detail = braking[extremes(known[braking], _BRAKING_BUCKETS)]
    rows = np.union1d(extremes(known, _BUCKETS), detail)
    return {
        "x": run.motion.times[rows].round(6).tolist(),
        "y": _with_gaps(values[rows].round(3)),
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "width": 1.5},
        "hovertemplate": f"{name} %{{y}} at %{{x:.3f}} s<extra></extra>",
    }


def _bound(times: Array, values: Array) -> Json:
    changes = np.flatnonzero(np.diff(np.nan_to_num(values)))
    rows = np.unique(np.concatenate([[0, len(times) - 1], changes, changes + 1]))
    return {
        "x": times[rows].tolist(),
        "y": _with_gaps(values[rows]),
        "name": "limit",
        "mode": "lines",
        "line": {"color": palette.LIMIT, "width": 1.2, "dash": "dash"},
        "hoverinfo": "skip",
    }


def _with_gaps(values: Array) -> list[float | None]:
    """JSON has no NaN, and plotly breaks a line at null."""
    return [None if math.isnan(value) else value for value in values.tolist()]


def _speed_panel(run: Run) -> _Panel:
    return _Panel("<b>Speed</b> (m/s)", [_line(run, run.motion.speed, "speed", palette.INK)])


def _slosh_panels(run: Run) -> list[_Panel]:
    """One panel for each cup, so that each curve is seen against its own limit."""
    panels, cups = [], worth_drawing(run.cups)
    for cup in cups:
        angle, allowed = cup.on_every_row(len(run.motion.times))
        name = _literal(shorten(cup.name, 24))
        title = f"<b>Slosh{f' in {name}' * bool(name)}</b> (°)"
        traces = [_line(run, angle, "slosh", palette.LIQUID)]
        if not np.isnan(allowed).all():
            title += "  " + _key({"– – allowed": palette.LIMIT})
            traces.append(_bound(run.motion.times, allowed))
        if name:
            title += "<br>" + _key({cup.label: palette.LIMIT if cup.spilled else palette.MUTED})
        if cup is cups[-1] and (left_out := len(run.cups) - len(cups)):
            title += f"<br>Not drawn: {left_out} more, further from their limits"
        panels.append(_Panel(title, traces, height=_CUP_HEIGHT if name else _PLOT_HEIGHT))
    return panels


def _limits_panel(run: Run) -> _Panel | None:
    if not run.limit_use:
        return None
    colours = dict(zip(run.limit_use, palette.SERIES, strict=True))
    traces = [_line(run, 100 * use, name, colours[name]) for name, use in run.limit_use.items()]
    traces.append(_bound(run.motion.times[[0, -1]], np.full(2, 100.0)))
    kind = "Cartesian" if run.motion.joints is None else "Joint"
    assumed = "" if run.events.model else ", if a Panda"
    title = f"<b>{kind} limits</b> (% used{assumed})<br>{_key(colours)}"
    return _Panel(title, traces[::-1])


def _solve_panel(run: Run) -> _Panel | None:
    solves, traces = run.until_end("solve"), []
    colours = {"backup": palette.SERIES[0], "stop": palette.BRAKING}
    for kind, colour in colours.items():
        points = np.array([(e["t"], e["ms"]) for e in solves if e["kind"] == kind], dtype=float)
        if len(points):
            typical = evenly(np.arange(len(points)), _SOLVE_MARKERS)
            rows = np.union1d(typical, extremes(points[:, 1], _SOLVE_MARKERS // 10))
            times, spent = points[rows].round(3).T.tolist()
            hover = f"{kind} %{{y:.1f}} ms at %{{x:.3f}} s<extra></extra>"
            style = {"mode": "markers", "marker": {"color": colour, "size": 5}}
            traces.append({"x": times, "y": spent, "name": kind, "hovertemplate": hover} | style)
    return _Panel(f"<b>Solve time</b> (ms)  {_key(colours)}", traces, height=72) if traces else None


def _markers(points: list[tuple[float, float, str]], colour: str, symbol: str) -> Json:
    return {
        "x": [time for time, _, _ in points],
        "y": [row for _, row, _ in points],
        "hovertext": [_hover(time, text) for time, _, text in points],
        "hoverinfo": "text",
        "mode": "markers",
        "marker": {"color": colour, "symbol": symbol, "size": 9},
    }


def _marks_panel(entries: list[Entry]) -> _Panel | None:
    traces = []
    for kind, style in _MARKS.items():
        row = 0.0 if kind in ("hazard", "fault") else 1.0
        if points := [(e.time, row, f"{kind}: {e.text}") for e in entries if e.kind == kind]:
            traces.append(_markers(points, *style))
    axis = {"visible": False, "range": [1.6, -0.6]}
    return _Panel("<b>Hazards and events</b>", traces, axis, _LANE_HEIGHT) if traces else None


def _tree_panel(run: Run) -> _Panel | None:
    shown, left_out = lanes(run)
    if not shown:
        return None
    traces = []
    for status, (colour, symbol) in _STATUS_STYLES.items():
        spans = [
            (row, lane, span)
            for row, lane in enumerate(shown)
            for span in lane.spans
            if span.status == status
        ]
        bars = {
            "x": [time for _, _, span in spans for time in (span.start, span.end, None)],
            "y": [y for row, _, _ in spans for y in (row, row, None)],
            "mode": "lines",
            "line": {"color": colour, "width": 7},
            "opacity": 0.85 if status == "RUNNING" else 0.2,
            "hoverinfo": "skip",
        }
        starts = [
            (span.start, float(row), f"{shorten(lane.name, 40)}: {status} {span.message}")
            for row, lane, span in spans
        ]
        traces += [bars, _markers(starts, colour, symbol)]
    key = _key({status.lower(): colour for status, (colour, _) in _STATUS_STYLES.items()})
    title = f"<b>Tree</b>  {key}"
    if left_out:
        title += f"<br>without the {left_out} nodes that ran least"
    axis = {"visible": False, "range": [len(shown) - 0.6, -0.8]}
    return _Panel(title, traces, axis, _LANE_HEIGHT * len(shown), tuple(map(_lane_label, shown)))


def _lane_label(lane: Lane) -> str:
    label = "\u00a0" * 3 * min(lane.depth, 8) + _literal(shorten(lane.name, 40))
    if lane.type == lane.name:
        return label
    return f"{label}  {_key({_literal(shorten(lane.type, 24)): palette.MUTED})}"
