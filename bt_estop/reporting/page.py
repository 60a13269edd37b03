"""One self-contained HTML page about a run."""

from __future__ import annotations

import html
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from bt_estop.files.kinds import REPORT
from bt_estop.files.output import write_output
from bt_estop.reporting import palette
from bt_estop.reporting.history import Entry, entries, shorten
from bt_estop.reporting.incident import causes
from bt_estop.reporting.replay import replay_data
from bt_estop.reporting.run import Run, read_run
from bt_estop.reporting.timeline import timeline_figure
from bt_estop.reporting.verdict import headline_figures, judge

DRAWING = "shapes.js", "replay.js"  # the scripts behind the 3D views
_MAX_REASONS = 8


def write_report(trace_path: str | Path, output_path: str | Path) -> list[str]:
    """Write a page about the trace and the events beside it, and return any warnings.

    Raises:
        InputError: The trace is unusable, or the page cannot be written.
    """
    run = read_run(trace_path)
    write_output(output_path, _render(run).encode(), REPORT)
    return run.warnings


def _render(run: Run) -> str:
    verdict = judge(run)
    listed, unlisted = entries(run)
    data = {
        "replay": replay_data(run),
        "timeline": timeline_figure(run, listed),
        "stops": [[stop.start, stop.braked_until] for stop in run.own_stops + run.other_stops],
        "opensAt": run.events.incident and run.events.incident["t"],
    }
    return filled(
        "report.html",
        [*DRAWING, "report.js"],
        data,
        name=_text(run.name),
        about=_text(_about(run)),
        level=verdict.level,
        headline=verdict.headline,
        reasons=_items(verdict.reasons),
        causes=_items(causes(run)),
        others=" Grey stops are not this incident's own." * bool(run.other_stops),
        warnings="".join(f"<li>{html.escape(warning)}</li>" for warning in run.warnings),
        figures="".join(
            f"<div><dt>{_text(figure.label)}</dt><dd>{_text(figure.value)}</dd>"
            f"<dd>{_text(figure.note)}</dd></div>"
            for figure in headline_figures(run)
        ),
        entries=_entry_rows(listed, unlisted),
    )


def filled(
    template: str, scripts: Sequence[str], data: Mapping[str, Any] | None = None, **parts: str
) -> str:
    """A page with all that it needs inside it. `parts` are markup."""
    colours = {name.lower(): value for name, value in vars(palette).items() if name.isupper()}
    data = {**(data or {}), "colours": colours}
    # Substitution is a single pass, so a "$name" in a user's text is not expanded in its turn.
    return Template(_asset(template)).substitute(
        parts,
        # With no "<" left in it, nothing in the data can end its script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        colours="".join(f"--{name}:{v};" for name, v in colours.items() if isinstance(v, str)),
        style=_asset("report.css"),
        plotly=get_plotlyjs(),
        script="\n".join(map(_asset, scripts)),
    )


def _about(run: Run) -> str:
    motion, events = run.motion, run.events
    arm = run.arm.name if run.arm else "An unknown arm"
    when = (events.incident or {}).get("time")
    parts = [
        when and f"An incident of {when[:19].replace('T', ' ')} UTC",
        "Free container" if motion.joints is None else arm,
        events.method and f"{events.method} method",
        f"{motion.times[-1] - motion.times[0]:.2f} s",
    ]
    return " · ".join(filter(None, parts))


def _items(sentences: list[str]) -> str:
    shown = sentences[:_MAX_REASONS]
    if more := len(sentences) - len(shown):
        shown.append(f"And {more} more.")
    return "".join(f"<li>{_text(sentence)}</li>" for sentence in shown)


def _entry_rows(listed: list[Entry], unlisted: int) -> str:
    rows = [
        f'<li class="{entry.kind}{" own" * entry.own}">'
        f'<button data-time="{entry.time}">{entry.time:.3f} s</button>'
        f"<b>{entry.kind}</b><span>{html.escape(entry.text)}</span>"
        f"{'<mark>This incident</mark>' * entry.own}</li>"
        for entry in listed
    ]
    if unlisted:
        rows.append(f"<li><span>And {unlisted} more, in the events file.</span></li>")
    return "".join(rows)


def _text(text: str) -> str:
    return html.escape(shorten(text))


def _asset(name: str) -> str:
    return (resources.files("bt_estop.reporting") / "assets" / name).read_text(encoding="utf-8")
