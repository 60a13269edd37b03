"""The verdict on a run, and its headline figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bt_estop.liquid.validity import MODELLED_SLOSH
from bt_estop.reporting.events import Event, merge_breaches
from bt_estop.reporting.history import shorten
from bt_estop.reporting.run import Run

_LIMIT_TOLERANCE = 1.01
_SHORTFALLS = {"FAILURE": "failed", "INVALID": "did not finish"}


@dataclass(frozen=True)
class Verdict:
    """A judgement in a few words, with the sentences that it rests on."""

    level: Literal["good", "warning", "bad", "unknown"]
    headline: str
    reasons: list[str]


@dataclass(frozen=True)
class Figure:
    """A headline figure, ready to show."""

    label: str
    value: str
    note: str


def judge(run: Run) -> Verdict:
    """A fault needs one witness. "No spill" needs the run's own word and a trace that agrees."""
    summary = run.events.summary
    faults = [event["message"] for event in run.events.of("fault")]
    # A run that was killed has no summary, but it has told of each broken limit as it went.
    breaches = [event["message"] for event in merge_breaches(run.events.of("breach"))]
    faults = list(dict.fromkeys(faults + (summary["faults"] if summary else breaches)))
    notes = [f"Failed: {each}" for each in (summary and summary["failed_transports"]) or ()]
    warnings = (summary and summary["warnings"]) or []
    notes += [f"Warning: {each}" for each in warnings]
    if spills := _spills(run):
        return Verdict("bad", "Slosh over the limit", [*spills, *faults, *notes])
    if faults:
        return Verdict("bad", "Fault", faults + notes)
    if doubts := _doubts(run):
        return Verdict("unknown", "No verdict", doubts + notes)

    stops = len(run.own_stops)
    reasons = [f"{stops or 'No'} stop{'s' * (stops > 1)}, and no limit broken.", *notes]
    if others := len(run.other_stops):
        reasons.append(f"The seconds around this incident show {others} more.")
    if status := _tree_status(run):
        reasons.append(f"The tree ended with {status}.")
    if np.isnan(run.allowed_slosh_deg).all():
        headline, reasons = "No fault", [*reasons, "No liquid was carried."]
    elif any((cup.allowed_deg > np.degrees(MODELLED_SLOSH) + 1e-3).any() for cup in run.cups):
        return Verdict("unknown", "Within a limit that is past the model", reasons)
    else:
        headline = "No spill"
    if shortfall := _SHORTFALLS.get(status or ""):
        return Verdict("warning", f"{headline}, but the tree {shortfall}", reasons)
    with_warnings = ", with warnings" * bool(warnings and headline == "No spill")
    return Verdict("good", headline + with_warnings, reasons)


def _tree_status(run: Run) -> str | None:
    """How the tree ended, if it did. An incident only has its root's status to go by."""
    if incident := run.events.incident:
        root = [it for it in run.events.of("status") if it["id"] == 0 and it["t"] >= incident["t"]]
        return next((it["status"] for it in root if it["status"] != "RUNNING"), None)
    return (run.events.summary or {}).get("status")


def headline_figures(run: Run) -> list[Figure]:
    """The summary's figures, and the trace's where it has none or the trace is not whole."""
    motion, summary = run.motion, run.events.summary or {}
    stated = summary if run.whole else {}
    figures = _stop_figures(run, stated)
    if summary.get("stray") is not None:
        figures.append(Figure("Off the path", f"{1000 * summary['stray']:.1f} mm", "in any stop"))
    figures += _slosh_figures(run, stated)
    if worst := summary.get("worst_slosh_deg"):
        note = "over the tolerances" + ", in any cup" * any(cup.name for cup in run.cups)
        figures.append(Figure("Worst slosh", f"{worst:.2f}°", note))

    rests = [stated] if stated else run.until_end("rest")
    longest = max(rests, key=lambda rest: rest["stop_time"] or 0.0, default=None)
    if longest and longest["reaction_ms"] is not None:
        note = "hazard to braking" + ", in that stop" * (len(run.own_stops) > 1)
        figures.append(Figure("Reaction", f"{longest['reaction_ms']:.0f} ms", note))
    figures.append(Figure("Peak tilt", f"{motion.tilt_deg.max():.1f}°", "from the vertical"))
    name, share = _most_used_limit(run)
    assumed = "" if run.events.model else ", if a Panda"
    figures += [Figure("Limit use", f"{100 * share:.0f} %", name + assumed)] * bool(name)
    times = stated.get("solve_ms")
    if not times and (solves := [event["ms"] for event in run.until_end("solve")]):
        times = {"p50": np.median(solves), "max": max(solves)}
    if times and None not in (times["p50"], times["max"]):
        note = f"median; max {times['max']:.1f} ms"
        figures.append(Figure("Solve time", f"{times['p50']:.1f} ms", note))
    return figures


