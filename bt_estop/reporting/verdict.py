"""The verdict on a run, and its headline figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bt_estop.liquid.validity import MODELLED_SLOSH
from bt_estop.quantities import SLOSH_TOLERANCE_DEG
from bt_estop.reporting.events import Event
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
    faults = list(dict.fromkeys(faults + (summary["faults"] if summary else [])))
    notes = [f"Failed: {each}" for each in (summary and summary["failed_transports"]) or ()]
    warnings = (summary and summary["warnings"]) or []
    notes += [f"Warning: {each}" for each in warnings]
    if overshoot := _overshoot(run):
        return Verdict("bad", "Slosh over the limit", [overshoot, *faults, *notes])
    if faults:
        return Verdict("bad", "Fault", faults + notes)
    if doubts := _doubts(run):
        return Verdict("unknown", "No verdict", doubts + notes)

    stops = len(run.motion.stops)
    if summary and run.events.incident:  # its own stop, or a fault with none
        stops = 1 if summary.get("stops") else 0
    reasons = [f"{stops or 'No'} stop{'s' * (stops > 1)}, and no limit broken.", *notes]
    if (others := len(run.motion.stops) - stops) > 0:
        reasons.append(f"The seconds around this incident show {others} more.")
    if status := _tree_status(run):
        reasons.append(f"The tree ended with {status}.")
    if np.isnan(run.allowed_slosh_deg).all():
        headline, reasons = "No fault", [*reasons, "No liquid was carried."]
    elif np.nanmax(run.allowed_slosh_deg) > np.degrees(MODELLED_SLOSH) + 1e-3:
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
    figures += _slosh_figures(run)
    if worst := summary.get("worst_slosh_deg"):
        figures.append(Figure("Worst slosh", f"{worst:.2f}°", "over the tolerances"))
    if cup := summary.get("worst_cup"):
        note = f"{shorten(cup['name'], 40)}, of {cup['max_slosh_deg']:.3g}° allowed"
        figures.append(Figure("Worst cup", f"{cup['peak_slosh_deg']:.2f}°", note))

    rests = [stated] if stated else run.until_end("rest")
    longest = max(rests, key=lambda rest: rest["stop_time"] or 0.0, default=None)
    if longest and longest["reaction_ms"] is not None:
        note = "hazard to braking" + ", in that stop" * (len(motion.stops) > 1)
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
    """Those of the longest stop, or of an incident's own."""
    motion, incident = run.motion, run.events.incident
    rested = [stop for stop in motion.stops if stop.rest is not None]
    if incident:
        rested = [stop for stop in rested if stop.start <= incident["t"] + motion.step < stop.end][
            :1
        ]
        rested *= stated.get("stop_time", 0.0) is not None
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


def _slosh_figures(run: Run) -> list[Figure]:
    slosh, summary = run.motion.slosh_deg, run.events.summary
    if run.containers and np.isnan(run.allowed_slosh_deg).all():
        return []
    if summary and summary["peak_slosh_deg"] is not None and run.whole:
        # Unlike the trace, the summary follows the liquid on after the last row.
        peak, allowed = summary["peak_slosh_deg"], summary["max_slosh_deg"] or np.nan
    elif slosh is not None:
        # With several containers, the peak that matters is the one nearest its own limit.
        row = np.nan_to_num(slosh / run.allowed_slosh_deg, nan=-1.0).argmax()
        allowed = run.allowed_slosh_deg[row]
        peak = slosh.max() if np.isnan(allowed) else slosh[row]
    else:
        return []
    note = "limit unknown" if np.isnan(allowed) else f"of {allowed:.3g}° allowed"
    return [Figure("Peak slosh", f"{peak:.2f}°", note)]


def _overshoot(run: Run) -> str | None:
    slosh, allowed = run.motion.slosh_deg, run.allowed_slosh_deg
    if slosh is None:
        return None
    excess = np.nan_to_num(slosh - allowed)
    row = excess.argmax()
    if excess[row] <= SLOSH_TOLERANCE_DEG:
        return None
    time = run.motion.times[row]
    return f"Slosh reaches {slosh[row]:.2f}° at {time:.3f} s; {allowed[row]:.3g}° is allowed."


def _doubts(run: Run) -> list[str]:
    if run.events.model is None:
        return ["Without the run's events, the container and its slosh limit are unknown."]
    name, share = _most_used_limit(run)
    # A later stop, which the end of an incident may cut, has an incident of its own.
    until = run.events.incident["t"] + run.motion.step if run.events.incident else np.inf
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
