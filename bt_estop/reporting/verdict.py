"""The verdict on a run, and its headline figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bt_estop.liquid.validity import MODELLED_SLOSH
from bt_estop.quantities import SLOSH_TOLERANCE_DEG
from bt_estop.reporting.history import shorten
from bt_estop.reporting.run import Run

_LIMIT_TOLERANCE = 1.01


@dataclass(frozen=True)
class Verdict:
    """A judgement in a few words, with the sentences that it rests on."""

    level: Literal["good", "bad", "unknown"]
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
    reasons = [f"{stops or 'No'} stop{'s' * (stops > 1)}, and no limit broken.", *notes]
    if summary and summary["status"]:
        reasons.append(f"The tree ended with {summary['status']}.")
    if np.isnan(run.allowed_slosh_deg).all():
        return Verdict("good", "No fault", [*reasons, "No liquid was carried."])
    if np.nanmax(run.allowed_slosh_deg) > np.degrees(MODELLED_SLOSH) + 1e-3:
        return Verdict("unknown", "Within a limit that is past the model", reasons)
    return Verdict("good", "No spill, with warnings" if warnings else "No spill", reasons)


def headline_figures(run: Run) -> list[Figure]:
    """The figures that the files give evidence for."""
    motion, figures = run.motion, []
    if rested := [stop for stop in motion.stops if stop.rest is not None]:
        slowest = max(rested, key=lambda stop: stop.braked_until - stop.start)
        speed = np.interp(slowest.start, motion.times, motion.speed)
        several = f"longest of {len(rested)}, " * (len(rested) > 1)
        time, distance = slowest.braked_until - slowest.start, max(s.distance for s in rested)
        figures += [
            Figure("Stop time", f"{time:.3f} s", f"{several}from {speed:.2f} m/s"),
            Figure("Stop distance", f"{1000 * distance:.0f} mm", f"{several}along the path"),
        ]
    else:
        figures.append(Figure("Top speed", f"{motion.speed.max():.2f} m/s", "no finished stop"))
    summary = run.events.summary or {}
    if summary.get("stray") is not None:
        figures.append(Figure("Off the path", f"{1000 * summary['stray']:.1f} mm", "in any stop"))
    figures += _slosh_figures(run)
    if worst := summary.get("worst_slosh_deg"):
        figures.append(Figure("Worst slosh", f"{worst:.2f}°", "over the tolerances"))
    if cup := summary.get("worst_cup"):
        note = f"{shorten(cup['name'], 40)}, of {cup['max_slosh_deg']:.3g}° allowed"
        figures.append(Figure("Worst cup", f"{cup['peak_slosh_deg']:.2f}°", note))

    reactions = [event["reaction_ms"] for event in run.until_end("rest", "summary")]
    if reactions := [reaction for reaction in reactions if reaction is not None]:
        figures.append(Figure("Reaction", f"{max(reactions):.0f} ms", "hazard to braking"))
    figures.append(Figure("Peak tilt", f"{motion.tilt_deg.max():.1f}°", "from the vertical"))
    name, share = _most_used_limit(run)
    assumed = "" if run.events.model else ", if a Panda"
    figures += [Figure("Limit use", f"{100 * share:.0f} %", name + assumed)] * bool(name)
    if solves := [event["ms"] for event in run.until_end("solve")]:
        note = f"median; max {max(solves):.1f} ms"
        figures.append(Figure("Solve time", f"{np.median(solves):.1f} ms", note))
    return figures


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
    doubts = {
        "The run left no summary, so how it ended is unknown.": run.events.summary is None,
        "The events do not describe this arm, so its limits are unknown.": run.arm is None,
        "Some of the run's events are lost.": run.events.damaged,
        "The trace does not cover the whole run.": not run.whole,
        "The trace shows a stop that does not end at rest.": (
            run.whole and any(stop.rest is None for stop in run.motion.stops)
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