def _stop_figures(run: Run, stated: Event) -> list[Figure]:
    """Those of the longest stop. In an incident, only its own stops count."""
    motion = run.motion
    rested = [stop for stop in run.own_stops if stop.rest is not None]
    if not rested:
        return [Figure("Top speed", f"{motion.speed.max():.2f} m/s", "no finished stop")]
    stop = max(rested, key=lambda stop: stop.braked_until - stop.start)
    time, distance = stated.get("stop_time"), stated.get("stop_distance")
    if time is None or distance is None:
        time, distance = stop.braked_until - stop.start, stop.distance
    speed = np.interp(stop.start, motion.times, motion.speed)
    several = f"longest of {len(rested)}, " * (len(rested) > 1)
    return [
        Figure("Stop time", f"{time:.3f} s", f"{several}from {speed:.2f} m/s"),
        Figure(
            "Stop distance",
            f"{1000 * distance:.0f} mm",
            "in that stop" if several else "along the path",
        ),
    ]


def _slosh_figures(run: Run, stated: Event) -> list[Figure]:
    """The slosh that came nearest to its own limit: in a container, and among a tray's cups.

    Unlike the trace, a summary follows the liquid on after the last row, so its figures come first.
    """
    if run.containers and np.isnan(run.allowed_slosh_deg).all():
        return []
    figures, on_trays = [], [cup for cup in run.cups if cup.name]
    for cup in (cup for cup in run.cups if not cup.name):
        _, peak, allowed = cup.peak
        highest, limit = stated.get("peak_slosh_deg"), stated.get("max_slosh_deg") or np.nan
        # The summary has the highest slosh of all, which may be that of a more lenient container.
        if highest is not None and not on_trays and not highest / limit < peak / allowed - 1e-3:
            peak, allowed = highest, limit
        note = "limit unknown" if np.isnan(allowed) else f"of {allowed:.3g}° allowed"
        figures.append(Figure("Peak slosh", f"{peak:.2f}°", note))
    peaks = [(cup.name, *cup.peak[1:]) for cup in on_trays]
    if worst := stated.get("worst_cup"):
        peaks = [(worst["name"], worst["peak_slosh_deg"], worst["max_slosh_deg"])]
    if peaks:
        name, peak, allowed = max(peaks, key=lambda each: each[1] / (each[2] or np.inf))
        note = f"{shorten(name, 40)}, of {allowed:.3g}° allowed"
        figures.append(Figure("Worst cup", f"{peak:.2f}°", note))
    return figures


def _spills(run: Run) -> list[str]:
    """A sentence for each cup whose slosh passes its own limit, the worst first."""
    found = []
    for cup in sorted(run.cups, key=lambda cup: -cup.share.max()):
        if cup.spilled:
            (row, angle, allowed), where = cup.peak, f" in {cup.name}" * bool(cup.name)
            found.append(
                f"Slosh{where} reaches {angle:.2f}° at {run.motion.times[row]:.3f} s; "
                f"{allowed:.3g}° is allowed."
            )
    return found


def _doubts(run: Run) -> list[str]:
    if run.events.model is None:
        return ["Without the run's events, the container and its slosh limit are unknown."]
    name, share = _most_used_limit(run)
    # A later stop, which the end of an incident may cut, has an incident of its own.
    until = run.own_until + run.motion.step
    doubts = {
        "The run left no summary, so how it ended is unknown.": run.events.summary is None,
        "The events do not describe this arm, so its limits are unknown.": run.arm is None,
        "Some of the run's events are lost.": run.events.damaged,
        "The trace does not cover the whole run.": not run.whole,
        "The trace shows a stop that does not end at rest.": (
            run.whole
            and any(stop.rest is None and stop.start <= until for stop in run.motion.stops)
        ),
        "The events do not say what was carried.": (
            not run.containers and run.motion.slosh_deg is not None and run.motion.slosh_deg.any()
        ),
        f"The run reported no fault, but in the trace {name} reaches {100 * share:.0f} % of its "
        "limit. Rounded or measured numbers inflate this.": share > _LIMIT_TOLERANCE,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _most_used_limit(run: Run) -> tuple[str, float]:
    if not run.limit_use:
        return "", 0.0
    name = max(run.limit_use, key=lambda name: run.limit_use[name].max())
    prefix = "" if run.motion.joints is None else "joint "
    return prefix + name, float(run.limit_use[name].max())
